"""Rewrites what people and spreadsheets put in a label table's cells into the forms that are read."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import accumulate

from rtclassify.clocktime import DAY_S
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.table import Table

TICKS = {
    **dict.fromkeys(("x", "true", "yes", "y", "wahr", "vrai", "\N{CHECK MARK}"), "1"),
    **dict.fromkeys(("false", "no", "n", "falsch", "faux"), "0"),
}

Change = Callable[[str, str], str]
"""From what the cell above became, and a cell, to what the cell becomes."""


def with_ticks_as_numbers(table: Table) -> Table:
    """Columns of x or TRUE, as columns of 0 and 1. A single one is more likely a remark."""
    free = [i for i, kind in enumerate(table.kinds) if kind in (Kind.TEXT, Kind.EMPTY) and table.names[i]]
    ticked = [i for i in free if all(cell.casefold() in TICKS for cell in table.cells(i))]
    if len(ticked) < 2 or len(ticked) < len(free) - 1 or not any(map(table.cells, ticked)):
        return table
    return _rewritten(table, ticked, lambda _, cell: TICKS.get(cell.strip().casefold(), cell))


def filled_down(table: Table, columns: Collection[int]) -> Table:
    return _rewritten(table, columns, lambda above, cell: cell.strip() or above)


def minutes_as_clock(table: Table, column: int) -> Table:
    """Of mm:ss, which a spreadsheet takes for hours and minutes, and gives seconds of its own."""
    is_shifted = all(re.fullmatch(r"\d+:\d\d:00", cell) for cell in table.cells(column))

    def change(_: str, cell: str) -> str:
        found = re.fullmatch(r"(\d+):(\d\d(?:[.,]\d+)?)" + ":00" * is_shifted, cell.strip())
        return "{}:{:02}:{}".format(*divmod(int(found[1]), 60), found[2]) if found else cell

    return _rewritten(table, [column], change)


def frames_as_seconds(table: Table, column: int, per_second: float) -> Table:
    def change(_: str, cell: str) -> str:
        frame = cell.strip()
        return f"{int(frame) / per_second:.3f}".replace(".", _mark(table)) if frame.isdecimal() else cell

    return _rewritten(table, [column], change)


def holds_day_fractions(table: Table, column: int) -> bool:
    """Whether a spreadsheet has turned hh:mm:ss into numbers. Seconds would have fewer decimals."""
    cells = table.cells(column)
    is_fraction = all(re.fullmatch(r"0(?:[.,]\d+)?|\d[.,]\d+[eE]-\d+", cell) for cell in cells)
    return is_fraction and any(re.search(r"[.,]\d{4}\d*[1-9]", cell) for cell in cells)


def day_fractions_as_clock(table: Table, column: int) -> Table:
    def change(_: str, cell: str) -> str:
        try:
            minutes, tenths = divmod(round(float(cell.replace(",", ".")) * DAY_S * 10), 600)
        except (ValueError, OverflowError):
            return cell
        return f"{minutes // 60:02}:{minutes % 60:02}:{tenths / 10:04.1f}"

    return _rewritten(table, [column], change)


def _mark(table: Table) -> str:
    return table.decimal.mark or "."


def _rewritten(table: Table, columns: Collection[int], change: Change) -> Table:
    def changed(cells: list[str], above: str) -> list[str]:
        return list(accumulate(cells, change, initial=above))[1:]

    def read(wanted: Collection[int], numeric: Collection[int], notes: Notes) -> Iterator[Batch]:
        above = {i: "" for i in columns if i in wanted}
        for batch in table.read(wanted, set(numeric) - set(columns), notes):
            own = {i: changed(arrow.filled(batch.columns[i]).to_pylist(), above[i]) for i in above}
            above = {i: cells[-1] if cells else above[i] for i, cells in own.items()}
            yield Batch(batch.columns | {i: arrow.from_strings(own[i]) for i in own}, batch.lines)

    by_column = [[row[i] for row in table.sample] for i in range(len(table.names))]
    by_column = [changed(cells, "") if i in columns else cells for i, cells in enumerate(by_column)]
    return replace(table, read=read, sample=[list(row) for row in zip(*by_column, strict=True)])
