"""Time in each state that is known only as a share of a period. It has no bouts."""

from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.budgets.bouts import Bouts, ratio
from rtclassify.budgets.periods import Budget, cut_at, time_budget

FINEST_SHARE = 1 / 120  # of a period that a tag can call observed


class Shares(NamedTuple):
    start: Floats
    end: Floats
    seconds: Floats
    """Periods x states."""

    def budget(self, state_count: int, edges: Floats) -> Budget:
        """A period that crosses an edge is divided in proportion. Its states' bouts are unknown, so NaN."""
        own, period, inside_s = cut_at(self.start, self.end, edges)
        seconds = np.zeros((len(edges) - 1, state_count))
        parts = self.seconds[own] * (inside_s / (self.end - self.start)[own])[:, None]
        np.add.at(seconds[:, : parts.shape[1]], period, parts)
        unknown, none = np.where(seconds > 0, np.nan, 0.0), np.zeros_like(seconds)
        return Budget(edges, seconds, unknown, unknown, none, none)

    def beyond(self, bouts: Bouts, state_count: int) -> "Shares":
        """What is left once the time is taken out that is known decision by decision."""
        edges = np.unique([self.start, self.end])
        sums = np.pad(time_budget(bouts, state_count, edges).seconds.cumsum(axis=0), ((1, 0), (0, 0)))
        known = sums[np.searchsorted(edges, self.end)] - sums[np.searchsorted(edges, self.start)]
        told = np.pad(self.seconds, ((0, 0), (0, state_count - self.seconds.shape[1])))
        left, left_s = (told - known).clip(min=0), told.sum(axis=1) - known.sum(axis=1)
        left_s[known.any(axis=1) & (left_s < FINEST_SHARE * (self.end - self.start))] = 0
        return self._replace(seconds=left * np.nan_to_num(ratio(left_s, left.sum(axis=1)))[:, None])
