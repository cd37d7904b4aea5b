"""Loggers that write a file for each axis. The three are read side by side, as one table."""

import re
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.names import bare_key, sensor_axis, split_unit
from rtclassify.recordings.tables.preamble import Preamble, read_preamble
from rtclassify.recordings.tables.table import Table, open_table

# The last x, y or z that stands alone in a file's name, or follows "acc".
_AXIS_IN_NAME = re.compile(r"(?i).*(?:^|[^a-z]|acc|accel|acceleration)([xyz])(?=[^a-z]|axis)")
_OTHER_SENSOR = re.compile(r"(?i)gyr|mag|compass")


def _axis_in_name(source: SourceFile) -> re.Match[str] | None:
    name = PurePath(source.member or source.path).name
    return None if _OTHER_SENSOR.search(name) else _AXIS_IN_NAME.match(name)


def _file_of(axis: str, source: SourceFile, found: re.Match[str]) -> SourceFile:
    own = found.string
    name = own[: found.start(1)] + (axis.upper() if found[1].isupper() else axis) + own[found.end(1) :]
    shown = source.name.removesuffix(own) + name if source.name.endswith(own) else name
    if source.member is None:
        return SourceFile(source.path.with_name(name), shown)
    return SourceFile(source.path, shown, source.member.removesuffix(own) + name)


def _exists(source: SourceFile) -> bool:
    if source.member is None:
        return source.path.is_file()
    with zipfile.ZipFile(source.path) as archive:
        return source.member in archive.namelist()


def _holds_one_axis(table: Table) -> bool:
    """Values in the last column, after nothing but a time."""
    *others, name = table.names
    if (
        table.kinds[-1] is not Kind.NUMBER
        or table.kinds.count(Kind.NUMBER) > 2
        or any(map(sensor_axis, others))
    ):
        return False
    axis = sensor_axis(name)
    return axis.sensor in ("a", "") if axis else bool(re.fullmatch(r"|values?|acc\w*", bare_key(name)))


def without_later_axes(sources: list[SourceFile]) -> list[SourceFile]:
    """Leave out the files of y and z where that of x is given, which stands for all three."""
    given = {(source.path, source.member) for source in sources}

    def is_later(source: SourceFile) -> bool:
        found = _axis_in_name(source)
        if not found or found[1] in "xX" or not source.path.is_file():
            return False
        first = _file_of("x", source, found)
        try:
            return (first.path, first.member) in given and _holds_one_axis(
                open_table(source, ReadOptions(decimal="."), Notes(source.name, quiet=True))
            )
        except InputError:  # reading it will say why
            return False

    return [source for source in sources if not is_later(source)]


def join_axes(
    source: SourceFile, table: Table, preamble: Preamble, options: ReadOptions, notes: Notes
) -> Table:
    """The table with all three axes, if it holds one and its name says which. Otherwise the table itself."""
    found = _axis_in_name(source)
    if not (found or preamble.one_axis) or not _holds_one_axis(table):
        return table
    files = [_file_of(axis, source, found) for axis in "xyz"] if found else []
    missing = [file.name for file in files if not _exists(file)]
    if missing or not files:
        if not (preamble.one_axis or sensor_axis(table.names[-1]) or len(missing) == 1):
            return table
        cause = (
            f"{' and '.join(missing)} must be beside it" if files else "name them alike but for X, Y and Z"
        )
        raise InputError(f"{source.name} holds one axis of acceleration. To read all three, {cause}.")
    x, y, z = tables = [open_table(file, options, notes) for file in files]
    if len({(len(each.names), len(each.sample), _timing(each)) for each in tables}) > 1:
        raise _mismatch(files)
    last = len(x.names) - 1

    def read(wanted: Collection[int], numeric: Collection[int], notes: Notes) -> Iterator[Batch]:
        later = [_Beside(each, last in numeric, notes) for each in (y, z)]
        first_line = None
        for batch in x.read(
            sorted({min(i, last) for i in wanted} | {last}), {i for i in numeric if i <= last}, notes
        ):
            if not len(batch.lines):
                continue
            first_line = batch.lines[0] if first_line is None else first_line
            columns = dict(batch.columns)
            for place, other in enumerate(later, last + 1):
                columns[place], rows = other.take(len(batch.lines))
                if not np.array_equal(rows, batch.lines - first_line):
                    raise _mismatch(files)
            yield Batch(columns, batch.lines)
        if any(len(other.take(1)[1]) for other in later):
            raise _mismatch(files)

    unit = split_unit(x.names[last])[1] or preamble.unit
    return replace(
        x,
        form=f"a file for each axis, of {x.form}",
        names=[*x.names[:last], *(f"a{axis} ({unit})" if unit else f"a{axis}" for axis in "xyz")],
        sample=[[*row, b[last], c[last]] for row, b, c in zip(x.sample, y.sample, z.sample, strict=True)],
        read=read,
    )


def _timing(table: Table) -> tuple[object, ...]:
    preamble = read_preamble(table.preamble)
    return preamble.start_date, preamble.start_clock, preamble.rate, *table.sample[0][:-1]


def _mismatch(files: list[SourceFile]) -> InputError:
    return InputError(
        f"{', '.join(file.name for file in files)} should be the axes of one recording, but their starts, "
        "rates or rows differ. Export all three again for the same stretch."
    )


class _Beside:
    """A table's last column, handed out in the sizes of another file's batches."""

    def __init__(self, table: Table, numeric: bool, notes: Notes) -> None:
        self._column = len(table.names) - 1
        self._batches = table.read([self._column], [self._column] * numeric, notes)
        self._cells = pa.nulls(0, pa.float64())
        self._lines = np.empty(0, np.int64)
        self._first_line: int | None = None

    def take(self, count: int) -> tuple[pa.Array, np.ndarray]:
        """Up to so many cells, and how many lines each lies below the first."""
        while len(self._lines) < count and (batch := next(self._batches, None)):
            parts = [part for part in (self._cells, batch.columns[self._column]) if len(part)]
            if len({part.type for part in parts}) > 1:
                parts = [arrow.filled(part) for part in parts]
            self._cells = pa.concat_arrays(parts) if parts else self._cells
            self._lines = np.concatenate([self._lines, batch.lines])
        if self._first_line is None:
            self._first_line = int(self._lines[0]) if len(self._lines) else 0
        taken = self._cells[:count], self._lines[:count] - self._first_line
        self._cells, self._lines = self._cells[count:], self._lines[count:]
        return taken
