"""The rows of a diary or a BORIS export, as labelled spans of time."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import LABEL, Floats
from rtclassify.clocktime import DAY_S
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import find_tag, found_columns, parse_columns
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.names import bare_key, split_unit
from rtclassify.recordings.tables.side_tables import holds_day_numbers, read_whole, words_in
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.times.stamps import Parts, settle_order, split_stamps
from rtclassify.recordings.times.time_columns import TimePlan, TimeReader, plan_for, seconds_in

_WHEN = "(?:date)?(?:time)?(?:stamp)?(?:utc|local)?"
START_NAME = rf"(?:t|time)?(?:start|begin|beginning|onset|from|debut|inicio|beginn){_WHEN}"
END_NAME = rf"(?:t|time)?(?:end|stop|finish|offset|to|until|fin|ende){_WHEN}"
LABEL_NAMES = (
    LABEL, "labels", "behaviour", "behavior", "behaviours", "behaviors", "state", "activity", "class",
    "annotation", "type", "event",
)  # fmt: skip
NOBODY = "no focal subject"  # BORIS


class TimeScale(Enum):
    DATED = "dates and times"
    ELAPSED = "time since the recording's start"
    TIME_OF_DAY = "times of day on the recording's first day"


class Subject(NamedTuple):
    subject: str
    observation: str


@dataclass(frozen=True)
class LabelledSpan:
    series: Subject
    start: float
    end: float
    label: str


def read_diary(table: Table, options: ReadOptions, notes: Notes) -> tuple[list[LabelledSpan], TimeScale]:
    start, end, label, subject = _find_columns(table, options)
    observation, status = table.find("observation id"), table.find("behavior type", "status")
    duration = _named(table, "duration") if end is None else None
    plans = [_plan(table, column) for column in (start, end) if column is not None]
    used = [label, subject, observation, status, duration, *(i for plan in plans for i in plan.columns)]
    batch = read_whole(table, {i for i in used if i is not None}, notes)
    (starts, *given_ends), clock = _read_times(table, batch, plans, options)

    labels, marks = words_in(batch, label), [mark.upper() for mark in words_in(batch, status)]
    series = _series(batch, subject, None if clock is TimeScale.DATED else observation)
    if given_ends:
        ends = given_ends[0]
    elif duration is not None:
        ends = starts + _durations(table, batch, duration, notes)
    elif "START" in marks:
        ends = _ends_at_stops(starts, series, labels, marks)
    else:
        notes.warn("no ends", "it has no end column, so each label lasts until the next; the last is unused.")
        ends = _ends_at_next(starts, series)
    notes.check_spellings(dict.fromkeys(labels))
    labelled = np.array(labels) != ""
    why = "skipped, as its start or end is missing or unreadable, or it ends before it starts"
    notes.count_bad(batch.lines, labelled & ~(ends >= starts), lambda _: why)
    rows = np.flatnonzero(labelled & (ends > starts))  # a point event lasts no time
    return [LabelledSpan(series[i], float(starts[i]), float(ends[i]), labels[i]) for i in rows], clock


def is_label_table(table: Table) -> bool:
    return (
        _named(table, START_NAME) is not None
        or table.find("behavior type", "behavioral category") is not None
    )


def _named(table: Table, pattern: str) -> int | None:
    """Of "Start date" and "Start time", the time."""
    columns = [i for i, name in enumerate(table.names) if re.fullmatch(pattern, bare_key(name))]
    return min(columns, key=lambda i: table.kinds[i] in (Kind.DATE, Kind.TEXT, Kind.EMPTY), default=None)


def _find_columns(table: Table, options: ReadOptions) -> tuple[int, int | None, int, int | None]:
    """Start, end, label and subject. The other entries of --columns are for the recording."""
    chosen = dict(parse_columns(options.columns))
    found = {"start": _named(table, START_NAME), "end": _named(table, END_NAME)}
    for role in found.keys() & chosen.keys():
        found[role] = int(chosen[role]) - 1 if chosen[role].isdecimal() else table.find(chosen[role])
        if found[role] not in range(len(table.names)):
            raise InputError(f"{table.name}: --columns asks for {chosen[role]!r}. {found_columns(table)}")
    start = _named(table, _WHEN + "(?<=.)") if found["start"] is None else found["start"]
    label = table.find(options.label or "", chosen.get(LABEL, ""), *LABEL_NAMES)
    subject = None if chosen.get("tag") == "-" else find_tag(table)
    if label is None:
        texts = [i for i, kind in enumerate(table.kinds) if kind is Kind.TEXT and i != subject]
        label = texts[0] if len(texts) == 1 else None
    if start is None or label is None:
        raise InputError(
            f"{table.name} needs the columns start, end and label. {found_columns(table)} "
            "Rename them, or pass --columns start=NAME,end=NAME and --label NAME."
        )
    return start, found["end"], label, subject


def _plan(table: Table, column: int) -> TimePlan:
    if table.kinds[column] is Kind.DATE:
        return TimePlan(text=column)
    unit = "days" if holds_day_numbers(table, column) else split_unit(table.names[column])[1]
    plan = plan_for(table, column, fast=False, unit=unit)
    cells = table.cells(column) or [""]
    # Without a date, 12:30 may be hours and minutes or minutes and seconds.
    doubtful = (
        plan
        and not plan.dated
        and (
            any(re.fullmatch(r"\d+:\d+", cell) for cell in cells)
            or (plan.numbers and unit and not seconds_in(unit))
        )
    )
    if plan is None or doubtful:
        raise InputError(
            f"{table.name}: {table.title(column)} holds times such as {shown(cells[0])}, which could mean "
            "several things. Write dates and times, hh:mm:ss, or seconds from the recording's start."
        )
    return plan


def _read_times(
    table: Table, batch: Batch, plans: list[TimePlan], options: ReadOptions
) -> tuple[list[Floats], TimeScale]:
    if plans[0].dated and not plans[-1].dated and plans[-1].text is not None:
        plans = [plans[0], replace(plans[-1], date=(plans[0].columns[0],), dated=True)]
    if plans[0].dated != plans[-1].dated:
        raise InputError(f"{table.name}: only one of start and end has dates. Write both in the same way.")
    readers = [TimeReader(table, plan, options) for plan in plans]
    if plans[0].dated:
        order = options.date_order or settle_order(table.name, [_in_turn([r.parts(batch) for r in readers])])
        times = [TimeReader(table, plan, options, order).read(batch)[0] for plan in plans]
        if len(plans) == 2 and plans[1].date and plans[1].date[0] in plans[0].columns:
            # A night has one date, that of its evening.
            next_day = TimeReader(table, plans[1], options, order).read(batch, later_s=DAY_S)[0]
            times[1] = np.where(times[1] < times[0], next_day, times[1])
        return times, TimeScale.DATED
    times = [
        reader.read(batch)[0] if plan.text is None else reader.parts(batch).clock
        for plan, reader in zip(plans, readers, strict=True)
    ]
    # A video's counter begins in its first hour.
    is_elapsed = plans[0].text is None or times[0][np.argmax(np.isfinite(times[0]))] < 3600
    if not is_elapsed and (
        np.any(times[-1] < times[0] - DAY_S / 4) or np.any(np.diff(times[0]) < -DAY_S / 2)
    ):
        raise InputError(f"{table.name} has times of day that run past midnight. Add a date column.")
    return times, TimeScale.ELAPSED if is_elapsed else TimeScale.TIME_OF_DAY


def _in_turn(columns: list[Parts]) -> Parts:
    """Each row's start and then its end, so that a night shows which day follows which."""
    first, last = columns[0], columns[-1]
    return Parts(
        first.dates + last.dates,
        np.column_stack([first.date_index, last.date_index + len(first.dates)]).ravel(),
        np.column_stack([first.clock, last.clock]).ravel(),
        np.column_stack([first.offset, last.offset]).ravel(),
    )


