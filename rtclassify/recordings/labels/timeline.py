"""One tag's labels, on its recording's clock."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints
from rtclassify.recordings.labels.spans import MAX_BURST_S, LabelledSpan
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.times.trimming import ROUNDING_S

NONE = -1
WHOLE_SECOND_S = 0.999  # how far a stamp that was rounded may be out
EARLY_S = 10.0  # an annotation may carry the time of the position that was fixed before its burst


class Timeline:
    """Bouts, each from its start up to its end. Where they overlap, the later start wins."""

    def __init__(self, bouts: list[LabelledSpan], notes: Notes) -> None:
        self.bouts = bouts
        self._edges = np.unique([(bout.start, bout.end) for bout in bouts])
        self._owners = np.full(len(self._edges) + 1, NONE)
        self._labels = np.array([*(bout.label for bout in bouts), ""], object)
        reaching = None
        for index, bout in sorted(enumerate(bouts), key=lambda each: (each[1].start, -each[1].end)):
            first, last = np.searchsorted(self._edges, (bout.start, bout.end), side="right")
            self._owners[first:last] = index
            if reaching and bout.start < reaching.end - ROUNDING_S and bout.label != reaching.label:
                both = f"{shown(reaching.label)} and {shown(bout.label)}"
                tiers = " Choose a tier with --label NAME." * (bout.series.tier != reaching.series.tier)
                notes.warn(
                    "overlap", f"labels overlap, such as {both}. The one that starts later is used.{tiers}"
                )
            reaching = reaching if reaching and reaching.end > bout.end else bout

    def owners(self, times: Floats, rate: float | None) -> Ints:
        """For each row, an index of `bouts`, or NONE."""
        return self._owners[np.searchsorted(self._edges, times + ROUNDING_S)]

    def labels(self, owners: Ints) -> NDArray[np.object_]:
        return self._labels[owners]

    def spans(self) -> list[tuple[float, float, str]]:
        """With overlaps resolved."""
        pieces = zip(self._edges[:-1].tolist(), self._edges[1:].tolist(), self._owners[1:-1], strict=True)
        return [(start, end, self._labels[owner]) for start, end, owner in pieces if owner != NONE]


@dataclass
class _Run:
    """The rows since the last gap."""

    start: float
    end: float
    burst_start: float = -math.inf
    """Of the latest run that followed a gap between bursts."""
    earliest: float = -math.inf
    """No label from before this reaches that burst."""


class OpenTimeline(Timeline):
    """Of a table without ends. A label lasts until the next, but never beyond its own burst."""

    def __init__(
        self, bouts: list[LabelledSpan], lasts: list[LabelledSpan], in_bursts: bool, notes: Notes
    ) -> None:
        super().__init__([*bouts, *lasts], notes)
        self._starts = np.array([*(bout.start for bout in self.bouts), math.nan])
        self._first_last, self._in_bursts = len(bouts), in_bursts
        self._run: _Run | None = None

    def owners(self, times: Floats, rate: float | None) -> Ints:
        owners, least_gap = super().owners(times, rate), max(1.0, 3 / rate if rate else 0.0)
        edges = np.flatnonzero(np.abs(np.diff(times)) > least_gap) + 1
        for own, rows in zip(np.split(owners, edges), np.split(times, edges), strict=True):
            run = self._follow(float(rows[0]), float(rows[-1]), least_gap)
            own[~self._reach(own, run)] = NONE
            if rows[-1] - run.burst_start < MAX_BURST_S:  # an annotation within a burst is for all of it
                later = super().owners(np.array([max(rows[-1], run.burst_start + WHOLE_SECOND_S)]), rate)
                own[(own == NONE) & self._reach(later, run)] = later[0]
        return owners

    def _follow(self, first: float, last: float, least_gap: float) -> _Run:
        run = self._run
        if run is None:
            run = _Run(first, last, first, first - EARLY_S) if self._in_bursts else _Run(first, last)
        elif (gap := abs(first - run.end)) > least_gap:
            if run.end - run.start < max(gap, MAX_BURST_S):
                run.burst_start, run.earliest = first, first - min(gap / 2, EARLY_S)
            run.start = first
        run.end, self._run = last, run
        return run

    def _reach(self, owners: Ints, run: _Run) -> NDArray[np.bool_]:
        starts = self._starts[owners]
        in_burst = (starts - run.burst_start < MAX_BURST_S) | (np.abs(starts - run.start) < WHOLE_SECOND_S)
        reach: NDArray[np.bool_] = (starts >= run.earliest) & ((owners < self._first_last) | in_burst)
        return reach


@dataclass
class Landing:
    """How a tag's labels met its rows."""

    tag: str
    dated: bool
    bouts: list[tuple[float, float]]
    first: float = math.inf
    last: float = -math.inf
    landed: set[int] = field(default_factory=set)

    def add(self, times: Floats, owners: Ints) -> None:
        self.first, self.last = min(self.first, float(times.min())), max(self.last, float(times.max()))
        self.landed |= set(owners[np.flatnonzero(np.diff(owners, prepend=NONE))].tolist()) - {NONE}

    def merge(self, other: "Landing") -> None:
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.landed |= other.landed
