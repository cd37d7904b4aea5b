"""Holds back a counter's decisions until it is known whether it was worn."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Block, Floats
from rtclassify.budgets.sleep import SPIKE_S, unworn
from rtclassify.decisions import Decisions
from rtclassify.model.model import Model
from rtclassify.pipeline.inputs import available_features

Judged = tuple[Decisions, NDArray[np.bool_]]
"""With which of them are of worn time."""


class Wear:
    """One series', by the rule that the model was fitted with."""

    def __init__(self, model: Model, first: Block) -> None:
        least_s, feature = model.details.get("unworn_s"), model.features[0]
        ready_made = available_features(model.source, first.channels)[1]
        self._channel = feature.name if ready_made else next(iter(feature.signals), "")
        self._least_s = least_s if least_s and self._channel in first.channels else 0.0
        self._step_s = model.step_s
        self._epoch_s = model.step_s if ready_made or not first.rate else 1 / first.rate
        self._reach_s = 2 * (self._least_s + SPIKE_S)
        """Counts further than this from a step have no say in it."""
        self._times, self._counts = np.empty(0), np.empty(0)
        self._held: deque[Decisions] = deque()
        self.unworn_s = 0.0

    def push(self, block: Block | None, decisions: Decisions) -> Iterator[Judged]:
        """No block ends the series."""
        if not self._least_s:
            yield decisions, np.ones(len(decisions), bool)
            return
        if block is not None:
            self._add(block)
        self._held.append(decisions)
        settled = np.inf if block is None else self._times[-1] - self._reach_s
        while self._held and not np.any(self._held[0].time > settled):
            out = self._held.popleft()
            off = self._is_off(out.time) if len(out) else np.zeros(0, bool)
            self.unworn_s += float(off.sum()) * self._step_s
            yield out, ~off

    def _add(self, block: Block) -> None:
        times = block.row_times()
        if times is None:
            start = self._times[-1] + self._epoch_s if len(self._times) else 0.0
            times = start + np.arange(len(block)) * self._epoch_s
        known = self._channel in block.channels
        counts = (
            block.samples[:, block.channels.index(self._channel)] if known else np.full(len(block), np.nan)
        )
        self._times, self._counts = np.append(self._times, times), np.append(self._counts, counts)
        onward = self._times > np.maximum.accumulate(np.append(-np.inf, self._times[:-1]))
        self._times, self._counts = self._times[onward], self._counts[onward]

    def _is_off(self, steps: Floats) -> NDArray[np.bool_]:
        """Also forgets the counts that no later step depends on."""
        stretch = np.cumsum(np.diff(self._times, prepend=-np.inf) > 1.5 * self._epoch_s, dtype=np.int64)
        off = unworn(self._counts, stretch, self._epoch_s, self._least_s)
        off = off[np.maximum(np.searchsorted(self._times, steps + 0.49 * self._step_s, "right") - 1, 0)]
        first = int(np.searchsorted(self._times, steps[-1] - self._reach_s))
        self._times, self._counts = self._times[first:], self._counts[first:]
        return off
