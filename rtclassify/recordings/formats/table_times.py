"""How a recording's table tells the time, and what to say when it does not."""

import math
from dataclasses import replace

import numpy as np

from rtclassify.clocktime import HOUR_S
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind, cell_kind
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import Columns, found_columns
from rtclassify.recordings.tables.preamble import Preamble
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.times.rates import measure_rate
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.recordings.times.time_columns import TIME_NAME, TimePlan, find_time, plan_for, why_no_clock

USE_RATE = "Pass --rate HZ if the rows are evenly spaced, or --columns time=NAME."
USE_ORIGINAL = "Use the file as it was exported, before a spreadsheet saved it."


def stated_start(table: Table, preamble: Preamble, options: ReadOptions, notes: Notes) -> tuple[float, bool]:
    """The start in the header, and whether it has a date."""
    text = " ".join(filter(None, [preamble.start_date, preamble.start_clock]))
    order = options.date_order or preamble.date_order
    try:
        start, dated = parse_moment(table.name, text, order, options.timezone)
    except InputError:
        if Kind.STAMP in table.kinds or Kind.DATE in table.kinds:
            return math.nan, False  # the rows have dates of their own
        raise
    if dated and not preamble.start_clock and not {Kind.STAMP, Kind.CLOCK} & set(table.kinds):
        notes.warn("start", "its header has a start date but no time of day, so midnight was assumed.")
    return start, dated and math.isfinite(start)


def plan_time(
    table: Table,
    columns: Columns,
    preamble: Preamble,
    options: ReadOptions,
    notes: Notes,
    *,
    taken: set[int],
    start: float | None,
    fast: bool,
    optional: bool,
) -> TimePlan | None:
    """`start` is the header's, if dated. `fast` rows are raw acceleration; `optional` ones need no time."""
    plan, rejected = _find_clock(table, columns, options, taken, fast)
    ruined = _ruined_column(table)
    if plan is None:
        if ruined is not None:
            _report_ruin(table, ruined, options.rate or preamble.rate, notes)
        elif not (options.rate or preamble.rate or optional):
            raise InputError(f"{table.name}: {rejected or _why_no_times(table)} {USE_RATE}")
        return None
    if "date" in columns.roles and table.kinds[plan.columns[-1]] is not Kind.STAMP:
        plan = replace(plan, date=(columns.roles["date"],), dated=True)
    if not options.rate:
        if ruined is not None:
            used = " + ".join(map(table.title, plan.columns))
            notes.warn("ruined", f"{_ruin(table, ruined)} Using {used} instead.")
        _warn_of_doubts(table, plan, start is not None, notes)
    if plan.dated or start is None:
        return plan
    if plan.text is None:
        return replace(plan, origin=start, dated=True, absolute=True)
    # Times of day count from local midnight; the zone is applied to the sum.
    order = options.date_order or preamble.date_order
    midnight, _ = parse_moment(table.name, preamble.start_date or "", order, None)
    return replace(plan, origin=midnight, dated=True)


def _find_clock(
    table: Table, columns: Columns, options: ReadOptions, taken: set[int], fast: bool
) -> tuple[TimePlan | None, str | None]:
    """The plan, or else why the column that looked like a clock is none."""
    chosen, tag = columns.roles.get("time"), columns.roles.get("tag")
    if chosen is not None:
        plan = plan_for(table, chosen, fast, columns.units["time"])
        problem = why_no_clock(table, chosen, tag)
        if plan is None:
            problem = f"{table.title(chosen)} holds {table.kinds[chosen].value}"
        if problem and not options.rate:
            raise InputError(f"{table.name}: {problem}, so it is no clock. {USE_RATE}")
        return plan, None
    rejected = None
    while plan := find_time(table, taken, fast):
        problem = why_no_clock(table, plan.columns[0], tag) if len(plan.columns) == 1 else None
        if not problem:
            return plan, None
        taken, rejected = {*taken, *plan.columns}, rejected or f"{problem}, so it is no clock."
    return None, rejected


def _warn_of_doubts(table: Table, plan: TimePlan, has_start: bool, notes: Notes) -> None:
    title = table.title(plan.columns[0])
    if "guess" in plan.meaning:
        notes.warn(
            "time unit",
            f"{title} names no unit and was read as {plan.meaning}. To say otherwise, pass "
            f"--columns 'time={plan.columns[0] + 1}[s]' with s, ms or us. If it only numbers the rows, "
            "pass --rate HZ.",
        )
    if not (plan.dated or has_start) and Kind.DATE in table.kinds:
        notes.warn(
            "date",
            f"{title} has no dates, and the column of dates is not used. If it counts from midnight, pass "
            f"--columns date={table.kinds.index(Kind.DATE) + 1}."
            + " If it is hhmmss, write it as hh:mm:ss."
            * (plan.text is None),
        )


def _ruined_column(table: Table) -> int | None:
    ruined = (i for i, kind in enumerate(table.kinds) if kind is Kind.MINUTES)
    return next(
        (i for i in ruined if TIME_NAME.search(table.names[i].casefold()) or not table.names[i]), None
    )


def _ruin(table: Table, column: int) -> str:
    return (
        f"{table.title(column)} holds only minutes and seconds, such as {shown(table.cells(column)[0])}: "
        "a spreadsheet has cut off its dates and hours."
    )


def _report_ruin(table: Table, column: int, rate: float | None, notes: Notes) -> None:
    """Counting rows is a remedy only if what is left of the stamps shows them to be evenly spaced."""
    parts = [
        cell.replace(",", ".").split(":") for cell in table.cells(column) if cell_kind(cell) is Kind.MINUTES
    ]
    steps = np.diff([60 * float(minutes) + float(seconds) for minutes, seconds in parts]) % HOUR_S
    even = len(steps) > 0 and steps.max() <= np.median(steps) + 0.15  # the stamps keep a tenth of a second
    if rate is None:
        shown_rate = measure_rate(np.cumsum(steps)) if even else None
        advice = "The rows are not evenly spaced, so their times cannot be recovered."
        if shown_rate:
            advice = f"Failing that, --rate {shown_rate:.3g} counts the rows, without dates."
        raise InputError(f"{table.name}: {_ruin(table, column)} {USE_ORIGINAL} {advice}")
    if not even:
        notes.warn(
            "ruined",
            f"{_ruin(table, column)} What is left shows that the rows are not evenly spaced, so counting "
            f"them joins moments that lie apart. {USE_ORIGINAL}",
        )


def _why_no_times(table: Table) -> str:
    for column, name in enumerate(table.names):
        if table.kinds[column] is Kind.TEXT and TIME_NAME.search(name.casefold()):
            example = shown(table.cells(column)[0])
            return f"{table.title(column)} holds {example}. Times should look like 2024-03-15 10:30:00.25."
    return f"no column of times was found. {found_columns(table)}"
