"""A covariate that many tags share, such as the wind."""

import bisect
import math
from collections.abc import Iterable

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.covariates.levels import as_number

CAPACITY = 200_000


class CovariateSeries:
    """Readings in time. A step takes the last one at or before its own time, unless that has gone stale.

    It holds `capacity` readings; beyond that the oldest quarter is dropped, and counted in `dropped`.
    """

    def __init__(
        self, readings: Iterable[tuple[float, float | str]] = (), *, capacity: int = CAPACITY
    ) -> None:
        readings = list(readings)
        self.capacity = max(capacity, len(readings), 4)
        self.dropped = 0
        self._times: list[float] = []
        self._values: list[float | str] = []
        self._buffers: dict[tuple[str, ...], Floats] = {}
        for t, value in sorted(readings, key=lambda reading: reading[0]):
            self.add(t, value)

    def __len__(self) -> int:
        return len(self._times)

    @property
    def labels(self) -> tuple[str, ...]:
        """The distinct values that are text."""
        return tuple(dict.fromkeys(value for value in self._values if isinstance(value, str)))

    def add(self, t: float, value: float | str) -> None:
        """A second reading for the same time replaces the first."""
        if not math.isfinite(t):
            self.dropped += 1
            return
        changed = at = bisect.bisect_left(self._times, t)
        replaced = at < len(self) and self._times[at] == t
        self._times[at : at + replaced], self._values[at : at + replaced] = [t], [value]
        if len(self) > self.capacity:
            oldest, changed = self.capacity // 4, 0
            del self._times[:oldest], self._values[:oldest]
            self.dropped += oldest
        for levels in self._buffers:
            self._write(levels, changed, at + 1 if replaced else len(self))

    def buffer(self, levels: tuple[str, ...]) -> Floats:
        """What kernels read: the count, then pairs of time and value. It is kept up to date, in place."""
        if levels not in self._buffers:
            self._buffers[levels] = np.zeros(1 + 2 * self.capacity)
            self._write(levels, 0, len(self))
        return self._buffers[levels]

    def _write(self, levels: tuple[str, ...], start: int, stop: int) -> None:
        buffer = self._buffers[levels]
        buffer[1 + 2 * start : 1 + 2 * stop : 2] = self._times[start:stop]
        buffer[2 + 2 * start : 2 + 2 * stop : 2] = [
            as_number(value, levels) for value in self._values[start:stop]
        ]
        buffer[0] = len(self)


Readings = dict[str, list[tuple[float, float | str]]]
