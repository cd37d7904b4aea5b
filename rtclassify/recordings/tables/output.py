"""Writing tables: whole or not at all, never over an input, and safe to open in a spreadsheet."""

import gzip
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from rtclassify.atomic import atomic_output
from rtclassify.errors import InputError
from rtclassify.recordings import arrow

PARQUET_GROUP_ROWS = 131_072

Column = NDArray[Any] | list[Any] | tuple[Any, ...] | str


class TableWriter(Protocol):
    def write(self, columns: Mapping[str, Column]) -> None:
        """Add rows. A string stands for a whole column. Every call has the same columns."""


@contextmanager
def open_table_writer(path: str | Path | None, inputs: Iterable[str | Path] = ()) -> Iterator[TableWriter]:
    """CSV, or by the name's ending gzipped CSV or Parquet. None and "-" are standard output."""
    if path is None or str(path) == "-":
        sys.stdout.flush()
        yield CsvWriter(sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods", ".zip", ".bz2", ".xz"):
        raise InputError(f"Cannot write {suffix} files. Use .csv, .csv.gz or .parquet.")
    with ExitStack() as stack:
        file = stack.enter_context(stack.enter_context(atomic_output(path, inputs)).open("wb"))
        if suffix == ".parquet":
            writer = ParquetWriter(file)
            stack.callback(writer.close)
            yield writer
        elif suffix == ".gz":
            yield CsvWriter(stack.enter_context(gzip.GzipFile("", "wb", 3, file, mtime=0)))
        else:
            yield CsvWriter(file)


def format_times(seconds: ArrayLike, dated: bool) -> NDArray[Any]:
    """A column of times to the microsecond: ISO 8601 UTC if `dated`, else seconds."""
    times = np.asarray(seconds, dtype=np.float64)
    if not dated:
        return np.round(times, 6)
    known = np.isfinite(times)
    whole = np.floor(np.where(known, times, 0))
    fraction = np.round(np.where(known, times - whole, 0) * 1e6)
    stamps = (whole.astype(np.int64) * 1_000_000 + fraction.astype(np.int64)).view("datetime64[us]")
    stamps[~known] = np.datetime64("NaT", "us")
    return stamps


def spreadsheet_safe(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula. The readers take it off again."""
    is_formula = re.match(r"\s*'*[-=+@]", text) and not re.fullmatch(r"-\d+\.?\d*", text)
    return "'" + text if is_formula else text


def _csv_cell(text: str) -> str:
    text = spreadsheet_safe(text)
    # Spreadsheets in many countries also split at semicolons and tabs.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _to_arrow(columns: Mapping[str, Column]) -> list[pa.Array]:
    """Text is dictionary-encoded."""
    count = next((len(column) for column in columns.values() if not isinstance(column, str)), 1)
    arrays = []
    for column in columns.values():
        if isinstance(column, str):
            arrays.append(_encoded([column], np.zeros(count, np.int32)))
            continue
        values = np.asarray(column)
        if values.dtype == object and isinstance(next((v for v in values if v is not None), ""), int | float):
            values = values.astype(np.float64)
        if values.dtype.kind in "OUT":
            items = values.tolist()
            places = {item: place for place, item in enumerate(dict.fromkeys(items))}
            index = np.fromiter(map(places.__getitem__, items), np.int32, len(items))
            arrays.append(_encoded(["" if item is None else str(item) for item in places], index))
        elif values.dtype.kind == "M":
            stamps = arrow.from_numpy(values.astype("datetime64[us]"), ~np.isnat(values))
            arrays.append(stamps.cast(pa.timestamp("us", "UTC")))
        else:
            arrays.append(arrow.from_numpy(values, ~np.isnan(values) if values.dtype.kind == "f" else None))
    return arrays


def _encoded(distinct: list[str], index: NDArray[np.int32]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(arrow.from_numpy(index), arrow.from_strings(distinct))


def _csv_column(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        return arrow.from_strings([_csv_cell(text) for text in array.dictionary.to_pylist()]).take(
            array.indices
        )
    if not pa.types.is_timestamp(array.type):
        return array.cast(pa.string())
    text = pc.binary_replace_slice(array.cast(pa.timestamp("us")).cast(pa.string()), 10, 11, "T")
    milliseconds = pc.binary_replace_slice(text, 23, 26, "Z")
    finer = arrow.to_numpy(array, np.int64) % 1000 != 0
    if not finer.any():
        return milliseconds
    return pc.if_else(arrow.from_numpy(finer), pc.binary_replace_slice(text, 26, 26, "Z"), milliseconds)


def _check_names(first: list[str], columns: Mapping[str, Column]) -> None:
    if first != list(columns):
        raise ValueError(f"The columns changed from {first} to {list(columns)}")


class CsvWriter:
    def __init__(self, file: Any) -> None:
        self._file = file
        self._names: list[str] = []

    def write(self, columns: Mapping[str, Column]) -> None:
        if not self._names:
            self._names = list(columns)
            self._file.write((",".join(map(_csv_cell, columns)) + "\n").encode())
        _check_names(self._names, columns)
        cells = [_csv_column(array) for array in _to_arrow(columns)]
        if not len(cells[0]):
            return
        # Arrow's own writer would put quotes around every time, tag and state.
        cells[-1] = pc.binary_join_element_wise(
            cells[-1], arrow.string_scalar(""), arrow.string_scalar("\n"), null_handling="replace"
        )
        lines = pc.binary_join_element_wise(*cells, arrow.string_scalar(","), null_handling="replace")
        _, offsets, data = lines.buffers()
        self._file.write(data[: int(np.frombuffer(offsets, np.int32)[len(lines)])])


class ParquetWriter:
    def __init__(self, file: Any) -> None:
        self._file = file
        self._writer: Any = None
        self._waiting: list[pa.RecordBatch] = []
        self._rows = 0

    def write(self, columns: Mapping[str, Column]) -> None:
        arrays = [a.dictionary_decode() if pa.types.is_dictionary(a.type) else a for a in _to_arrow(columns)]
        self._waiting.append(pa.RecordBatch.from_arrays(arrays, list(columns)))
        self._rows += len(arrays[0])
        if self._rows >= PARQUET_GROUP_ROWS:
            self._write_group()

    def close(self) -> None:
        if self._rows or self._writer is None:
            self._write_group()
        self._writer.close()

    def _write_group(self) -> None:
        import pyarrow.parquet

        # An empty list has no type of its own, so batches with rows decide the schema.
        batches = [batch for batch in self._waiting if len(batch)] or self._waiting[:1]
        self._waiting, self._rows = [], 0
        schema = self._writer.schema if self._writer else batches[0].schema if batches else pa.schema([])
        self._writer = self._writer or pyarrow.parquet.ParquetWriter(self._file, schema, compression="zstd")
        try:
            table = pa.Table.from_batches([batch.cast(schema) for batch in batches], schema)
        except pa.ArrowException as error:
            raise InputError(
                "One Parquet file cannot hold times with and without dates. Write CSV, or a file for each."
            ) from error
        self._writer.write_table(table)
