"""Which of a table's columns tell the time, and how to read them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtclassify.blocks import Floats
from rtclassify.clocktime import DAY_S, parse_offset
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import MISSING, Kind
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.names import bare_key, split_unit, words
from rtclassify.recordings.tables.numbers import parse_numbers
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.times.repairs import MidnightCounter
from rtclassify.recordings.times.stamps import (
    Parts,
    may_be_year_first,
    parse_iso,
    possible_orders,
    settle_order,
    split_stamps,
)
from rtclassify.recordings.times.zones import LocalClock

TIME_NAME = re.compile(
    r"time|date|stamp|epoch|elapsed|unix|posix|^(?:t|ts|dt|utc|gmt|secs?|seconds|millis|micros|ms)$"
    r"|zeit|datum|tiempo|fecha|hora|temps|heure|tijd|^tid$"
)
DATE_NAME = re.compile("date|day|datum|fecha|dato|^data$|jour")
TIME_UNITS = {
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "[u\u03bc]s|usecs?|micros|microseconds?": 1e-6,
    "ns|nanos|nanoseconds?": 1e-9,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": float(DAY_S),
}
# Such a column measures something, or is a setting.
DURATION_NAME = re.compile(
    r"tofix|tofirst|timeout|duration|(?:fix|search|exposure)time|timezone$|epochlength"
)
SHORTEST_STEP_S = 8e-4  # as seconds, smaller steps would mean more than 1,250 Hz
UNIX_RANGE_S = (3e8, 1e10)  # 1979 to 2286
# Day numbers of 1 January 1970, with the range in which they are recognised.
DAY_NUMBERS = {"spreadsheet": (25_569, 3_000, 80_000), "MATLAB": (719_529, 700_000, 760_000)}
_WHOLE_DAY_NUMBER = r"(\d\d)[,.\s]?(\d{3})(?:[.,]0+)?"  # in any number format
_FIELDS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon"),
    "day": ("day", "dd"),
    "hour": ("hour", "hours", "hr", "hh"),
    "minute": ("minute", "minutes", "min"),
    "second": ("second", "seconds", "sec", "ss"),
}
_FRACTIONS = {"milliseconds": 1e-3, "millisecond": 1e-3, "msec": 1e-3, "ms": 1e-3, "cent": 1e-2}


@dataclass(frozen=True)
class TimePlan:
    """A time is the sum of whichever of these parts the table has."""

    text: int | None = None
    """The column of stamps, or of times of day."""
    spare: int | None = None
    """Stands in where `text` is blank."""
    date: tuple[int, ...] = ()
    """One column of dates, or those of year, month and day."""
    numbers: dict[int, float] = field(default_factory=dict)
    """Columns of numbers, with the seconds in one unit."""
    origin: float = 0.0
    dated: bool = True
    absolute: bool = False
    """Unix time, which no time zone alters."""
    meaning: str = ""

    @property
    def columns(self) -> list[int]:
        return [i for i in (*self.date, self.text, self.spare, *self.numbers) if i is not None]


def seconds_in(unit: str) -> float | None:
    return next((s for names, s in TIME_UNITS.items() if re.fullmatch(names, unit.casefold())), None)


def find_time(table: Table, taken: set[int], fast: bool) -> TimePlan | None:
    """The best of the ways in which the table tells the time. `fast` says that rows are raw acceleration."""
    free = [i for i in range(len(table.names)) if i not in taken]
    named = [i for i in free if TIME_NAME.search(bare_key(table.names[i]))]
    named = [
        i
        for i in named
        if table.kinds[i] is not Kind.NUMBER or not DURATION_NAME.search(bare_key(table.names[i]))
    ]
    stamp_like = [i for i in free if table.kinds[i] in (Kind.STAMP, Kind.CLOCK)]
    fields = _fields(table)
    clock_fields = {
        fields[f]: s for f, s in (("hour", 3600.0), ("minute", 60.0), ("second", 1.0)) if f in fields
    }
    if not ("hour" in fields and "minute" in fields):
        clock_fields = {}
    for candidates in (named, stamp_like):
        plans = [plan for i in candidates if i not in clock_fields and (plan := plan_for(table, i, fast))]
        if clock_fields:
            date = _date_columns(table, None)
            plans.append(TimePlan(date=date, numbers=clock_fields, dated=bool(date)))
        if plans:
            return _with_finer_column(table, min(plans, key=lambda plan: _rank(table, plan)))
    return None


def plan_for(table: Table, column: int, fast: bool, unit: str = "") -> TimePlan | None:
    match table.kinds[column]:
        case Kind.STAMP:
            return TimePlan(text=column)
        case Kind.CLOCK:
            date = _date_columns(table, column)
            return TimePlan(text=column, date=date, dated=bool(date))
        case Kind.NUMBER:
            return _day_fraction_plan(table, column, fast, unit) or _numeric_plan(table, column, fast, unit)
    return None


def why_no_clock(table: Table, column: int, tag: int | None) -> str | None:
    """For a recording, whose rows are in order: why a column of numbers cannot be its time."""
    if table.kinds[column] is not Kind.NUMBER:
        return None
    values = table.sample_numbers(column)
    own = [tag is None or row[tag] in (table.sample[0][tag], "") for row in table.sample]
    values = values[np.isfinite(values) & own]
    steps = np.diff(values)
    if len(steps) < 5 or np.median(np.abs(values)) > UNIX_RANGE_S[0]:
        return None
    if min(np.sum(steps < 0), np.sum(steps > 0)) > max(2, np.count_nonzero(steps) / 4):
        ranks = np.argsort(np.argsort(values, kind="stable"))
        if abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) < 0.9:  # so it is more than jitter
            return f"{table.title(column)} goes up and down"
    return None


def _day_fraction_plan(table: Table, column: int, fast: bool, unit: str) -> TimePlan | None:
    """A spreadsheet that has lost its formats shows a time of day as a fraction, beside the date."""
    values = table.sample_numbers(column)
    values = values[np.isfinite(values)]
    unit = unit or split_unit(table.names[column])[1]
    if len(values) < 2 or values.min() < 0 or values.max() >= 1 or seconds_in(unit) not in (None, DAY_S):
        return None
    date = _date_columns(table, column)
    could_be_seconds = fast and not seconds_in(unit) and np.median(np.diff(values)) >= SHORTEST_STEP_S
    if not date or could_be_seconds:
        return None
    return TimePlan(date=date, numbers={column: DAY_S}, meaning="a date and a fraction of a day")


def _fields(table: Table) -> dict[str, int]:
    found = {name: table.find(*spellings) for name, spellings in _FIELDS.items()}
    return {name: i for name, i in found.items() if i is not None and table.kinds[i] is Kind.NUMBER}


def _date_columns(table: Table, clock: int | None) -> tuple[int, ...]:
    fields = _fields(table)
    if {"year", "month", "day"} <= fields.keys():  # these leave no doubt about the order
        return fields["year"], fields["month"], fields["day"]

    def holds_dates(i: int) -> bool:
        if table.kinds[i] is Kind.DATE and (not table.names[i] or i + 1 == clock):  # in any language
            return True
        compact = table.kinds[i] is Kind.NUMBER and any(
            re.fullmatch(rf"\d{{8}}|{_WHOLE_DAY_NUMBER}", cell) for cell in table.cells(i)[:3]
        )
        midnights = table.kinds[i] is Kind.STAMP and all(
            re.search(" 0?0:00(:00)?$", c) for c in table.cells(i)
        )
        is_date = table.kinds[i] is Kind.DATE or compact or midnights
        return bool(is_date and DATE_NAME.search(bare_key(table.names[i])))

    # "Date (local)" goes with "Time (local)".
    own = set() if clock is None else set(words(table.names[clock]))
    dates = sorted(
        filter(holds_dates, range(len(table.names))),
        key=lambda i: (-len(own & set(words(table.names[i]))), abs(i - (clock or 0))),
    )
    return tuple(dates[:1])


def _numeric_plan(table: Table, column: int, fast: bool, unit: str) -> TimePlan | None:
    values = table.sample_numbers(column)
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    name = table.names[column]
    size, steps = abs(float(np.median(values))), np.diff(values)
    step = float(np.median(steps)) if len(steps) else 0.0
    spelled = [unit or split_unit(name)[1], *words(name)[-1:]]
    scale = next(filter(None, map(seconds_in, spelled)), None)
    if scale == DAY_S or (
        scale is None
        and (
            "date" in bare_key(name)
            or (len(steps) > 5 and 0 <= step < SHORTEST_STEP_S and values.std() < 1 and np.any(values % 1))
        )
    ):
        for system, (epoch_day, first_day, last_day) in DAY_NUMBERS.items():
            if first_day < size < last_day:
                origin = -float(epoch_day * DAY_S)
                return TimePlan(numbers={column: DAY_S}, origin=origin, meaning=f"{system} day numbers")
    low, high = UNIX_RANGE_S
    guessed = scale is None
    if scale is None:
        scale = next((s for s in (1.0, 1e-3, 1e-6, 1e-9) if low < size * s < high), 1.0)
        is_unix = low < size * scale < high and step * scale < 1000
        if fast and step >= 2 and not is_unix:  # no accelerometer is read so seldom
            scale = 1e-3 if step < 1000 else 1e-6 if step < 1e6 else 1e-9
    unix = low < size * scale < high
    word = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}.get(
        scale, "elapsed time"
    )
    doubtful = guessed and (scale != 1 or (fast and step >= 1))
    meaning = f"Unix {word}" if unix else f"{word}, by a guess" if doubtful else word
    return TimePlan(numbers={column: scale}, dated=unix, absolute=unix, meaning=meaning)


def _rank(table: Table, plan: TimePlan) -> tuple[object, ...]:
    distinct = len({tuple(row[i] for i in plan.columns) for row in table.sample})
    names = " ".join(table.names[i] for i in plan.columns).casefold()
    return distinct == 1, not plan.dated, "local" in names, -distinct, not plan.absolute, "utc" not in names


def _with_finer_column(table: Table, plan: TimePlan) -> TimePlan:
    """Some loggers keep the fraction of a second apart, or fill a finer stamp only during bursts."""
    coarse, fine = table.find("UTC_datetime"), table.find("UTC_timestamp")
    if coarse is not None and fine is not None and table.kinds[fine] in (Kind.STAMP, Kind.EMPTY):
        return TimePlan(text=fine, spare=coarse)
    last = plan.text if plan.text is not None else plan.columns[-1]
    if plan.dated and not any(re.search(r"[.,]\d*[1-9]\d*\D*$", cell[-10:]) for cell in table.cells(last)):
        for name, scale in _FRACTIONS.items():
            i = table.find(name)
            if (
                i is not None
                and table.kinds[i] is Kind.NUMBER
                and np.nanmax(table.sample_numbers(i)) * scale < 1
            ):
                return replace(plan, numbers={**plan.numbers, i: scale})
    return plan


class TimeReader:
    """Reads the times of a table's batches, in order."""

    def __init__(self, table: Table, plan: TimePlan, options: ReadOptions, order: str | None = None) -> None:
        self._table, self._plan = table, plan
        self._order = options.date_order or order
        names = " ".join(table.names[i] for i in plan.columns)
        named_zone = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?: ?[-+]\d{1,2}(?::?\d\d)?)?", names)
        zone = (
            named_zone[0] if named_zone and math.isfinite(parse_offset(named_zone[0])) else options.timezone
        )
        self._local = LocalClock(None if plan.absolute or not plan.dated else zone)
        self._zone = "UTC" if plan.absolute else zone or "UTC unless they name a zone"
        self._midnights = MidnightCounter()
        self.doubtful_date: str | None = None

    def describe(self) -> str:
        plan = self._plan
        details = [
            plan.meaning,
            self._order and f"date order {self._order}",
            self._zone if plan.dated else "no date",
        ]
        return f"{' + '.join(map(self._table.title, plan.columns))} ({'; '.join(filter(None, details))})"

    def read(self, batch: Batch, later_s: float = 0.0) -> tuple[Floats, arrow.Mask]:
        """Seconds, NaN where blank or unreadable, and which are unreadable. `later_s` is local time."""
        plan = self._plan
        iso = parse_iso(self._text(batch)) if plan.text is not None and plan.dated and not plan.date else None
        if iso is not None:
            local, offset = iso[0], np.array(0.0 if iso[1] else np.nan)
        elif plan.text is None and not plan.date:
            local, offset = np.array(plan.origin), np.array(np.nan)
        else:
            parts = self.parts(batch)
            local, offset = self._days(parts) + parts.clock, parts.offset
        for column, scale in plan.numbers.items():
            values = parse_numbers(batch.columns[column], self._table.decimal)[0]
            if plan.text is not None:
                values = np.nan_to_num(values)
            local = local + (values * scale if scale >= 1 else values / round(1 / scale))
        if DAY_S in plan.numbers.values():  # day numbers are not written finely enough for microseconds
            local = np.round(local, 4)
        local = local + later_s if later_s else local
        zoned = np.isfinite(offset)
        times = local - offset if zoned.all() else self._local.to_utc(local)
        if zoned.any() and not zoned.all():
            times = np.where(zoned, local - offset, times)
        unknown = ~(np.abs(times) < 2.5e11)  # the year 9999
        if not unknown.any():
            return times, unknown
        return np.where(unknown, np.nan, times), unknown & ~arrow.matches(self._main_cells(batch), MISSING)

    def explain(self, batch: Batch, row: int) -> str:
        cells = " ".join(str(batch.columns[i][row].as_py()) for i in self._plan.columns)
        return f"skipped, as its time is {shown(cells)}"

    def parts(self, batch: Batch) -> Parts:
        plan, count = self._plan, len(batch.lines)
        if plan.text is None:
            parts = Parts([""], np.zeros(count, np.int64), np.zeros(count), np.full(count, np.nan))
        else:
            parts = split_stamps(self._text(batch))
        if not plan.date:
            return parts
        fields = [arrow.filled(batch.columns[i]) for i in plan.date]
        joined = pc.binary_join_element_wise(*fields, arrow.string_scalar("-")) if fields[1:] else fields[0]
        dates, index = arrow.factorise(joined)
        return replace(parts, dates=[_date_text(date, len(fields) == 3) for date in dates], date_index=index)

    def _text(self, batch: Batch) -> pa.Array:
        assert self._plan.text is not None
        column = batch.columns[self._plan.text]
        if self._plan.spare is None or not pa.types.is_string(column.type):
            return column
        return pc.if_else(pc.match_substring_regex(column, MISSING), batch.columns[self._plan.spare], column)

    def _days(self, parts: Parts) -> Floats:
        if self._plan.date or (self._plan.dated and not self._plan.origin):
            if self._order is None and len(possible_orders(parts.dates)) > 1:
                self._order = settle_order(self._table.name, self._all_parts())
                self.doubtful_date = next((d for d in parts.dates if may_be_year_first(d, self._order)), None)
            return parts.days(self._order or "dmy")
        return self._plan.origin + self._midnights.days(parts.clock) * DAY_S

    def _all_parts(self) -> Iterator[Parts]:
        batches = self._table.read(self._plan.columns, (), Notes(self._table.name, quiet=True))
        return map(self.parts, batches)

    def is_words(self, batch: Batch) -> arrow.Mask:
        return arrow.matches(self._main_cells(batch), r"^\pL\D*$")

    def _main_cells(self, batch: Batch) -> pa.Array:
        plan = self._plan
        column = self._text(batch) if plan.text is not None else batch.columns[plan.columns[-1]]
        return pc.utf8_trim_whitespace(arrow.filled(column))


def _date_text(cell: str, year_first: bool) -> str:
    """The date in a cell of a date column, which may be a day number or have a midnight after it."""
    cell = cell.strip()
    if year_first:
        cell = cell.replace(" ", "")
        return "20" + cell if re.match(r"\d\d-", cell) else cell
    if day := re.fullmatch(_WHOLE_DAY_NUMBER, cell):
        return str(np.datetime64(int(day[1] + day[2]) - DAY_NUMBERS["spreadsheet"][0], "D"))
    return re.sub(r"[ T]\d\d?:\d\d.*", "", cell)
