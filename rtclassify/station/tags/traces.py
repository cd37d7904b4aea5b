"""The newest samples and decisions of a few tags, for people to look at."""

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rtclassify.blocks import Block, Floats

MAX_TRACES = 64
SIGNAL_ROWS = 1024
SIGNAL_CHANNELS = 16
DECISION_ROWS = 300


@dataclass(frozen=True)
class RawSignal:
    """As the tag sent it, before calibration."""

    channels: tuple[str, ...]
    times: Floats
    samples: Floats


class Trace:
    def __init__(self) -> None:
        self._channels: tuple[str, ...] = ()
        self._ring = np.empty((0, 1))
        self._written = 0
        self.decisions: deque[bytes] = deque(maxlen=DECISION_ROWS)
        """Packed as for the store."""

    def add(self, block: Block) -> None:
        channels, times = block.channels[:SIGNAL_CHANNELS], block.row_times()
        assert times is not None
        if channels != self._channels:
            self._channels, self._ring, self._written = (
                channels,
                np.empty((SIGNAL_ROWS, 1 + len(channels))),
                0,
            )
        rows = min(len(times), SIGNAL_ROWS)
        slots = np.arange(self._written, self._written + rows) % SIGNAL_ROWS
        self._ring[slots, 0] = times[-rows:]
        self._ring[slots, 1:] = block.samples[-rows:, :SIGNAL_CHANNELS]
        self._written += rows

    def signal(self) -> RawSignal:
        rows = self._ring[np.arange(max(self._written - SIGNAL_ROWS, 0), self._written) % SIGNAL_ROWS]
        return RawSignal(self._channels, rows[:, 0], rows[:, 1:])


class Traced(Protocol):
    trace: Trace | None


class Traces:
    """The first tags to appear have one each. Asking for another takes the one least recently asked for."""

    def __init__(self, *, wanted: bool) -> None:
        self._wanted = wanted
        self._owners: dict[Traced, None] = {}

    def offer(self, tag: Traced) -> None:
        if self._wanted and len(self._owners) < MAX_TRACES:
            self.watch(tag)

    def watch(self, tag: Traced) -> Trace:
        self._owners.pop(tag, None)
        if len(self._owners) >= MAX_TRACES:
            self.drop(next(iter(self._owners)))
        self._owners[tag] = None
        tag.trace = tag.trace or Trace()
        return tag.trace

    def drop(self, tag: Traced) -> None:
        self._owners.pop(tag, None)
        tag.trace = None
