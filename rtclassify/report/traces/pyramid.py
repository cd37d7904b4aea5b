"""Samples on disk under a tree of minima and maxima, so that any span is drawn quickly and no spike is lost.

Each node sums up `FAN_OUT` nodes of the level below, or samples. A query goes down only where a node is too
wide for the picture, which also keeps a node that spans a gap from being drawn inside it.
"""

from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats
from rtclassify.disk_table import DiskTable

FAN_OUT = 8
LEVELS = 5
SAMPLES_A_ROOT = FAN_OUT**LEVELS

Nodes = NDArray[Any]


class Summaries(NamedTuple):
    """Runs of samples. `low`, `high` and `mean` are runs x channels, and NaN where there was no reading."""

    first: Floats
    last: Floats
    low: NDArray[Any]
    high: NDArray[Any]
    mean: NDArray[Any]
    samples: Floats
    """About how many each holds."""


class Pyramid:
    """Any number of tags with the same channels may share one. Each keeps the roots of its own trees."""

    def __init__(self, channel_count: int, folder: Path | None) -> None:
        values = ("f4", (channel_count,))
        links = [("first", "f8"), ("last", "f8"), ("child", "i8"), ("children", "i4")]
        self._samples = DiskTable(np.dtype([("time", "f8"), ("values", *values)]), folder)
        self._nodes = DiskTable(
            np.dtype([*links, *((own, *values) for own in ("low", "high", "mean"))]), folder
        )

    def add(self, times: Floats, values: NDArray[Any]) -> Nodes:
        """Stores rows that are in order of time, and returns their roots."""
        samples = np.empty(len(times), self._samples.dtype)
        samples["time"], samples["values"] = times, values
        nodes = self._parents(self._samples.append(samples), times, times, *[samples["values"]] * 3)
        for _ in range(LEVELS - 1):
            fields = (nodes[name] for name in ("first", "last", "low", "high", "mean"))
            nodes = self._parents(self._nodes.append(nodes), *fields)
        return nodes

    def _parents(self, child: int, first: Floats, last: Floats, *statistics: NDArray[Any]) -> Nodes:
        starts = np.arange(0, len(first), FAN_OUT)
        stops = np.minimum(starts + FAN_OUT, len(first))
        nodes = np.empty(len(starts), self._nodes.dtype)
        nodes["first"], nodes["last"] = first[starts], last[stops - 1]
        nodes["child"], nodes["children"] = child + starts, stops - starts
        low, high, mean = map(by_place, statistics)
        nodes["low"], nodes["high"] = reduce(np.fmin, low), reduce(np.fmax, high)
        known = ~np.isnan(mean)
        with np.errstate(invalid="ignore"):
            nodes["mean"] = np.where(known, mean, 0).sum(axis=0) / known.sum(axis=0)
        return nodes

    def summaries(self, roots: Nodes, start: float, end: float, widest_s: float) -> list[Summaries]:
        """Covers the span with runs no wider than `widest_s`, in no particular order."""
        found, nodes = [], roots
        for level in range(LEVELS, 0, -1):
            nodes = nodes[(nodes["last"] >= start) & (nodes["first"] < end)]
            fine = (nodes["last"] - nodes["first"] < widest_s) & (nodes["first"] >= start)
            fine &= nodes["last"] < end
            own, wide = nodes[fine], nodes[~fine]
            samples = own["children"] * float(FAN_OUT ** (level - 1))
            found.append(Summaries(own["first"], own["last"], own["low"], own["high"], own["mean"], samples))
            below = self._nodes if level > 1 else self._samples
            nodes = below.read(wide["child"], wide["child"] + wide["children"])
        rows = nodes[(nodes["time"] >= start) & (nodes["time"] < end)]
        time, values = rows["time"], rows["values"]
        return [*found, Summaries(time, time, values, values, values, np.ones(len(rows)))]


def by_place(values: NDArray[Any]) -> NDArray[Any]:
    """Places in a group x groups x channels. The last group is filled up with NaN."""
    groups = -(-len(values) // FAN_OUT)
    padded = np.full((groups * FAN_OUT, values.shape[1]), np.nan, np.float32)
    padded[: len(values)] = values
    return np.ascontiguousarray(padded.reshape(groups, FAN_OUT, -1).swapaxes(0, 1))
