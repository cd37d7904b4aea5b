"""Dates and times as text, to seconds."""

import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtclassify.blocks import Floats, Ints
from rtclassify.clocktime import DAY_S, HOUR_S, parse_offset
from rtclassify.errors import InputError
from rtclassify.recordings import arrow, cells
from rtclassify.recordings.cells import parse_date
from rtclassify.recordings.times.zones import LocalClock

_SPELLINGS = (cells.DATE_THEN_CLOCK, cells.CLOCK_ALONE, cells.CLOCK_THEN_DATE, cells.DATE_ALONE)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
SETTLING_ROWS = 20  # one corrupt date must not decide the order


@dataclass(frozen=True)
class Parts:
    """A column of stamps taken apart, since their dates cannot be read until the order is known."""

    dates: list[str]
    date_index: Ints
    """Each row's place in `dates`, where "" is no date."""
    clock: Floats
    """Seconds into the day; NaN if unreadable."""
    offset: Floats
    """Seconds east of UTC; NaN if not given."""

    def days(self, order: str) -> Floats:
        return np.array([parse_date(date, order) for date in self.dates])[self.date_index]


def parse_iso(column: pa.Array) -> tuple[Floats, bool] | None:
    """The fast way: seconds and whether they are UTC, if the whole column is ISO 8601 of one form."""
    if pa.types.is_timestamp(column.type):
        return _seconds(column), column.type.tz is not None
    zoned = bool(len(column) and re.search(r":.*[-+Z]", column[0].as_py()))
    try:
        return _seconds(column.cast(pa.timestamp("ns", "UTC" if zoned else None))), zoned
    except pa.ArrowInvalid:
        return None


def _seconds(stamps: pa.Array) -> Floats:
    per_second = _PER_SECOND[stamps.type.unit]
    ticks = arrow.to_numpy(stamps, np.int64)
    whole = ticks // per_second
    fraction = whole * per_second
    np.subtract(ticks, fraction, out=fraction)
    seconds = fraction / per_second
    seconds += whole
    return np.where(arrow.to_mask(stamps.is_null()), np.nan, seconds) if stamps.null_count else seconds


def split_stamps(column: pa.Array) -> Parts:
    """Take apart dates, times of day, or both."""
    column = arrow.filled(column)
    if (parts := _split_simple(column)) is not None:
        return parts
    column = pc.utf8_trim_whitespace(column)
    if (parts := _split_simple(column)) is not None:
        return parts
    column = pc.replace_substring_regex(column, cells.COMPACT_STAMP, r"\1 \2:\3:\4")
    count = len(column)
    dates, date_index = [""], np.zeros(count, np.int64)
    clock, offset = np.full(count, np.nan), np.full(count, np.nan)
    rows = np.arange(count)
    for spelling in _SPELLINGS:
        if not len(rows):
            break
        found = pc.extract_regex(column.take(arrow.from_numpy(rows)), spelling)
        matched = arrow.to_mask(found.is_valid())
        fields = dict(zip((field.name for field in found.type), found.drop_null().flatten(), strict=True))
        here, rows = rows[matched], rows[~matched]
        if "date" in fields:
            distinct, index = arrow.factorise(fields["date"])
            date_index[here] = len(dates) + index
            dates += distinct
        clock[here] = _clock_seconds(fields) if "hour" in fields else 0.0
        if "zone" in fields:
            offset[here] = arrow.map_distinct(fields["zone"], _zone_offset, float)
    return Parts(dates, date_index, clock, offset)


def _zone_offset(zone: str) -> float:
    hours = cells.ZONE_HOURS.get(zone.lower())
    return parse_offset(zone) if hours is None else hours * HOUR_S


def _split_simple(column: pa.Array) -> Parts | None:
    """Without regular expressions, if every cell is `hh:mm:ss`, perhaps after one word of date."""
    if not len(column):
        return None
    dates, index = [""], np.zeros(len(column), np.int64)
    if column[0].as_py().startswith(" "):
        return None
    if " " in column[0].as_py():
        halves = pc.split_pattern(column, " ", max_splits=1).flatten()
        if len(halves) != 2 * len(column):
            return None
        dates, index = arrow.factorise(halves[::2])
        column = halves[1::2]
    if ":" not in column[0].as_py():
        return None
    parsed = parse_iso(pc.binary_replace_slice(column, 0, 0, "1970-01-01T"))
    if parsed is None or parsed[1]:
        return None
    return Parts(dates, index, parsed[0], np.full(len(column), np.nan))


