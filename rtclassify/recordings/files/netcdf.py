"""A NetCDF file's variables and attributes, whether it is HDF5 inside or of the classic kind."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.errors import InputError, import_extra
from rtclassify.recordings.files.streams import MAX_EXPANSION, SourceFile, check_expansion

HDF5_MAGIC = b"\x89HDF"
CLASSIC_MAGIC = (b"CDF\x01", b"CDF\x02")
UNWRITTEN = 1e30  # the default fill value is larger
# What the libraries raise for a damaged file.
_DAMAGE = (OSError, KeyError, IndexError, TypeError, ValueError, RuntimeError, OverflowError, MemoryError)


class Attributes:
    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def text(self, name: str) -> str:
        """Blank if absent or empty."""
        values = np.ravel(self._values.get(name, ""))
        if not len(values):
            return ""
        value = values[0]
        if isinstance(value, bytes):
            return value.decode(errors="replace").strip()
        return str(value).strip() if isinstance(value, str | np.number) else ""

    def number(self, name: str, default: float = math.nan) -> float:
        try:
            return float(self.text(name))
        except ValueError:
            return default


@dataclass(frozen=True)
class Variable:
    name: str
    attributes: Attributes
    data: Any
    """Sliced like an array, and read only then."""

    @property
    def _runs_down(self) -> bool:
        """Whether it is samples x axes."""
        shape = self.data.shape
        return len(shape) == 2 and shape[1] <= 3 < shape[0]

    @property
    def axes(self) -> int:
        return 1 if len(self.data.shape) == 1 else int(self.data.shape[self._runs_down])

    @property
    def samples(self) -> int:
        return int(self.data.shape[0 if self._runs_down else -1])

    def read(self, first: int, end: int) -> Floats:
        """Samples x axes, with NaN where nothing was written."""
        part = slice(first, end)
        stored = self.data[part] if self._runs_down else np.atleast_2d(self.data[..., part]).T
        values = np.array(stored, np.float64)
        for name in ("_FillValue", "missing_value"):
            values[
                stored == np.array(self.attributes.number(name)).astype(np.result_type(stored, np.float32))
            ] = np.nan
        values[~(np.abs(values) < UNWRITTEN)] = np.nan
        return values * self.attributes.number("scale_factor", 1.0) + self.attributes.number(
            "add_offset", 0.0
        )


@dataclass(frozen=True)
class NetCdf:
    attributes: Attributes
    variables: dict[str, Variable]
    """Those that hold numbers in one or two dimensions."""


def is_netcdf(head: bytes) -> bool:
    return head.startswith((HDF5_MAGIC, *CLASSIC_MAGIC))


@contextmanager
def open_netcdf(source: SourceFile) -> Iterator[NetCdf]:
    opener = _open_hdf5 if source.head().startswith(HDF5_MAGIC) else _open_classic
    try:
        with opener(source.unpacked()) as (attributes, variables):
            usable = [
                v for v in variables if v.data.dtype.kind in "iuf" and len(v.data.shape or ()) in (1, 2)
            ]
            sizes = [math.prod(getattr(v.data, "chunks", None) or ()) * v.data.dtype.itemsize for v in usable]
            size = max([sum(v.data.nbytes for v in usable), *sizes])
            check_expansion(source.name, size, MAX_EXPANSION * source.path.stat().st_size, "export it as CSV")
            yield NetCdf(attributes, {variable.name: variable for variable in usable})
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source.name} is damaged or cut short ({error}). Copy it again.") from error


@contextmanager
def _open_hdf5(path: Path) -> Iterator[tuple[Attributes, list[Variable]]]:
    h5py = import_extra("h5py", "netcdf")
    with h5py.File(path, "r", locking=False) as file:
        # Links, and data kept elsewhere, would read files that the user never named.
        own = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        variables = [
            Variable(name, Attributes(data.attrs), data)
            for name, data in own.items()
            if isinstance(data, h5py.Dataset)
            and not (
                data.external or data.is_virtual or Attributes(data.attrs).text("CLASS") == "DIMENSION_SCALE"
            )
        ]
        yield Attributes(file.attrs), variables


@contextmanager
def _open_classic(path: Path) -> Iterator[tuple[Attributes, list[Variable]]]:
    """As R writes it by default."""
    io = import_extra("scipy.io", "fit")
    with path.open("rb") as raw:
        file = io.netcdf_file(raw, mmap=True)
        try:
            yield (
                Attributes(file._attributes),
                [Variable(name, Attributes(v._attributes), v.data) for name, v in file.variables.items()],
            )
        finally:
            with warnings.catch_warnings(action="ignore"):  # that the map lasts as long as its arrays
                file.close()
