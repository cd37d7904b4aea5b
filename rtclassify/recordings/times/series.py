"""Where a tag's rows begin a new series: when time goes back to a stretch that has not been seen."""

import math
from dataclasses import dataclass

import numpy as np

from rtclassify.blocks import Block, Floats

PAUSE_S = 10.0  # a shorter step back is a stutter of the clock
PAUSE_ROWS = 3
LEAST_ROWS = 8  # fewer are stray rows, or two tags in turn
MAX_STRETCHES = 20_000  # beyond these, neighbours are remembered as one


@dataclass(slots=True)
class FileBlock(Block):
    origin: float = math.nan
    """The time of the tag's first row before trimming, from which a label table's seconds count."""
    series: int = 0
    """Goes up when the tag's stream must begin afresh."""
    file: str = ""
    """The tag that the file's name gives by default, as a label table may call it."""


def origin_of(first: Block) -> float:
    """Given a tag's first block. NaN if it has no times."""
    if isinstance(first, FileBlock) and math.isfinite(first.origin):
        return first.origin
    times = first.row_times()
    return math.nan if times is None else float(times[0])


def series_of(block: Block) -> int:
    return block.series if isinstance(block, FileBlock) else 0


def pause_s(rate: float | None) -> float:
    return max(PAUSE_S, PAUSE_ROWS / rate) if rate else PAUSE_S


class SeenTime:
    """The stretches of time that one tag's rows have covered."""

    def __init__(self) -> None:
        self._starts, self._ends = np.empty(0), np.empty(0)

    def add(self, times: Floats, rate: float | None) -> list[int]:
        """Returns the rows at which time goes back to somewhere new."""
        jumps = np.diff(times, prepend=self._ends[-1] if len(self._ends) else -np.inf)
        firsts = np.flatnonzero(np.abs(jumps) > pause_s(rate))
        known = len(self._starts)
        self._starts = np.append(self._starts, times[firsts])
        lasts = np.append(firsts, len(times)) - 1
        ends = np.where(lasts >= 0, times[lasts], self._ends[-1] if known else math.nan)
        self._ends = np.append(self._ends[:-1], ends[0 if known else 1 :])
        lengths = np.diff(firsts, append=len(times) + LEAST_ROWS)
        fresh = [
            int(firsts[k])
            for k in np.flatnonzero((jumps[firsts] < 0) & (lengths >= LEAST_ROWS))
            if not self._holds(times[firsts[k]], known + int(k))
        ]
        if len(self._starts) > MAX_STRETCHES:
            self._coarsen()
        return fresh

    def _holds(self, time: float, stretches: int) -> bool:
        return bool(np.any((self._starts[:stretches] <= time) & (time <= self._ends[:stretches])))

    def _coarsen(self) -> None:
        """The open stretch stays last."""
        order = np.argsort(self._starts[:-1])
        pairs = np.arange(0, len(order), 2)
        self._starts = np.append(self._starts[order][pairs], self._starts[-1])
        self._ends = np.append(np.maximum.reduceat(self._ends[order], pairs), self._ends[-1])