def _clock_seconds(fields: dict[str, pa.Array]) -> Floats:
    hours, minutes = arrow.to_floats(fields["hour"]), arrow.to_floats(fields["minute"])
    text = pc.replace_substring(pc.replace_substring(fields["second"], ",", "."), ":", ".")
    seconds = arrow.to_floats(pc.binary_replace_slice(text, 0, 0, "0"))
    half = arrow.map_distinct(fields["half"], lambda half: {"a": 0, "p": 12}.get(half[:1].lower(), -1), int)
    hours = np.where(half < 0, hours, hours % 12 + half)
    return np.where((minutes < 60) & (seconds < 61), hours * 3600 + minutes * 60 + seconds, np.nan)


def possible_orders(dates: Iterable[str]) -> list[str]:
    """The orders worth considering for dates spelled like these: one if the spelling settles it."""
    for date in dates:
        if re.fullmatch(r"\d{1,2}-\d{1,2}-\d\d", date):
            return ["dmy", "mdy", "ymd"]
        if re.fullmatch(r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d+\.?", date):
            return ["dmy", "mdy"]
    return ["dmy"]


def may_be_year_first(date: str, order: str) -> bool:
    """Whether a date such as 24/03/15 would be more recent, yet past, with its year first."""
    is_short = re.fullmatch(r"\d\d[/.]\d\d[/.]\d\d", date)
    return bool(is_short and parse_date(date, order) < parse_date(date, "ymd") < time.time())


def settle_order(name: str, stamps: Iterable[Parts]) -> str:
    """Read on until only one order gives real dates, or runs through a midnight into the next day."""
    orders: list[str] = []
    valid = dict.fromkeys(cells.DATE_ORDERS, 0)
    example = ""
    previous: dict[str, float] = {}
    for parts in stamps:
        if not orders:
            example = next((date for date in parts.dates if len(possible_orders([date])) > 1), "")
            if not example:
                continue
            orders = possible_orders([example])
        continuous = []
        for order in orders:
            times = parts.days(order) + parts.clock
            times = times[np.isfinite(times)]
            valid[order] += len(times)
            times = np.concatenate([[previous.get(order, np.nan)], times])
            previous[order] = times[-1]
            if np.any((np.diff(times // DAY_S) == 1) & (np.diff(times) < DAY_S / 2)):
                continuous.append(order)
        orders = [order for order in orders if valid[order] > max(valid.values()) - SETTLING_ROWS]
        if len(continuous) == 1 and continuous[0] in orders:
            return continuous[0]
        if len(orders) == 1:
            return orders[0]
        if "." in example and valid["dmy"] > valid["mdy"] - SETTLING_ROWS and valid["dmy"] >= SETTLING_ROWS:
            return "dmy"  # dotted dates are day first
    orders = [order for order in orders if valid[order] == max(valid.values())] or ["dmy"]
    if "." in example or len({previous.get(order) for order in orders}) == 1 or not any(valid.values()):
        return orders[0]
    choices = [
        f"--date-order {order} for {np.datetime64(int(day), 's').astype(object):%d %B %Y}"
        for order in orders
        if math.isfinite(day := parse_date(example, order))
    ]
    raise InputError(
        f"{name}: nothing in the file settles the date {example!r}. Pass {' or '.join(choices)}."
    )


def parse_moment(name: str, text: str, order: str | None, zone: str | None) -> tuple[float, bool]:
    """One date, time of day or both, as seconds, and whether it had a date. NaN if it is none of these."""
    parts = split_stamps(arrow.from_strings([text]))
    if not parts.dates[parts.date_index[0]]:
        return float(parts.clock[0]), False
    local = parts.days(order or settle_order(name, [parts])) + parts.clock
    utc = local - parts.offset if np.isfinite(parts.offset[0]) else LocalClock(zone).to_utc(local)
    return float(utc[0]), True
