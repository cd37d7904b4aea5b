"""Lines of delimited text to columns, a chunk at a time."""

import csv
from collections import deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rtclassify.blocks import Ints
from rtclassify.recordings import arrow
from rtclassify.recordings.files.streams import SourceFile, line_chunks
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.tables.layout import COMMENT, SPACES, TextLayout

MAX_LINES_IN_VALUE = 20  # beyond these, an opening quote is taken to be a stray one
UNIT_SEPARATOR = "\x1f"
PARSING_THREADS = 2

Columns = dict[int, pa.Array]


@dataclass(frozen=True)
class Batch:
    columns: Columns
    """By position. Strings, never null; or numbers or timestamps, if all cells were such."""
    lines: Ints


def read_batches(
    source: SourceFile,
    layout: TextLayout,
    decimal: str,
    wanted: Collection[int],
    numeric: Collection[int],
    notes: Notes,
) -> Iterator[Batch]:
    def parse(chunk: bytes) -> Columns | None:
        typed = _parse_regular(chunk, layout, decimal, wanted, numeric) if numeric else None
        return typed or _parse_regular(chunk, layout, decimal, wanted, ())

    line = layout.first_row + 1
    chunks = _after_lines(line_chunks(source, notes), layout.first_row)
    if layout.other_lines:
        chunks = map(partial(layout.other_lines.sub, b""), chunks)
    for chunk, columns in _ahead(parse, chunks):
        if columns is None:
            yield _parse_ragged(chunk, line, layout, wanted, notes)
            line += chunk.count(b"\n")
        else:
            count = len(next(iter(columns.values())))
            yield Batch(columns, np.arange(line, line + count))
            line += count


def _after_lines(chunks: Iterator[bytes], count: int) -> Iterator[bytes]:
    for chunk in chunks:
        if count:
            *skipped, chunk = chunk.split(b"\n", count)
            count -= len(skipped)
        if chunk:
            yield chunk


def _ahead(
    parse: Callable[[bytes], Columns | None], chunks: Iterator[bytes]
) -> Iterator[tuple[bytes, Columns | None]]:
    """Each chunk with its columns, in order, while threads parse the next few."""
    waiting: deque[tuple[bytes, Future[Columns | None]]] = deque()
    with ThreadPoolExecutor(PARSING_THREADS) as threads:
        for chunk in chunks:
            waiting.append((chunk, threads.submit(parse, chunk)))
            if len(waiting) > PARSING_THREADS:
                oldest, parsed = waiting.popleft()
                yield oldest, parsed.result()
        for oldest, parsed in waiting:
            yield oldest, parsed.result()


def _parse_regular(
    chunk: bytes, layout: TextLayout, decimal: str, wanted: Collection[int], numeric: Collection[int]
) -> Columns | None:
    """The fast way, for a chunk in which every line is a full row."""
    if layout.separator == SPACES:
        return None
    quoted = b'"' in chunk
    if quoted and layout.separator.encode() + b' "' in chunk:
        return None
    types = {str(i): pa.float64() if i in numeric else pa.string() for i in wanted}
    names = [str(i) for i in range(len(layout.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(chunk),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator, quote_char='"' if quoted else False, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                decimal_point=decimal,
                check_utf8=False,
                null_values=["", " ", "NA"],
            ),
        )
    except pa.ArrowInvalid:
        return None
    if quoted and table.num_rows != chunk.count(b"\n"):
        return None
    if numeric and all(table[str(i)].null_count for i in numeric) and b"NA" in chunk:
        return None  # as numbers, a row of NA would look like an empty row
    return dict(zip(wanted, table.combine_chunks().to_batches()[0].columns, strict=True))


def _parse_ragged(
    chunk: bytes, first_line: int, layout: TextLayout, wanted: Collection[int], notes: Notes
) -> Batch:
    text, separator = chunk[:-1].decode(), layout.separator
    if '"' in text:
        text, separator = "\n".join(_unquote(text.split("\n"), separator)), UNIT_SEPARATOR
    lines = pc.split_pattern(arrow.from_strings([text]), "\n").flatten()
    if separator == SPACES:
        fields = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        fields = pc.split_pattern(lines, separator)
    offsets = arrow.to_numpy(fields.offsets, np.int32)
    starts, counts, width = offsets[:-1], np.diff(offsets), len(layout.names)
    cells = pa.concat_arrays([fields.flatten(), arrow.from_strings([""])])

    filled = np.concatenate(
        [[0], np.cumsum(arrow.to_numpy(pc.binary_length(pc.ascii_trim_whitespace(cells)), np.int32))]
    )
    too_long = filled[offsets[1:]] > filled[starts + np.minimum(counts, width)]
    # A logger may leave off the empty fields at the end of a row. The last line of a file may be cut short.
    too_short = counts < (width - 1 if layout.closed else min(width, _shortest_row(layout)))
    ignored = arrow.matches(lines, COMMENT) | (filled[offsets[1:]] == filled[starts])
    bad = (too_long | too_short) & ~ignored
    numbers = np.arange(first_line, first_line + len(lines))

    def explain(row: int) -> str:
        line = lines[row].as_py().replace(UNIT_SEPARATOR, layout.separator)
        return f"skipped, as it has {counts[row]} of {width} fields: {shown(line)}"

    notes.count_bad(numbers, bad, explain)
    kept = ~(bad | ignored)
    starts, counts = starts[kept], counts[kept]
    blank = len(cells) - 1
    columns = {i: cells.take(arrow.from_numpy(np.where(i < counts, starts + i, blank))) for i in wanted}
    return Batch(columns, numbers[kept])


def _shortest_row(layout: TextLayout) -> int:
    """How many fields a row needs: up to the last one that nine in ten of the first rows fill."""
    shares = np.mean([[bool(cell) for cell in row] for row in layout.sample], axis=0)
    return min(4, int(np.flatnonzero(shares > 0.9).max(initial=0)) + 1)


def _unquote(lines: list[str], separator: str) -> Iterator[str]:
    """The same number of lines, without quoting, and with a separator that stands in no value."""
    number = 0
    while number < len(lines):
        line, used = lines[number].strip(" "), 1
        if '"' not in line and separator != SPACES:
            cells = line.split(separator)
        else:
            reach = lines[number + 1 : number + MAX_LINES_IN_VALUE] if line.count('"') % 2 else []
            reader = csv.reader(
                [part + " " for part in [line, *reach][:-1]] + [[line, *reach][-1]],
                delimiter=separator,
                skipinitialspace=True,
                strict=bool(reach),
            )
            try:
                cells, used = next(reader, []), reader.line_num
            except csv.Error:
                cells = line.replace('"', "").split(separator)
        yield UNIT_SEPARATOR.join(cells)
        yield from [""] * (used - 1)
        number += used