def _series(batch: Batch, subject: int | None, observation: int | None) -> list[Subject]:
    """A blank subject is the one above it, as people fill in sheets."""
    series, above = [], ""
    for name, session in zip(words_in(batch, subject), words_in(batch, observation), strict=True):
        above = name or above
        series.append(Subject("" if above.casefold() == NOBODY else above, session))
    return series


def _durations(table: Table, batch: Batch, column: int, notes: Notes) -> Floats:
    if table.kinds[column] is Kind.CLOCK and all(cell.count(":") == 2 for cell in table.cells(column)):
        return split_stamps(batch.columns[column]).clock
    unit = split_unit(table.names[column])[1]
    if unit_s := seconds_in(unit or "s"):
        if not unit:
            notes.warn("duration", "its durations were read as seconds. If not, name it 'duration (min)'.")
        return table.numbers(batch, column, notes) * unit_s
    raise InputError(f"{table.name}: the unit of {table.title(column)} is unknown. Use s, min or h.")


def _ends_at_stops(times: Floats, series: list[Subject], labels: list[str], marks: list[str]) -> Floats:
    """BORIS's list of events: a START row lasts until its STOP row, and other rows last no time."""
    ends = times.copy()
    running: dict[tuple[Subject, str], int] = {}
    for row in np.argsort(times, kind="stable").tolist():
        key = series[row], labels[row]
        if marks[row] == "START":
            running[key], ends[row] = row, math.nan
        elif marks[row] == "STOP" and key in running:
            ends[running.pop(key)] = times[row]
    return ends


def _ends_at_next(times: Floats, series: list[Subject]) -> Floats:
    ends, rows = times.copy(), defaultdict(list)
    for row in np.argsort(times, kind="stable")[: np.isfinite(times).sum()].tolist():
        rows[series[row]].append(row)
    for own in rows.values():
        for row, following in pairwise(own):
            ends[row] = times[following]
    return ends
