"""Each tag's bouts, from a file of decisions and as a table."""

import datetime
import fnmatch
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtclassify.budgets.bouts import Bouts, find_bouts
from rtclassify.budgets.decision_tables import read_decision_table, usual_step_s
from rtclassify.budgets.periods import Budget, period_edges, time_budget
from rtclassify.budgets.shares import Shares
from rtclassify.clocktime import format_duration
from rtclassify.errors import InputError
from rtclassify.recordings.notes import listed
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.output import Column, format_times

MAX_PERIODS = 100_000


@dataclass(frozen=True)
class TagBouts:
    """At least one bout of one tag, or one period that it has summarised."""

    tag: str
    dated: bool
    states: list[str]
    bouts: Bouts
    shares: Sequence[Shares] = ()

    def budget(self, period_s: int | None, zone: datetime.tzinfo) -> Budget:
        parts: list[Bouts | Shares] = [self.bouts, *self.shares]
        start = float(np.concatenate([part.start for part in parts]).min())
        end = float(np.concatenate([part.end for part in parts]).max())
        edges = np.array([start, end])
        if period_s is not None:
            if end - start > MAX_PERIODS * period_s:
                raise InputError(
                    f"The times of {self.tag!r} span {format_duration(end - start)}. If some are wrong, "
                    "leave them out with --start and --end."
                )
            edges = period_edges(start, end, period_s, zone if self.dated else datetime.UTC)
        budget = time_budget(self.bouts, len(self.states), edges)
        for shares in self.shares:
            budget = budget.plus(shares.budget(len(self.states), edges))
        return budget


def from_file(
    path: Path, patterns: list[str], start: float, end: float, step_s: float | None, options: ReadOptions
) -> Iterator[TagBouts]:
    table = read_decision_table(path, options)
    steps = {
        tag: step_s or usual_step_s(time, state == table.surface) for tag, (time, state) in table.tags.items()
    }
    any_step_s = next(filter(None, steps.values()), None)
    chosen = set() if patterns else set(table.tags)
    for pattern in patterns:
        if not (found := [pattern] if pattern in table.tags else fnmatch.filter(table.tags, pattern)):
            raise InputError(f"{path} has no tag {pattern!r}, only {listed(sorted(table.tags), 10)}.")
        chosen.update(found)
    for tag in sorted(chosen):
        time, state = table.tags[tag]
        if (own_step_s := steps[tag] or any_step_s) is None:
            raise InputError(f"{path} has too few rows to show how long a step lasts. Pass --step SECONDS.")
        if (wanted := (time >= start) & (time < end)).any():
            bouts = find_bouts(time[wanted], state[wanted], own_step_s, surface=table.surface)
            yield TagBouts(tag, table.dated, table.states, bouts)


def bout_columns(series: TagBouts) -> dict[str, Column]:
    bouts = series.bouts
    return {
        "tag": series.tag,
        "start": format_times(bouts.start, series.dated),
        "end": format_times(bouts.end, series.dated),
        "state": np.array(series.states, dtype=object)[bouts.state],
        "seconds": bouts.duration_s.round(3),
        "mean_odba": bouts.mean_odba.round(6),
    }
