"""Tables that go with recordings: of labels, covariates or decisions."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pyarrow as pa

from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import Kind, clean_label
from rtclassify.recordings.files.discovery import single_source
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.table import Table, open_table

MAX_ROWS = 1_000_000
RECENT_DAY_NUMBERS = (30_000, 60_000)  # 1982 to 2064


def open_side_table(
    path: str | Path | SourceFile, options: ReadOptions, notes: Notes | None = None
) -> tuple[Table, Notes]:
    source = path if isinstance(path, SourceFile) else single_source(path)
    notes = notes or Notes(source.name)
    return open_table(source, options, notes, beside=True), notes


def read_whole(table: Table, wanted: Collection[int], notes: Notes) -> Batch:
    """The rows that have anything in the wanted columns."""
    batches, count = [], 0
    for batch in table.read(sorted(set(wanted)), (), notes):
        batches.append(batch)
        count += len(batch.lines)
        if count > MAX_ROWS:
            raise InputError(f"{table.name} has more than {MAX_ROWS:,} rows. Is it the right file?")
    if not count:
        raise InputError(f"{table.name} has no rows of data.")
    columns = {i: pa.concat_arrays([batch.columns[i] for batch in batches]) for i in wanted}
    filled = np.any([arrow.matches(arrow.filled(column), r"\S") for column in columns.values()], axis=0)
    lines = np.concatenate([batch.lines for batch in batches])
    return Batch({i: column.filter(arrow.from_numpy(filled)) for i, column in columns.items()}, lines[filled])


def words_in(batch: Batch, column: int | None) -> list[str]:
    """A column as clean text; blank if the table has no such column."""
    if column is None:
        return [""] * len(batch.lines)
    return list(arrow.map_distinct(arrow.filled(batch.columns[column]), clean_label, object))


def holds_day_numbers(table: Table, column: int) -> bool:
    """Whether a spreadsheet has turned stamps into numbers. Seconds would have fewer decimals."""
    if table.kinds[column] is not Kind.NUMBER:
        return False
    values, (low, high) = table.sample_numbers(column), RECENT_DAY_NUMBERS
    in_range = not np.any((values < low) | (values > high))
    return in_range and any(re.search(r"[.,]\d{4}", cell) for cell in table.cells(column))
