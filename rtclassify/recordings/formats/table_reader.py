"""The one reader for recordings that are tables, whoever made them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rtclassify.blocks import ACCELERATION, ACTIVITY, DEPTH, GYRO, LABEL, MAGNETOMETER, SENSOR_CHANNELS, Ints
from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import Kind, clean_label, clean_text
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.formats.movebank_bursts import EOBS_COUNTS_PER_G, find_bursts
from rtclassify.recordings.notes import Notes, listed, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.tables.columns import NoAcceleration, find_columns, found_columns, wordy_axes
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.preamble import read_preamble
from rtclassify.recordings.tables.table import Table, open_table
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.recordings.times.time_columns import TIME_NAME, TimePlan, TimeReader, find_time, plan_for
from rtclassify.recordings.units import (
    PER_G,
    GravityCheck,
    acceleration_unit,
    check_depth,
    to_our_unit,
    unit_factor,
)

NEARBY_S = 2.0  # how far a reading on a row of its own may move to join a sample


def read_table(source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> Iterator[Rows]:
    return TableReader(source, tag, options, notes).rows()


class TableReader:
    def __init__(self, source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> None:
        self.tag, self.options, self.notes = tag, options, notes
        self.table = open_table(source, options, notes)
        self.preamble = read_preamble(self.table.preamble)
        self.columns = find_columns(self.table, self.preamble, options, notes)
        self.bursts = find_bursts(self.table)
        roles = self.columns.roles
        self.has_acceleration = self.bursts is not None or all(axis in roles for axis in ACCELERATION)
        self.channels = {channel: roles[channel] for channel in SENSOR_CHANNELS if channel in roles}
        self.text = {LABEL: roles[LABEL]} if LABEL in roles else {}
        self.tag_column = roles.get("tag")
        self.is_features = self._add_further_columns()
        self.start, self.start_dated = self._stated_start()
        self.plan = self._plan_time()
        self.times = self.plan and TimeReader(self.table, self.plan, options, self.preamble.date_order)
        self.gravity = GravityCheck(options.units, self._declared_per_g(), self.columns.gravity_free, notes)
        notes.stated_rate = self.preamble.rate
        notes.unitless = {
            c for c in (*MAGNETOMETER, *GYRO) if not unit_factor(c[0], self.columns.units.get(c, ""))
        }
        notes.names_tags = self.tag_column is not None

    def _add_further_columns(self) -> bool:
        """Add covariates and ready-made features. Returns whether this is a table of features."""
        table, roles, features = self.table, self.columns.roles, self.options.features
        chosen = {role.casefold(): column for role, column in roles.items()}

        def find(name: str) -> int | None:
            return chosen.get(name.casefold(), table.find(name))

        missing = [name for name in features if find(name) is None]
        is_features = bool(features) and not missing and not self.has_acceleration
        if not (self.has_acceleration or is_features or ACTIVITY in roles):
            also = f" Nor has it the ready-made features {listed(missing)}." if missing else ""
            also += "".join(f" {table.words_for_numbers(i)}" for i in wordy_axes(table)[:1])
            raise NoAcceleration(
                f"{table.name} has no three columns of acceleration.{also} {found_columns(table)} "
                "If they are there, pass --columns ax=NAME,ay=NAME,az=NAME, with names or column numbers."
            )
        for name in (*(features if is_features else ()), *self.options.keep):
            column = find(name)
            if column is not None and name not in self.channels and name not in self.text:
                numeric = (is_features and name in features) or table.settled_kind(column) in (
                    Kind.NUMBER,
                    Kind.EMPTY,
                )
                (self.channels if numeric else self.text)[name] = column
        return is_features

    def _stated_start(self) -> tuple[float, bool]:
        preamble, options = self.preamble, self.options
        text = " ".join(filter(None, [preamble.start_date, preamble.start_clock]))
        order = options.date_order or preamble.date_order
        try:
            start, dated = parse_moment(self.table.name, text, order, options.timezone)
        except InputError:
            if Kind.STAMP in self.table.kinds or Kind.DATE in self.table.kinds:
                return math.nan, False  # the rows have dates of their own
            raise
        if dated and not preamble.start_clock and not {Kind.STAMP, Kind.CLOCK} & set(self.table.kinds):
            self.notes.warn(
                "start", "its header has a start date but no time of day, so midnight was assumed."
            )
        return start, dated and math.isfinite(start)

    def _plan_time(self) -> TimePlan | None:
        table, roles, notes = self.table, self.columns.roles, self.notes
        fast = self.has_acceleration and self.bursts is None
        if "time" in roles:
            plan = plan_for(table, roles["time"], fast, self.columns.units["time"])
            if plan is None and not self.options.rate:
                raise InputError(
                    f"{table.name}: {table.title(roles['time'])} holds {table.kinds[roles['time']].value}, "
                    "not times. Choose another column, or pass --rate HZ."
                )
        else:
            plan = find_time(table, self.columns.taken | set(self.channels.values()), fast)
        if plan and "date" in roles and table.kinds[plan.columns[-1]] is not Kind.STAMP:
            plan = replace(plan, date=(roles["date"],), dated=True)
        ruined = [i for i, kind in enumerate(table.kinds) if kind is Kind.MINUTES]
        ruined = [i for i in ruined if TIME_NAME.search(table.names[i].casefold()) or not table.names[i]]
        damage = ruined and (
            f"{table.title(ruined[0])} holds only minutes and seconds, such as "
            f"{shown(table.cells(ruined[0])[0])}: a spreadsheet has cut off its dates and hours."
        )
        if plan is None:
            if not (self.options.rate or self.preamble.rate or (self.is_features and not damage)):
                cause = damage or _why_no_times(table)
                raise InputError(
                    f"{table.name}: {cause} "
                    "Pass --rate HZ if the rows are evenly spaced, or --columns time=NAME."
                )
            return None
        if damage and not self.options.rate:
            notes.warn("ruined", f"{damage} Using {' + '.join(map(table.title, plan.columns))} instead.")
        if "guess" in plan.meaning and not self.options.rate:
            notes.warn(
                "time unit",
                f"{table.title(plan.columns[0])} names no unit and was read as {plan.meaning}. "
                f"To say otherwise, pass --columns 'time={plan.columns[0] + 1}[s]' with s, ms or us, "
                "or --rate HZ.",
            )
        if not (plan.dated or self.start_dated or self.options.rate) and Kind.DATE in table.kinds:
            notes.warn(
                "date",
                f"{table.title(plan.columns[0])} has no dates, and the column of dates is not used. If it "
                f"counts from midnight, pass --columns date={table.kinds.index(Kind.DATE) + 1}."
                + " If it is hhmmss, write it as hh:mm:ss."
                * (plan.text is None),
            )
        if not plan.dated and self.start_dated:
            if plan.text is None:
                return replace(plan, origin=self.start, dated=True, absolute=True)
            # Times of day count from local midnight; the zone is applied to the sum.
            order = self.options.date_order or self.preamble.date_order
            midnight, _ = parse_moment(table.name, self.preamble.start_date or "", order, None)
            return replace(plan, origin=midnight, dated=True)
        return plan

    def _declared_per_g(self) -> float | None:
        if self.bursts and self.bursts.is_eobs:
            if self.options.units is None:
                self.notes.warn(
                    "calibration",
                    "e-obs counts were converted as (count - 2048) / 512, though each tag differs. "
                    "Pass --units with this tag's counts per g if you know them.",
                )
            return EOBS_COUNTS_PER_G
        unit = acceleration_unit(self.columns.units.get(ACCELERATION[0], ""))
        return PER_G[unit] if unit else self.preamble.counts_per_g

    def rows(self) -> Iterator[Rows]:
        as_text = {*self.text.values(), *([] if self.tag_column is None else [self.tag_column])}
        numeric = {*self.channels.values(), *(self.plan.numbers if self.plan else ())}
        wanted = {*as_text, *numeric, *(self.plan.columns if self.plan else ())}
        wanted |= set(self.bursts.columns if self.bursts else ())
        self._describe(wanted)
        total = 0
        for batch in self.table.read(sorted(wanted), numeric - as_text, self.notes):
            rows, origin = self._convert(batch)
            if not len(rows):
                continue
            total += len(rows)
            if self.tag_column is None:
                yield rows
            else:
                names, index = arrow.factorise(batch.columns[self.tag_column].cast(pa.string()))
                yield from rows.by_tag(*self._tags(names, index[origin]))
        if self.times:
            self.notes.facts["Time"] = self.times.describe()
            if date := self.times.doubtful_date:
                self.notes.warn("year", f"if {date!r} has its year first, pass --date-order ymd.")
        if self.notes.bad_rows > 20 and self.notes.bad_rows > 0.9 * total:
            self.notes.warn("mostly bad", "most rows are bad. Check --columns, --decimal and --date-order.")

    def _tags(self, names: list[str], index: Ints) -> tuple[list[str], Ints]:
        """A blank cell belongs to the tag above it, as people fill in sheets."""
        names = [clean_text(name) for name in names]
        if len(names) == 1:
            self.tag = names[0] or self.tag
            return [self.tag], index
        tags = list(dict.fromkeys(filter(None, [*names, self.tag] if "" in names else names)))
        place = {tag: i for i, tag in enumerate(tags)}
        index = np.array([place.get(name, -1) for name in names])[index]
        if "" in names:
            above = np.maximum.accumulate(np.where(index >= 0, np.arange(len(index)), -1))
            index = np.where(above >= 0, index[above], place[self.tag])
        self.tag = tags[index[-1]]
        return tags, index

    def _convert(self, batch: Batch) -> tuple[Rows, Ints]:
        """The batch's samples, and the row of the batch that each came from."""
        count = len(batch.lines)
        stamps, unreadable = np.full(count, self.start), np.zeros(count, bool)
        if times := self.times:
            stamps, unreadable = times.read(batch)
            if (
                self.options.rate and unreadable.any()
            ):  # the stamps do not matter, but a line of words is no row
                unreadable &= times.is_words(batch)
            self.notes.count_bad(batch.lines, unreadable, lambda row: times.explain(batch, row))
        samples = np.empty((count, len(self.channels)))
        for place, (channel, column) in enumerate(self.channels.items()):
            values = self.table.numbers(batch, column, self.notes)
            if channel in SENSOR_CHANNELS and channel not in ACCELERATION:
                values = to_our_unit(channel, self.columns.units.get(channel, ""), values)
            if channel == DEPTH:
                check_depth(values, self.notes)
            samples[:, place] = values
        text = {
            name: arrow.map_distinct(arrow.filled(batch.columns[column]), clean_label, object)
            for name, column in self.text.items()
        }
        if LABEL in self.text:
            self.notes.check_spellings(arrow.filled(batch.columns[self.text[LABEL]]).unique().to_pylist())
        dated = self.plan.dated if self.plan else self.start_dated
        rows = Rows(self.tag, tuple(self.channels), samples, stamps, batch.lines, dated, not self.plan, text)
        if self.bursts:
            rows, origin = self.bursts.expand(self.table, batch, rows, self.notes)
            kept = np.isfinite(rows.stamps) | bool(self.options.rate)
        else:
            origin, kept = np.arange(count), ~unreadable & self._is_sample(batch, rows)
        if not kept.all():
            rows, origin = rows[kept], origin[kept]
        if self.has_acceleration and len(rows):
            self.gravity.to_g(rows.samples[:, :3])
        return rows, origin

    def _is_sample(self, batch: Batch, rows: Rows) -> arrow.Mask:
        """Tell missing samples, which keep their place, from empty rows, events and position fixes."""
        main = rows.samples[:, :3] if self.has_acceleration else rows.samples
        if not np.isnan(main[:, 0]).any():
            return np.ones(len(rows), bool)
        measured = ~np.isnan(main).all(axis=1)
        if self.plan is None:
            # A row of "NA" is a step. An empty row is not, and nor is a line of words.
            cells = [arrow.filled(column) for column in batch.columns.values()]
            marked = np.any(
                [arrow.matches(column, r"(?i)^\s*(?:#?n/?a|-?nan|null)\s*$") for column in cells], axis=0
            )
            named = self.tag_column is not None and arrow.matches(batch.columns[self.tag_column], r"\S")
            return np.asarray(np.isfinite(rows.samples).any(axis=1) | marked | named)
        if self.options.rate or not self.has_acceleration:
            return measured | np.isfinite(rows.stamps)
        steps = np.diff(rows.stamps)
        step = np.median(steps[steps > 0]) if np.any(steps > 0) else np.nan
        before, after = np.append(np.nan, steps), np.append(steps, np.nan)
        kept: arrow.Mask = measured | (np.abs(np.fmin(before, after) - step) < step / 4)
        _move_readings(rows, kept)
        return kept

    def _describe(self, used: set[int]) -> None:
        table, facts = self.table, self.notes.facts
        vendor = (
            "Movebank bursts"
            if self.bursts
            else "ready-made features"
            if self.is_features
            else self.preamble.vendor
        )
        facts["Format"] = f"{vendor}, as {table.form}" if vendor else table.form
        named = {
            **self.channels,
            **self.text,
            **({} if self.tag_column is None else {"tag": self.tag_column}),
        }
        sources = [f"ax, ay, az = {table.title(self.bursts.values)}"] if self.bursts else []
        sources += [n if table.names[i] == n else f"{n} = {table.title(i)}" for n, i in named.items()]
        facts["Columns"] = ", ".join(sources)
        if unused := listed([name for i, name in enumerate(table.names) if i not in used]):
            facts["Not used"] = unused
        self.notes.timeless = not self.times and not math.isfinite(self.start)
        facts["Time"] = "not in the file" if self.notes.timeless else "counted from the start in the header"


def _why_no_times(table: Table) -> str:
    for column, name in enumerate(table.names):
        if table.kinds[column] is Kind.TEXT and TIME_NAME.search(name.casefold()):
            example = shown(table.cells(column)[0])
            return f"{table.title(column)} holds {example}. Times should look like 2024-03-15 10:30:00.25."
    return f"no column of times was found. {found_columns(table)}"


def _move_readings(rows: Rows, kept: arrow.Mask) -> None:
    """Move slow channels' readings from rows that are left out to the next sample, in place."""
    dropped, samples = np.flatnonzero(~kept), np.flatnonzero(kept)
    if not len(samples):
        return
    target = samples[np.minimum(np.searchsorted(samples, dropped), len(samples) - 1)]
    near = np.abs(rows.stamps[target] - rows.stamps[dropped]) <= NEARBY_S
    for values in rows.samples.T[3:]:
        moved = near & np.isfinite(values[dropped]) & np.isnan(values[target])
        values[target[moved]] = values[dropped[moved]]
