"""The tables of `rtclassify budget`, from a state directory or a file of decisions."""

import datetime
import fnmatch
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rtclassify import budgets
from rtclassify.blocks import Floats
from rtclassify.budgets import UNOBSERVED, Bouts, Budget
from rtclassify.errors import InputError
from rtclassify.recordings.decision_tables import read_decision_table, usual_step_s
from rtclassify.recordings.notes import listed
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.output import Column, format_times
from rtclassify.station.export import choose_tags
from rtclassify.station.records import format_duration
from rtclassify.station.storage.history import open_history
from rtclassify.station.stored_bouts import StoredBouts
from rtclassify.wire.fields import fit_as_tag

MAX_PERIODS = 100_000


@dataclass(frozen=True)
class Series:
    """At least one bout of one tag."""

    tag: str
    dated: bool
    states: list[str]
    bouts: Bouts

    def budget(self, period_s: int | None, zone: datetime.tzinfo) -> Budget:
        edges = None
        if period_s is not None:
            start, end = float(self.bouts.start.min()), float(self.bouts.end.max())
            if end - start > MAX_PERIODS * period_s:
                raise InputError(
                    f"The times of {self.tag!r} span {format_duration(end - start)}. If some are wrong, "
                    "leave them out with --start and --end."
                )
            edges = budgets.period_edges(start, end, period_s, zone if self.dated else datetime.UTC)
        return budgets.time_budget(self.bouts, len(self.states), edges)


def from_station(state_dir: Path, patterns: list[str], start: float, end: float) -> Iterator[Series]:
    with open_history(state_dir) as history:
        for tag in choose_tags(history, patterns) or history.tags():
            for dated, parts in itertools.groupby(
                history.decisions(tag, start, end), lambda part: part.dated
            ):
                stream = StoredBouts(parts)
                bouts = budgets.concatenate(list(stream))
                yield Series(tag, dated, stream.states, bouts)


def from_file(
    path: Path, patterns: list[str], start: float, end: float, step_s: float | None, options: ReadOptions
) -> Iterator[Series]:
    table = read_decision_table(path, options)
    steps = {tag: step_s or usual_step_s(time) for tag, (time, _) in table.tags.items()}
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
            bouts = budgets.find_bouts(time[wanted], state[wanted], own_step_s)
            yield Series(tag, table.dated, table.states, bouts)


def bout_columns(series: Series) -> dict[str, Column]:
    bouts = series.bouts
    return {
        "tag": series.tag,
        "start": format_times(bouts.start, series.dated),
        "end": format_times(bouts.end, series.dated),
        "state": np.array(series.states, dtype=object)[bouts.state],
        "seconds": bouts.duration_s.round(3),
        "mean_odba": bouts.mean_odba.round(6),
    }


def budget_columns(series: Series, budget: Budget) -> dict[str, Column]:
    """A row for each period and state, and one more for the period's unobserved time."""
    periods, names = len(budget.seconds), [*series.states, UNOBSERVED]

    def rows(values: Floats, digits: int) -> Floats:
        return np.column_stack([values, np.full(periods, np.nan)]).round(digits).ravel()

    seconds = np.column_stack([budget.seconds, budget.unobserved_s])
    return {
        "tag": series.tag,
        "start": format_times(budget.edges[:-1].repeat(len(names)), series.dated),
        "end": format_times(budget.edges[1:].repeat(len(names)), series.dated),
        "state": names * periods,
        "seconds": seconds.round(3).ravel(),
        "share": (seconds / np.diff(budget.edges)[:, None]).round(6).ravel(),
        "share_of_observed": rows(budgets.ratio(budget.seconds, budget.seconds.sum(1, keepdims=True)), 6),
        "bouts": rows(budget.bouts.astype(np.float64), 0),
        "mean_bout_s": rows(budget.mean_bout_s, 3),
        "longest_bout_s": rows(np.where(budget.bouts > 0, budget.longest_s, np.nan), 3),
        "mean_odba": rows(budget.mean_odba, 6),
    }


def print_budgets(found: Iterable[Series], period_s: int | None, zone: datetime.tzinfo) -> None:
    console = Console()
    for series in found:
        budget = series.budget(period_s, zone)
        table = Table("from", "state", box=None, pad_edge=False)
        for heading in ("time", "share", "bouts", "mean bout", "longest", "ODBA (g)"):
            table.add_column(heading, justify="right")
        for period, (start, end) in enumerate(itertools.pairwise(budget.edges.tolist())):
            moment = datetime.datetime.fromtimestamp(start, zone)
            label = f"{moment:%Y-%m-%d %H:%M}" if series.dated else f"{start:.0f} s"
            names, times = (
                [*series.states, UNOBSERVED],
                [*budget.seconds[period], budget.unobserved_s[period]],
            )
            for state, (name, seconds) in enumerate(zip(names, times, strict=True)):
                cells = [format_duration(seconds), f"{seconds / (end - start):.1%}"]
                if state < len(series.states) and budget.bouts[period, state]:
                    cells += _bout_cells(budget, (period, state))
                table.add_row("" if state else label, Text(fit_as_tag(name)), *cells)
        console.print(Text(fit_as_tag(series.tag), "bold") + Text(f" ({zone})" * series.dated, "not bold"))
        console.print(table, "")


def _bout_cells(budget: Budget, cell: tuple[int, int]) -> list[str]:
    odba = budget.mean_odba[cell]
    lengths = map(format_duration, (budget.mean_bout_s[cell], budget.longest_s[cell]))
    return [str(budget.bouts[cell]), *lengths, "" if math.isnan(odba) else f"{odba:.3f}"]
