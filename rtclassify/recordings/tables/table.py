"""A table of named columns, from text, a workbook or Parquet, before their meaning is known."""

import functools
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import Kind, cell_kind, column_kind, plain_number
from rtclassify.recordings.files.streams import SourceFile, line_chunks
from rtclassify.recordings.files.text import wide_encoding
from rtclassify.recordings.files.workbooks import is_workbook, sheet_as_text
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.delimited import Batch, read_batches
from rtclassify.recordings.tables.layout import HEAD_LINES, SEPARATORS, find_layout
from rtclassify.recordings.tables.names import name_key
from rtclassify.recordings.tables.numbers import Decimal, find_decimal, parse_numbers

LONG_HEAD_LINES = 5000  # Actiware puts several lines of statistics for each day above the epochs
PARQUET_BATCH_ROWS = 65_536
OTHER_FORMATS = {
    b"PK\x03\x04": "an archive inside an archive. Unpack it first",
    b"\x1f\x8b": "an archive inside an archive. Unpack it first",
    b"\x89HDF": "an HDF5 or NetCDF file, where a table is needed. Export it as CSV",
    b"MATLAB": "a MATLAB file. Export it as CSV",
    b"RDX": "an R data file. Export it with write.csv",
    b"X\n\0\0": "an R data file. Export it with write.csv",
    b"{": "JSON, not a table. Are the model and the recording in the right order?",
}


@dataclass
class Table:
    name: str
    form: str
    names: list[str]
    """One for each column; "" where the file gives none."""
    sample: list[list[str]]
    """The first rows."""
    read: Callable[[Collection[int], Collection[int], Notes], Iterator[Batch]]
    """Streams the columns wanted, given those that should hold numbers. May be called again."""
    preamble: list[str] = field(default_factory=list)
    decimal: Decimal = field(default_factory=Decimal)

    @functools.cached_property
    def kinds(self) -> list[Kind]:
        return [column_kind(self.cells(i)[:200]) for i in range(len(self.names))]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample if row[column]]

    def sample_numbers(self, column: int) -> Floats:
        return parse_numbers(arrow.from_strings([row[column] for row in self.sample]), self.decimal)[0]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, whatever its letter case, punctuation and unit."""
        for name in names:
            for spelling in (str, str.casefold, name_key):
                spelled = [spelling(own) for own in self.names]
                if spelling(name) and spelling(name) in spelled:
                    return spelled.index(spelling(name))
        return None

    def title(self, column: int) -> str:
        return shown(self.names[column]) if self.names[column] else f"column {column + 1}"

    def words_for_numbers(self, column: int) -> str:
        word = next(cell for cell in self.cells(column) if cell_kind(cell) is Kind.TEXT)
        return f"{self.title(column)} holds text such as {shown(word)}, where plain numbers are needed."

    def settled_kind(self, column: int) -> Kind:
        """Like `kinds`, but reads on if the column is empty in the first rows."""
        if self.kinds[column] is Kind.EMPTY:
            for batch in self.read([column], (), Notes(self.name, quiet=True)):
                distinct = batch.columns[column].cast(pa.string()).unique()[:200].to_pylist()
                if (kind := column_kind(distinct)) is not Kind.EMPTY:
                    return kind
        return self.kinds[column]

    def numbers(self, batch: Batch, column: int, notes: Notes) -> Floats:
        """A column's values. Bad cells are counted, and become NaN."""
        cells = batch.columns[column]
        values, bad = parse_numbers(cells, self.decimal)

        def explain(row: int) -> str:
            cell = str(cells[row].as_py())
            other = self.decimal.other
            hint = f" If {other!r} marks decimals, pass --decimal {other!r}."
            is_number = re.fullmatch(rf"[-+]?\d*[{other}]\d+", plain_number(cell))
            return f"{self.title(column)} is {shown(cell)}, taken as missing.{hint if is_number else ''}"

        notes.count_bad(batch.lines, bad, explain)
        return values


def open_table(source: SourceFile, options: ReadOptions, notes: Notes, beside: bool = False) -> Table:
    head = source.head()
    if head.startswith(b"PAR1"):
        return _open_parquet(source)
    if is_workbook(source, head):
        sheet = sheet_as_text(source)
        text = SourceFile(sheet.text, source.name)
        table = _open_text(text, sheet.separator, options, notes, beside)
        return replace(table, form=f"sheet {shown(sheet.name)} of a workbook")
    _refuse_binary(source.name, head)
    return _open_text(source, None, options, notes, beside)


