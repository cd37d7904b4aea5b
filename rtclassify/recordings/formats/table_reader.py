"""The one reader for recordings that are tables, whoever made them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np
import pyarrow as pa

from rtclassify.blocks import ACCELERATION, ACTIVITY, DEPTH, GYRO, LABEL, MAGNETOMETER, SENSOR_CHANNELS, Ints
from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import Kind, clean_label, clean_text
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.formats.axis_files import join_axes
from rtclassify.recordings.formats.bursts import AcrossColumns, Bursts, find_bursts
from rtclassify.recordings.formats.nameless import EOBS, actiware_counts, with_known_names
from rtclassify.recordings.formats.table_times import plan_time, stated_start
from rtclassify.recordings.gravity import GravityCheck
from rtclassify.recordings.notes import Notes, listed
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.tables.columns import (
    NoAcceleration,
    chosen_columns,
    find_columns,
    found_columns,
    wordy_axes,
)
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.names import split_unit
from rtclassify.recordings.tables.preamble import read_preamble
from rtclassify.recordings.tables.table import open_table
from rtclassify.recordings.times.time_columns import TimeReader
from rtclassify.recordings.times.zones import chosen_zone
from rtclassify.recordings.units import (
    PER_G,
    Scale,
    acceleration_unit,
    check_depth,
    to_our_unit,
    unit_factor,
)

EOBS_SCALE = Scale(per_g=512.0, zero=2048.0)
MIN_TOTALLED_ROWS = 10
NEARBY_S = 2.0  # how far a reading on a row of its own may move to join a sample


def read_table(source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> Iterator[Rows]:
    return TableReader(source, tag, options, notes).rows()


class TableReader:
    def __init__(self, source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> None:
        table = open_table(source, options, notes)
        table, self.preamble = with_known_names(table, read_preamble(table.preamble))
        self.table = join_axes(source, table, self.preamble, options, notes)
        zone = chosen_zone(self.preamble.zone, options.timezone, notes)
        options = msgspec.structs.replace(options, timezone=zone)
        self.tag, self.options, self.notes = tag, options, notes
        self.bursts = self._find_bursts()
        in_bursts = self.bursts.columns if self.bursts else ()
        self.columns = find_columns(self.table, self.preamble, options, notes, in_bursts)
        roles = self.columns.roles
        self.axes = 3 if self.bursts else sum(axis in roles for axis in ACCELERATION)
        self.has_acceleration = self.axes >= 2
        if not (self.has_acceleration or ACTIVITY in roles) and (
            counts := actiware_counts(self.table, notes)
        ):
            roles[ACTIVITY] = counts
        self.channels = {channel: roles[channel] for channel in SENSOR_CHANNELS if channel in roles}
        self.text = {LABEL: roles[LABEL]} if LABEL in roles else {}
        self.tag_column = roles.get("tag")
        self.is_features = self._add_further_columns()
        self.start, self.start_dated = stated_start(self.table, self.preamble, options, notes)
        self.plan = plan_time(
            self.table,
            self.columns,
            self.preamble,
            options,
            notes,
            taken=self.columns.taken | set(self.channels.values()),
            start=self.start if self.start_dated else None,
            fast=self.has_acceleration and not self.bursts,
            optional=self.is_features or bool(self.bursts),
        )
        self.times = self.plan and TimeReader(self.table, self.plan, options, self.preamble.date_order)
        self.gravity = GravityCheck(options.units, self._declared_scale(), self.columns.gravity_free, notes)
        notes.stated_rate = self.preamble.rate
        notes.unitless = {
            c for c in (*MAGNETOMETER, *GYRO) if not unit_factor(c[0], self.columns.units.get(c, ""))
        }
        notes.names_tags = self.tag_column is not None

    def _find_bursts(self) -> Bursts | None:
        table, options = self.table, self.options
        bursts = find_bursts(table)
        if bursts is None:
            return None
        if isinstance(bursts.layout, AcrossColumns):
            is_chosen = chosen_columns(table, options).roles.keys() & {*ACCELERATION, ACTIVITY}
            if is_chosen or (options.features and all(table.find(f) is not None for f in options.features)):
                return None
        if bursts.rate is None and not (options.rate or self.preamble.rate):
            raise InputError(
                f"{table.name} has a burst in each row ({bursts.describe(table)}), but not their rate. "
                "Pass --rate HZ with the rate within a burst."
            )
        return bursts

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
                "If they are there, pass --columns ax=NAME,ay=NAME,az=NAME, with names or column numbers. "
                "Other numbers can be used by a recipe whose features have their columns' names."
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

    def _declared_scale(self) -> Scale | None:
        if self.preamble.vendor == EOBS or (self.bursts and self.bursts.is_eobs):
            if self.options.units is None:
                self.notes.warn(
                    "calibration",
                    "e-obs counts were converted as (count - 2048) / 512, though each tag differs. If you "
                    "know this tag's counts per g and its count at 0 g, pass them as in --units 512@2048.",
                )
            return EOBS_SCALE
        axis = next((axis for axis in ACCELERATION if axis in self.columns.units), "")
        name = split_unit(self.table.names[self.bursts.columns[0]])[1] if self.bursts else ""
        unit = acceleration_unit(self.columns.units.get(axis, name))
        per_g = PER_G[unit] if unit else self.preamble.counts_per_g
        return Scale(per_g) if per_g else None

    def rows(self) -> Iterator[Rows]:
        as_text = {*self.text.values(), *([] if self.tag_column is None else [self.tag_column])}
        numeric = {*self.channels.values(), *(self.plan.numbers if self.plan else ())}
        if self.bursts and isinstance(self.bursts.layout, AcrossColumns):
            numeric |= set(self.bursts.columns)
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
        dated = self.plan.dated if self.plan else self.start_dated
        rows = Rows(self.tag, tuple(self.channels), samples, stamps, batch.lines, dated, not self.plan, text)
        if self.bursts:
            rate = self.options.rate or self.preamble.rate or math.nan
            rows = replace(rows, rate_applied=self.bursts.rate is None or not self.plan)
            rows, origin = self.bursts.expand(self.table, batch, rows, rate, self.notes)
            kept = np.isfinite(rows.stamps) | bool(self.options.rate and not rows.rate_applied)
        else:
            origin, kept = np.arange(count), ~unreadable & self._is_sample(batch, rows)
            if self.has_acceleration and count > MIN_TOTALLED_ROWS and kept[-1] and _ends_in_totals(rows):
                kept[-1] = False
                self.notes.count_bad(
                    batch.lines, origin == count - 1, lambda _: "skipped, as a row of totals"
                )
        if not kept.all():
            rows, origin = rows[kept], origin[kept]
        if self.has_acceleration and len(rows):
            self.gravity.to_g(rows.samples[:, : self.axes])
        return _with_third_axis(rows) if self.axes == 2 else rows, origin

    def _is_sample(self, batch: Batch, rows: Rows) -> arrow.Mask:
        """Tell missing samples, which keep their place, from empty rows, events and position fixes."""
        main = rows.samples[:, : self.axes] if self.has_acceleration else rows.samples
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
        _move_readings(rows, kept, self.axes)
        return kept

    def _describe(self, used: set[int]) -> None:
        table, facts = self.table, self.notes.facts
        vendor = self.preamble.vendor
        if self.bursts:
            vendor = "Movebank bursts" if self.bursts.is_eobs else "bursts, one a row"
        elif self.is_features:
            vendor = "ready-made features"
        facts["Format"] = f"{vendor}, as {table.form}" if vendor else table.form
        named = {
            **self.channels,
            **self.text,
            **({} if self.tag_column is None else {"tag": self.tag_column}),
        }
        sources = [self.bursts.describe(table)] if self.bursts else []
        sources += [n if table.names[i] == n else f"{n} = {table.title(i)}" for n, i in named.items()]
        facts["Columns"] = ", ".join(sources)
        if unused := listed([name for i, name in enumerate(table.names) if i not in used]):
            facts["Not used"] = unused
        self.notes.timeless = not self.times and not math.isfinite(self.start)
        facts["Time"] = "not in the file" if self.notes.timeless else "counted from the start in the header"
        if self.bursts and not self.times:
            facts["Time"] = "not in the file, so each row is a burst of its own, set a minute or more apart"


def _with_third_axis(rows: Rows) -> Rows:
    """A blank one, as a tag with an axis turned off would give."""
    place = next(i for i, axis in enumerate(ACCELERATION) if axis not in rows.channels)
    samples = np.insert(rows.samples, place, np.nan, axis=1)
    return replace(rows, channels=(*ACCELERATION, *rows.channels[2:]), samples=samples)


def _ends_in_totals(rows: Rows) -> bool:
    """Whether the last row lacks the time that those before it have, and dwarfs their acceleration."""
    stamps, sizes = (
        rows.stamps[-MIN_TOTALLED_ROWS:],
        np.abs(rows.samples[-MIN_TOTALLED_ROWS:, :3]).sum(axis=1),
    )
    untimed = np.isnan(stamps[-1]) and np.isfinite(stamps[:-1]).all()
    return bool(untimed and sizes[-1] > MIN_TOTALLED_ROWS / 2 * sizes[:-1].max())


def _move_readings(rows: Rows, kept: arrow.Mask, axes: int) -> None:
    """Move slow channels' readings from rows that are left out to the next sample, in place."""
    dropped, samples = np.flatnonzero(~kept), np.flatnonzero(kept)
    if not len(samples):
        return
    target = samples[np.minimum(np.searchsorted(samples, dropped), len(samples) - 1)]
    near = np.abs(rows.stamps[target] - rows.stamps[dropped]) <= NEARBY_S
    for values in rows.samples.T[axes:]:
        moved = near & np.isfinite(values[dropped]) & np.isnan(values[target])
        values[target[moved]] = values[dropped[moved]]
