"""Time budgets: bouts summed over days, hours or a whole record."""

import datetime
import math
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.budgets.bouts import Bouts, ratio
from rtclassify.clocktime import DAY_S
from rtclassify.systems import moment_at

UNOBSERVED = "unobserved"


class Budget(NamedTuple):
    """Period i runs from `edges[i]` to `edges[i + 1]`. The other arrays are periods x states.

    A bout that crosses an edge is cut there, and counts in both periods.
    """

    edges: Floats
    seconds: Floats
    bouts: Ints | Floats
    """NaN, as is `longest_s`, where some of the time is known only as a share."""
    longest_s: Floats
    odba_sum: Floats
    odba_steps: Floats

    @property
    def unobserved_s(self) -> Floats:
        missing: Floats = np.diff(self.edges) - self.seconds.sum(axis=1)
        return missing.round(3).clip(min=0.0)

    @property
    def mean_bout_s(self) -> Floats:
        return ratio(self.seconds, self.bouts)

    @property
    def mean_odba(self) -> Floats:
        """Over each bout whole, weighted by its time in the period."""
        return ratio(self.odba_sum, self.odba_steps)

    def plus(self, other: "Budget") -> "Budget":
        """With further bouts over the same periods, which may know only the first of the states."""
        missing = ((0, 0), (0, self.seconds.shape[1] - other.seconds.shape[1]))
        more = Budget._make([other.edges, *(np.pad(column, missing) for column in other[1:])])
        return Budget(
            self.edges,
            self.seconds + more.seconds,
            self.bouts + more.bouts,
            np.maximum(self.longest_s, more.longest_s),
            self.odba_sum + more.odba_sum,
            self.odba_steps + more.odba_steps,
        )

    def until(self, end: float) -> "Budget":
        """Cut off at a time that no bout outlasts."""
        periods = max(int(np.searchsorted(self.edges, end)), 1)
        edges = np.minimum(self.edges[: periods + 1], end)
        return Budget._make([edges, *(column[:periods] for column in self[1:])])


def cut_at(start: Floats, end: Floats, edges: Floats) -> tuple[Ints, Ints, Floats]:
    """For each piece into which the edges cut some spans: its span, its period and its seconds."""
    slack_s = 1e-5  # Unix seconds are rounded, so a span that ends on an edge can seem to cross it.
    first = np.maximum(np.searchsorted(edges, start + slack_s) - 1, 0)
    pieces = np.maximum(np.minimum(np.searchsorted(edges, end - slack_s), len(edges) - 1) - first, 0)
    span = np.repeat(np.arange(len(pieces)), pieces)
    period = first[span] + np.arange(len(span)) - (np.cumsum(pieces) - pieces)[span]
    return span, period, np.minimum(end[span], edges[period + 1]) - np.maximum(start[span], edges[period])


def time_budget(bouts: Bouts, state_count: int, edges: Floats | None = None) -> Budget:
    """By default over one period, from the first bout to the last."""
    if edges is None:
        edges = np.array([bouts.start.min(), bouts.end.max()] if len(bouts.start) else [0.0, 0.0])
    periods = len(edges) - 1
    bout, period, seconds = cut_at(bouts.start, bouts.end, edges)
    share, cell = seconds / bouts.duration_s[bout], (period, bouts.state[bout])

    def gathered(values: Floats, how: np.ufunc = np.add) -> Floats:
        table = np.zeros((periods, state_count))
        how.at(table, cell, values)
        return table

    return Budget(
        edges,
        gathered(seconds),
        gathered(np.ones(len(bout))).astype(np.int64),
        gathered(seconds, np.maximum),
        gathered(share * bouts.odba_sum[bout]),
        gathered(share * bouts.odba_steps[bout]),
    )


def period_edges(start: float, end: float, period_s: int, zone: datetime.tzinfo = datetime.UTC) -> Floats:
    """`start`, each local midnight (for DAY_S) or full hour (for HOUR_S) after it, and `end`."""
    first = moment_at(start, zone).replace(minute=0, second=0, microsecond=0)
    counts = range(1, math.ceil((end - start) / period_s) + 2)
    if period_s == DAY_S:  # On the wall clock, so that a day may last 23 or 25 hours.
        inner = [(first.replace(hour=0) + datetime.timedelta(days=count)).timestamp() for count in counts]
    else:
        inner = [first.timestamp() + count * period_s for count in counts]
    return np.unique([start, *(edge for edge in inner if start < edge < end), end])