def _open_text(
    source: SourceFile, sheet_separator: str | None, options: ReadOptions, notes: Notes, beside: bool
) -> Table:
    lines = _first_lines(source, HEAD_LINES, notes)
    if re.search("(?i)actiware|actiwatch", "".join(lines[:10])):
        lines = _first_lines(source, LONG_HEAD_LINES, notes)
    layout = find_layout(source.name, lines, sheet_separator, last_table=not beside)
    cells = [cell for row in layout.sample[:200] for cell in row]
    # A sheet's numbers have no decimal mark of their own, unless they were typed as text.
    is_moot = sheet_separator and not any("," in cell for cell in cells if cell_kind(cell) is Kind.NUMBER)
    decimal = find_decimal(source.name, cells, None if is_moot else options.decimal, layout.separator, beside)
    form = f"text separated by {SEPARATORS[layout.separator]}" + ", with decimal commas" * (
        decimal.mark == ","
    )
    read = functools.partial(read_batches, source, layout, decimal.mark)
    return Table(source.name, form, layout.names, layout.sample, read, layout.preamble, decimal)


def _first_lines(source: SourceFile, most: int, notes: Notes) -> list[str]:
    lines: list[str] = []
    for count, chunk in enumerate(line_chunks(source, notes)):
        lines += [line.decode() for line in chunk.split(b"\n", most)[:-1]]
        if len(lines) >= most or count >= 2:
            break
    return lines[:most]


def _refuse_binary(name: str, head: bytes) -> None:
    if b"<ANNOTATION_DOCUMENT" in head:
        raise InputError(f"{name} is ELAN's own file. In ELAN, choose File > Export As > Tab-delimited Text.")
    if name.lower().endswith((".boris", ".boris.gz")):
        raise InputError(f"{name} is a BORIS project. In BORIS, export its events, aggregated, as CSV.")
    for magic, what in OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"{name} is {what}" + "." * (not what.endswith("?")))
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x1a]", head))
    if controls > len(head) / 25 and not wide_encoding(head):
        raise InputError(
            f"{name} is binary, in no format known here. Export it as CSV with the logger's own software."
        )


def _open_parquet(source: SourceFile) -> Table:
    import pyarrow.parquet

    with source.path.open("rb") as raw:
        if raw.read(4) != b"PAR1":
            raise InputError(f"{source.name} is Parquet inside an archive. Unpack it first.")

    def batches(rows: int, names: list[str] | None) -> Iterator[pa.RecordBatch]:
        try:
            with pyarrow.parquet.ParquetFile(source.path, buffer_size=1 << 20, pre_buffer=False) as file:
                yield from file.iter_batches(rows, columns=names, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source.name} is damaged or cut short ({error}). Copy it again.") from error

    first = next(batches(HEAD_LINES, None), None)
    if first is None:
        raise InputError(f"{source.name} has no rows of data.")
    names: list[str] = first.schema.names

    def read(wanted: Collection[int], numeric: Collection[int], notes: Notes) -> Iterator[Batch]:
        row = 1
        for batch in batches(PARQUET_BATCH_ROWS, [names[i] for i in wanted]):
            columns = {i: batch.column(batch.schema.names.index(names[i])) for i in wanted}
            typed = {i: _typed(column, i in numeric) for i, column in columns.items()}
            yield Batch(typed, np.arange(row, row + len(batch)))
            row += len(batch)

    sample = zip(*(_strings(column).to_pylist() for column in first.columns), strict=True)
    return Table(source.name, "Parquet", names, [list(row) for row in sample], read)


def _typed(column: pa.Array, numeric: bool) -> pa.Array:
    is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
    return column if pa.types.is_timestamp(column.type) or (numeric and is_number) else _strings(column)


def _strings(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # naming the zone would need a zone database
    elif pa.types.is_duration(column.type):
        nanoseconds = arrow.to_floats(column.cast(pa.duration("ns")).cast(pa.int64()))
        column = arrow.from_numpy(nanoseconds / 1e9)
    try:
        return arrow.filled(column)
    except pa.ArrowException:  # lists, structures and raw bytes
        return arrow.from_strings([""] * len(column))
