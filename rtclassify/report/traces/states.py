"""One tag's decisions, at whatever resolution is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints
from rtclassify.budgets.bouts import Bouts, adjoins, find_bouts
from rtclassify.decisions import Decisions


class StateBins(NamedTuple):
    """Bins that hold no step are left out. A bin is one step where they are fine enough."""

    start: Floats
    end: Floats
    state: Ints
    """The commonest."""
    coarse_state: Ints
    """The commonest under water, or -1."""
    probs: Floats


@dataclass(frozen=True)
class StateTrack:
    step_s: float
    time: Floats
    state: NDArray[np.int16]
    coarse_state: NDArray[np.int16]
    probs: NDArray[np.float32]
    log_density: NDArray[np.float32]

    @classmethod
    def of(cls, decisions: Decisions, step_s: float) -> "StateTrack":
        states = (own.astype(np.int16) for own in (decisions.state, decisions.coarse_state))
        numbers = (own.astype(np.float32) for own in (decisions.probs, decisions.log_density))
        return cls(step_s, decisions.time.copy(), *states, *numbers)  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: Sequence["StateTrack"]) -> "StateTrack":
        whole = cls(parts[0].step_s, *map(np.concatenate, zip(*(own._columns for own in parts), strict=True)))
        return whole.take(np.argsort(whole.time, kind="stable")) if (np.diff(whole.time) < 0).any() else whole

    @property
    def _columns(self) -> tuple[NDArray[Any], ...]:
        return self.time, self.state, self.coarse_state, self.probs, self.log_density

    def take(self, rows: slice | NDArray[Any]) -> "StateTrack":
        return StateTrack(self.step_s, *(column[rows] for column in self._columns))

    def between(self, start: float, end: float) -> "StateTrack":
        return self.take(slice(*np.searchsorted(self.time, (start, end))))

    def merged(self, new_state: Ints) -> "StateTrack":
        """With each state replaced by its entry in `new_state`."""
        probs = self.probs @ np.eye(new_state.max() + 1, dtype=np.float32)[new_state]
        return replace(self, state=new_state.astype(np.int16)[self.state], probs=probs)

    def with_whole_dives(self) -> "StateTrack":
        """Each dive is of one kind: the kind that it was taken for by its end."""
        under = self.coarse_state >= 0
        lasts = np.flatnonzero(under & ~np.append(under[1:], False))
        kinds = self.coarse_state.copy()
        kinds[under] = kinds[lasts[np.searchsorted(lasts, np.flatnonzero(under))]]
        return replace(self, coarse_state=kinds)

    @cached_property
    def bouts(self) -> Bouts:
        return find_bouts(self.time, self.state.astype(np.int64), self.step_s)

    def binned(self, start: float, end: float, bins: int) -> StateBins:
        own, bin_s = self.between(start - self.step_s, end), (end - start) / bins
        firsts = np.flatnonzero(np.diff(np.floor(own.time / bin_s), prepend=-np.inf))
        counts = np.diff(firsts, append=len(own.time))
        starts, lasts = own.time[firsts], own.time[firsts + counts - 1]
        following = np.append(starts[1:], np.inf)
        surfaces = (own.coarse_state[firsts + counts - 1] >= 0) & np.roll(own.coarse_state[firsts] < 0, -1)
        bin_of = np.repeat(np.arange(len(firsts)), counts)
        return StateBins(
            start=starts,
            end=np.where(adjoins(following - lasts, self.step_s, surfaces), following, lasts + self.step_s),
            state=commonest(own.state, bin_of, len(firsts)),
            coarse_state=commonest(own.coarse_state, bin_of, len(firsts)),
            probs=np.add.reduceat(own.probs, firsts) / counts[:, None],
        )


def commonest(values: NDArray[np.int16], bin_of: Ints, bins: int) -> Ints:
    """Of those that are not negative; -1 if there is none."""
    kinds = int(values.max(initial=0)) + 2
    counts = np.bincount(bin_of * kinds + values + 1, minlength=bins * kinds).reshape(bins, kinds)
    counts[:, 0] = 0
    return np.asarray(counts.argmax(axis=1) - 1)
