"""Tables of decisions, as `classify` and `export` write them, read back."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints
from rtclassify.budgets.bouts import surface_among
from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import clean_label
from rtclassify.recordings.files.discovery import default_tags, single_source
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import find_tag, found_columns
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.side_tables import open_side_table
from rtclassify.recordings.times.time_columns import TimeReader, find_time

MAX_STATES = 1000


@dataclass(frozen=True)
class DecisionTable:
    dated: bool
    states: list[str]
    """Those with a probability column, in that order, and then any others."""
    tags: dict[str, tuple[Floats, Ints]]
    """Each tag's times, in order and without repeats, and its states."""
    surface: int


def read_decision_table(path: str | Path, options: ReadOptions) -> DecisionTable:
    source = single_source(path)
    table, notes = open_side_table(source, options)
    state_column, tag_column = table.find("state"), find_tag(table)
    others = {i for i, name in enumerate(table.names) if name.lower().startswith("p_")}
    plan = find_time(table, others, fast=False)
    if table.find("last_state") is not None and table.find("observed") is not None:
        raise InputError(f"{table.name} has periods, not decisions. Give budget the state directory instead.")
    if state_column is None or plan is None or table.find("end") is not None:
        raise InputError(
            f"{table.name} needs the columns 'time' and 'state', with a row for each step, as classify and "
            f"export write them. {found_columns(table)}"
        )
    states = {clean_label(table.names[i][2:]): place for place, i in enumerate(sorted(others))}
    tags = {} if tag_column is not None else {default_tags([source])[0]: 0}
    reader, parts = TimeReader(table, plan, options), defaultdict(list)
    for batch in table.read(sorted({*plan.columns, state_column, tag_column or 0}), (), notes):
        time, state = reader.read(batch)[0], _indices(batch, state_column, states)
        tag = np.zeros_like(state) if tag_column is None else _indices(batch, tag_column, tags)
        if len(states) > MAX_STATES:
            raise InputError(f"{table.name} has more than {MAX_STATES} states. Is it the right file?")
        named = (state >= 0) & (tag >= 0)
        notes.count_bad(batch.lines, named & np.isnan(time), partial(reader.explain, batch))
        notes.count_bad(batch.lines, ~named & ~np.isnan(time), lambda _: "it has no tag or no state.")
        good = named & ~np.isnan(time)
        for index in np.unique(tag[good]).tolist():
            rows = good & (tag == index)
            parts[index].append((time[rows], state[rows]))
    notes.check_spellings(states)
    notes.finish()
    series = {name: _in_order(name, parts[index], notes) for name, index in tags.items() if index in parts}
    surface = surface_among(list(states), table.find("coarse_state") is not None)
    return DecisionTable(plan.dated, list(states), series, surface)


def _indices(batch: Batch, column: int, known: dict[str, int]) -> Ints:
    """Each row's place among `known`, which gains the names that it lacks; -1 for a blank."""

    def place(cell: str) -> int:
        name = clean_label(cell)
        return known.setdefault(name, len(known)) if name else -1

    return arrow.map_distinct(arrow.filled(batch.columns[column]), place, np.int64)


def _in_order(tag: str, parts: list[tuple[Floats, Ints]], notes: Notes) -> tuple[Floats, Ints]:
    time, state = map(np.concatenate, zip(*parts, strict=True))
    distinct, first = np.unique(time, return_index=True)
    if repeats := len(time) - len(distinct):
        raise InputError(
            f"{notes.name}: {repeats:,} of the rows of {shown(tag)} have the time of another. Remove rows "
            "that stand twice. If a spreadsheet has rounded the times, use the file as it was first written."
        )
    return distinct, state[first]


def usual_step_s(time: Floats, at_surface: NDArray[np.bool_]) -> float | None:
    """The spacing of neighbouring rows, whatever the gaps; None for a single row."""
    if len(time) < 2:
        return None
    even = at_surface[1:] == at_surface[:-1]  # a dive begins and ends between steps
    spacings = np.diff(time)[even] if even.any() else np.diff(time)
    short = np.quantile(spacings, 0.1, method="lower")
    return round(float(spacings[np.abs(spacings - short) <= short / 4].mean()), 6)
