"""What a recording holds, tag by tag, gathered in fixed memory."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from rtclassify.blocks import ACCELERATION, LABEL, Block, Floats
from rtclassify.recordings.times.rates import JITTER_S
from rtclassify.recordings.times.series import series_of

MAX_LABELS = 1000
MORE_LABELS = "(others)"
# No accelerometer's range is under 2 g, and movement alone seldom repeats its extreme exactly.
CLIPPING_G = 1.9
CLIPPING_SAMPLES = 3


@dataclass
class Peak:
    """The highest value so far, and how often it came."""

    value: float = -math.inf
    count: int = 0

    def add(self, values: Floats) -> None:
        highest = float(values.max())
        if highest >= self.value:
            self.count = self.count * (highest == self.value) + int(np.count_nonzero(values == highest))
            self.value = highest

    @property
    def clipped(self) -> int:
        return self.count if self.value >= CLIPPING_G and self.count >= CLIPPING_SAMPLES else 0


@dataclass
class ChannelSummary:
    first: float = math.nan
    readings: int = 0
    total: float = 0.0
    highest: Peak = field(default_factory=Peak)
    negated_lowest: Peak = field(default_factory=Peak)

    def add(self, values: Floats) -> None:
        values = values[np.isfinite(values)]
        if not len(values):
            return
        if not self.readings:
            self.first = float(values[0])
        self.readings += len(values)
        self.total += float(values.sum())
        self.highest.add(values)
        self.negated_lowest.add(-values)


@dataclass
class TagSummary:
    rate: float | None
    dated: bool
    rows: int = 0
    start: float = math.inf
    end: float = -math.inf
    series: int = 0
    reached: float | None = None
    """The latest time of that series."""
    gaps: int = 0
    gap_s: float = 0.0
    longest_gap_s: float = 0.0
    channels: dict[str, ChannelSummary] = field(default_factory=dict)
    labels: Counter[str] = field(default_factory=Counter)

    def add(self, block: Block) -> None:
        if (times := block.row_times()) is not None:
            if series_of(block) != self.series:
                self.series, self.reached = series_of(block), None
            self._add_times(times)
        self.rows += len(block)
        for name, values in zip(block.channels, block.samples.T, strict=True):
            self.channels.setdefault(name, ChannelSummary()).add(values)
        for label, count in Counter(block.text[LABEL].tolist() if LABEL in block.text else ()).items():
            self.labels[label if label in self.labels or len(self.labels) < MAX_LABELS else MORE_LABELS] += (
                count
            )

    def _add_times(self, times: Floats) -> None:
        if self.rate:
            reached = np.maximum.accumulate(
                np.append(times[0] if self.reached is None else self.reached, times)
            )
            self.reached = float(reached[-1])
            steps = np.diff(reached)
            lost = steps[steps > max(1.5 / self.rate, JITTER_S)] - 1 / self.rate
            self.gaps += len(lost)
            self.gap_s += float(lost.sum())
            self.longest_gap_s = float(lost.max(initial=self.longest_gap_s))
        self.start, self.end = min(self.start, float(times.min())), max(self.end, float(times.max()))

    @property
    def clipped(self) -> dict[str, int]:
        """Samples at the end of the accelerometer's range, by axis."""
        axes = {name: channel for name, channel in self.channels.items() if name in ACCELERATION}
        counts = {name: axis.highest.clipped + axis.negated_lowest.clipped for name, axis in axes.items()}
        return {name: count for name, count in counts.items() if count}
