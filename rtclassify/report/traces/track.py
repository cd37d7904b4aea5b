"""One tag's signal, from however many files, at whatever resolution is asked for."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.report.traces.pyramid import Nodes, Pyramid, Summaries

GAP_SAMPLES = 2.5  # a longer wait between rows is a gap


class Trace(NamedTuple):
    """One channel. Each point sums up a bin of time, and is a single sample where bins are fine enough."""

    time: Floats
    low: Floats
    high: Floats
    mean: Floats


class Envelope(NamedTuple):
    traces: dict[str, Trace]
    gaps: Floats
    """A start and an end for each that is wide enough to see."""


@dataclass
class Track:
    tag: str
    dated: bool
    origin: float
    """The time from which a label table's seconds count."""
    rate: float = 1.0
    start: float = math.inf
    end: float = -math.inf
    trees: dict[tuple[str, ...], tuple[Pyramid, Nodes]] = field(default_factory=dict)
    """By their channels. It is replaced and never changed, so that other threads can read it."""

    @property
    def channels(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.trees for name in names))

    def grow(self, channels: tuple[str, ...], pyramid: Pyramid, roots: Nodes) -> None:
        self.start = min(self.start, float(roots["first"][0]))
        self.end = max(self.end, float(roots["last"][-1]) + 1 / self.rate)
        if channels in self.trees:
            roots = np.concatenate([self.trees[channels][1], roots])
        self.trees = self.trees | {channels: (pyramid, roots)}

    def envelope(self, start: float, end: float, bins: int) -> Envelope:
        bin_s = (end - start) / bins
        found = {
            channels: Summaries._make(
                map(np.concatenate, zip(*pyramid.summaries(roots, start, end, bin_s / 2), strict=True))
            )
            for channels, (pyramid, roots) in self.trees.items()
        }
        traces = {
            name: binned([(own, names.index(name)) for names, own in found.items() if name in names], bin_s)
            for name in dict.fromkeys(name for names in found for name in names)
        }
        return Envelope(traces, self._gaps(list(found.values()), start, end, bin_s))

    def samples(self, start: float, end: float) -> dict[str, Trace]:
        """Every sample, so keep the span short."""
        return self.envelope(start, end, math.ceil(16 * self.rate * (end - start)) + 1).traces

    def _gaps(self, found: list[Summaries], start: float, end: float, bin_s: float) -> Floats:
        first = np.sort(np.concatenate([[min(end, self.end)], *(own.first for own in found)]))
        last = np.concatenate([[max(start, self.start) - 1 / self.rate], *(own.last for own in found)])
        last.sort()
        wide = first - last > max(GAP_SAMPLES / self.rate, bin_s / 2)
        return np.column_stack([last[wide] + 1 / self.rate, first[wide]])


def binned(columns: list[tuple[Summaries, int]], bin_s: float) -> Trace:
    """Bins lie at multiples of their width, so that a picture does not shimmer as it is panned."""
    parts = [
        ((own.first + own.last) / 2, own.low[:, k], own.high[:, k], own.mean[:, k], own.samples)
        for own, k in columns
    ]
    time, low, high, mean, samples = map(np.concatenate, zip(*parts, strict=True))
    rows = np.flatnonzero(np.isfinite(low) & np.isfinite(high))
    rows = rows[np.argsort(time[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(np.floor(time[rows] / bin_s), prepend=-np.inf))
    counts = np.add.reduceat(samples[rows], starts)
    return Trace(
        time=np.add.reduceat(time[rows], starts) / np.diff(starts, append=len(rows)),
        low=np.minimum.reduceat(low[rows], starts).astype(np.float64),
        high=np.maximum.reduceat(high[rows], starts).astype(np.float64),
        mean=np.add.reduceat(mean[rows] * samples[rows], starts) / counts,
    )
