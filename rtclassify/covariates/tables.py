"""Tables of station-wide series, such as wind or tide: a time, then a column for each."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import CovariateReading
from rtclassify.covariates.series import Readings
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import find_tag, found_columns
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.side_tables import holds_day_numbers, open_side_table, read_whole, words_in
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.times.time_columns import TimePlan, TimeReader, find_time, plan_for


def read_covariate_table(path: str | Path, options: ReadOptions | None = None) -> list[CovariateReading]:
    """Every filled cell, oldest first. Columns that match a name in `options.keep` take that name."""
    options = options or ReadOptions()
    table, notes = open_side_table(path, options)
    plan = _plan_time(table)
    names = {i: name for i, name in enumerate(table.names) if name and i not in plan.columns}
    names |= {i: name for name in options.keep if (i := table.find(name)) in names and i is not None}
    batch = read_whole(table, [*plan.columns, *names], notes)
    if (tag := find_tag(table)) in names and len(set(words_in(batch, tag)) - {""}) > 1:
        raise InputError(
            f"{table.name} has values for several tags, but a covariate table applies to all alike. "
            "Put each tag's values in a column of its recording."
        )
    reader = TimeReader(table, plan, options)
    times, _ = reader.read(batch)
    notes.count_bad(batch.lines, np.isnan(times), lambda row: reader.explain(batch, row))
    readings = [
        CovariateReading(name, t, value)
        for column, name in names.items()
        for t, value in zip(times.tolist(), _values(table, batch, column, notes), strict=True)
        if math.isfinite(t) and value is not None
    ]
    if not readings:
        raise InputError(f"{table.name} has no covariates beside its times. {found_columns(table)}")
    notes.finish()
    return sorted(readings, key=lambda reading: reading.t)


def read_covariates(path: str | Path, names: Sequence[str], options: ReadOptions) -> Readings:
    """Of those names that the table has."""
    readings: Readings = {}
    for each in read_covariate_table(path, replace(options, keep=tuple(names))):
        if each.name in names:
            readings.setdefault(each.name, []).append((each.t, each.value))
    if not readings:
        raise InputError(
            f"{path} has no column named after a covariate ({', '.join(names) or 'none is used'})."
        )
    return readings


def _plan_time(table: Table) -> TimePlan:
    plan = find_time(table, set(), fast=False)
    if plan is None and Kind.DATE in table.kinds:
        return TimePlan(text=table.kinds.index(Kind.DATE))
    if plan and not plan.dated and holds_day_numbers(table, plan.columns[0]):
        plan = plan_for(table, plan.columns[0], fast=False, unit="days")
    if plan is None or (plan.text is not None and not plan.dated):
        raise InputError(
            f"{table.name} needs a column 'time' of dates and times, or seconds. {found_columns(table)}"
        )
    return plan


def _values(table: Table, batch: Batch, column: int, notes: Notes) -> list[float | str | None]:
    if table.settled_kind(column) is Kind.NUMBER:
        return [
            None if math.isnan(value) else value for value in table.numbers(batch, column, notes).tolist()
        ]
    return [word or None for word in words_in(batch, column)]
