"""Where a step ends, and so what a bout and a gap are. Time without a decision belongs to no state."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.decisions import SURFACE

NO_SURFACE = -1


def adjoins(elapsed_s: Any, step_s: float, surfaces: Any) -> Any:
    """Whether a step ends where the next begins, `elapsed_s` after it. If not, it lasts `step_s`.

    Steps are not always evenly spaced. A burst comes a little early or late, and a dive begins within the
    last step at the surface. If the next step `surfaces`, the last one under water takes the dive's tail,
    which was too short for a window. It takes numbers or arrays.
    """
    return (elapsed_s > 0) & (elapsed_s < step_s * (1.5 + 0.4999 * surfaces))


def surface_among(states: Sequence[str], two_level: bool) -> int:
    return states.index(SURFACE) if two_level and SURFACE in states else NO_SURFACE


class Bouts(NamedTuple):
    """Unbroken runs of one state. Each array has an entry for each bout."""

    start: Floats
    end: Floats
    state: Ints
    odba_sum: Floats
    odba_steps: Ints
    """How many steps had an ODBA."""

    @property
    def duration_s(self) -> Floats:
        return self.end - self.start

    @property
    def mean_odba(self) -> Floats:
        return ratio(self.odba_sum, self.odba_steps)

    def take(self, index: slice) -> "Bouts":
        return Bouts._make(column[index] for column in self)


def ratio(above: Floats, below: Floats | Ints) -> Floats:
    """NaN where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.nan)


def find_bouts(
    time: Floats, state: Ints, step_s: float, odba: Floats | None = None, surface: int = NO_SURFACE
) -> Bouts:
    """From one tag's decisions in order of time. A missing step ends a bout."""
    odba = np.full(len(time), np.nan) if odba is None else odba.astype(np.float64)
    known = np.isfinite(odba)
    steps = Bouts(
        time, time + step_s, state.astype(np.int64), np.where(known, odba, 0.0), known.astype(np.int64)
    )
    return _merge(steps, step_s, surface)


def _merge(runs: Bouts, step_s: float, surface: int) -> Bouts:
    if not len(runs.start):
        return runs
    changes = runs.state[1:] != runs.state[:-1]
    joined = adjoins(runs.start[1:] - runs.end[:-1] + step_s, step_s, changes & (runs.state[1:] == surface))
    breaks, ends = changes | ~joined, np.append(np.where(joined, runs.start[1:], runs.end[:-1]), runs.end[-1])
    first, last = np.flatnonzero(np.append(True, breaks)), np.flatnonzero(np.append(breaks, True))
    sums = np.add.reduceat(runs.odba_sum, first), np.add.reduceat(runs.odba_steps, first)
    return Bouts(runs.start[first], ends[last], runs.state[first], *sums)


def concatenate(parts: Sequence[Bouts]) -> Bouts:
    return Bouts._make(map(np.concatenate, zip(*parts, strict=True)))


def whole_bouts(parts: Iterable[tuple[Bouts, float, int]]) -> Iterator[Bouts]:
    """Mends the bouts that were cut where a stream was. Each part comes with its step and surface."""
    unfinished: list[Bouts] = []
    for part, step_s, surface in parts:
        merged = _merge(concatenate([*unfinished, part]), step_s, surface)
        unfinished = [merged.take(slice(-1, None))]
        yield merged.take(slice(-1))
    yield from unfinished
