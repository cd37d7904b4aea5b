"""Loggers whose tables have no names, or names in any language, and are known by their structure."""

from dataclasses import replace

import numpy as np

from rtclassify.blocks import ACTIVITY, TEMPERATURE
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.tables.preamble import Preamble
from rtclassify.recordings.tables.table import Table

EOBS = "e-obs decoder"
GENEACTIV_NAMES = ["time", "ax (g)", "ay (g)", "az (g)", "light", "button", TEMPERATURE]


def with_known_names(table: Table, preamble: Preamble) -> tuple[Table, Preamble]:
    if any(table.names):
        return table, preamble
    width = len(table.names)
    if preamble.vendor == "GENEActiv" and table.kinds[0] is Kind.STAMP and width >= 4:
        return replace(table, names=(GENEACTIV_NAMES + [""] * width)[:width]), preamble
    is_eobs = table.kinds[:5] == [Kind.TEXT, Kind.NUMBER, Kind.DATE, Kind.TEXT, Kind.CLOCK]
    if is_eobs and width >= 8 and any(cell.upper().startswith("ACC") for cell in table.cells(0)):
        samples = sum(kind is Kind.NUMBER for kind in table.kinds[5:]) // 3
        axes = [f"a{axis}{i or ''}" for i in range(samples > 1, samples + (samples > 1)) for axis in "xyz"]
        names = ["kind", "tag" if _holds_several_tags(table) else "number", "date", "weekday", "time", *axes]
        return replace(table, names=(names + [""] * width)[:width]), replace(preamble, vendor=EOBS)
    return table, preamble


def _holds_several_tags(table: Table) -> bool:
    """If not, the file's name is the tag."""
    numbers: set[str] = set()
    for batch in table.read([1], (), Notes(table.name, quiet=True)):
        numbers |= {cell.strip() for cell in batch.columns[1].unique().to_pylist()} - {""}
        if len(numbers) > 1:
            return True
    return False


def actiware_counts(table: Table, notes: Notes) -> int | None:
    """Actiware's epochs: a line number, date, time, perhaps an off-wrist flag, the count, then the marker."""
    if table.kinds[:3] != [Kind.NUMBER, Kind.DATE, Kind.CLOCK]:
        return None
    if not np.all(np.diff(table.sample_numbers(0)) == 1):
        return None

    def is_flag(column: int) -> bool:
        values = table.sample_numbers(column)
        return table.kinds[column] is Kind.NUMBER and not np.any(
            (values != 0) & (values != 1) & np.isfinite(values)
        )

    for column in range(3, min(5, len(table.names) - 1)):
        if is_flag(column):
            continue
        values = table.sample_numbers(column)
        if (
            table.kinds[column] is Kind.NUMBER
            and not np.any((values % 1 > 0) | (values < 0))
            and is_flag(column + 1)
        ):
            notes.warn(
                "columns",
                f"it is laid out like an Actiware export, so {table.title(column)} was taken for activity. "
                f"To confirm that, pass --columns {ACTIVITY}={column + 1}.",
            )
            return column
        break
    return None
