"""What only BORIS's exports have: observations with a date and an offset, and START and STOP rows."""

import math
import re

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.clocktime import DAY_S
from rtclassify.errors import InputError
from rtclassify.recordings.cells import NUMBER, Kind
from rtclassify.recordings.labels.spans import Observation, Subject
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.side_tables import holds_day_numbers
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.recordings.times.time_columns import TimeReader, plan_for
from rtclassify.recordings.times.zones import LocalClock

NOBODY = "no focal subject"
DATE, OFFSET = "observation date", "time offset"
DATE_NAMES = (DATE, "video start", "video start time")


def observation_columns(table: Table) -> list[int]:
    return [column for column in (table.find(*DATE_NAMES), table.find(OFFSET)) if column is not None]


def in_head(table: Table, heading: str) -> str:
    """Older exports give these above the table, one a line."""
    lines = (re.match(rf'(?i)"?{heading}(?: \(s\))?"?[\t,;|](.*)', line) for line in table.preamble)
    return next((found[1].strip('\t,;|" \r') for found in lines if found), "")


def read_observations(
    table: Table, batch: Batch, series: list[Subject], starts: Floats, options: ReadOptions, notes: Notes
) -> dict[str, Observation]:
    offsets = _offsets(table, batch, notes)
    try:
        dates = _dates(table, batch, options, notes)
    except InputError as doubt:
        if len({own.observation for own in series}) > 1:
            raise
        why = str(doubt).removeprefix(f"{table.name}: ")
        notes.warn("observation date", f"its observation date was not used, as {why}")
        dates = np.full(len(starts), math.nan)
    observations: dict[str, Observation] = {}
    for own, date, offset, start in zip(
        series, dates.tolist(), offsets.tolist(), starts.tolist(), strict=True
    ):
        known = observations.setdefault(own.observation, Observation(date, offset))
        if start < known.offset:  # so it was not added
            observations[own.observation] = known._replace(offset=0.0)
    if _is_live(table):
        for name, known in observations.items():
            first = np.nanmin(starts[[own.observation == name for own in series]], initial=math.inf)
            observations[name] = _by_the_clock(known, first, options.timezone)
    return observations


def _is_live(table: Table) -> bool:
    column = table.find("observation type", "media file", "media file path")
    return column is not None and all(cell.casefold().startswith("live") for cell in table.cells(column))


def _by_the_clock(known: Observation, first: float, zone: str | None) -> Observation:
    """A live observation may count from midnight, and then its first time is near that of its date."""
    if known.offset or not math.isfinite(known.date):
        return known
    time_of_day = float(LocalClock(zone).to_local(np.array([known.date]))[0] % DAY_S)
    return known._replace(offset=time_of_day) if abs(first - time_of_day) < time_of_day / 4 else known


def _dates(table: Table, batch: Batch, options: ReadOptions, notes: Notes) -> Floats:
    column, text = table.find(*DATE_NAMES), in_head(table, DATE)
    dates = np.full(len(batch.lines), math.nan)
    if column is not None and (table.kinds[column] is Kind.STAMP or holds_day_numbers(table, column)):
        plan, text = plan_for(table, column, fast=False, unit="days"), table.cells(column)[0]
        dates = TimeReader(table, plan, options).read(batch)[0] if plan else dates
    elif text:
        moment, dated = parse_moment(table.name, text, options.date_order, options.timezone)
        dates[:] = moment if dated else math.nan
    if text.count(":") == 1:
        notes.warn(
            "seconds",
            "its observation dates have no seconds, as when a spreadsheet has saved them, so labels may be "
            "up to a minute early. Use the file as BORIS wrote it.",
        )
    return dates


def _offsets(table: Table, batch: Batch, notes: Notes) -> Floats:
    if (column := table.find(OFFSET)) is not None and table.kinds[column] is Kind.NUMBER:
        return np.nan_to_num(table.numbers(batch, column, notes))
    text = in_head(table, OFFSET).replace(",", ".")
    return np.full(len(batch.lines), float(text) if re.fullmatch(NUMBER, text) else 0.0)


def ends_at_stops(times: Floats, series: list[Subject], labels: list[str], marks: list[str]) -> Floats:
    """A START row lasts until its STOP row, and other rows last no time."""
    ends = times.copy()
    running: dict[tuple[Subject, str], int] = {}
    # Where a bout stops as its like starts, the stop comes first.
    for row in np.lexsort((np.array(marks) != "STOP", times)).tolist():
        key = series[row], labels[row]
        if marks[row] == "START":
            running[key], ends[row] = row, math.nan
        elif marks[row] == "STOP" and key in running:
            ends[running.pop(key)] = times[row]
    return ends
