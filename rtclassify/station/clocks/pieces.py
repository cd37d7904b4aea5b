"""A packet's extent in time, and cutting a packet where only a part of it is wanted."""

import math
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np

from rtclassify.blocks import Block
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.wire.messages import decode_message, encode_block

JITTER_S = 0.1
JITTER_ROWS = 2.5
SAME_STAMP = 0.01  # of a sampling period
FAR_S = 10.0  # Further than this is no straggler.
MAX_CUTS = 64
MAX_OUTAGES = 2  # in one packet; more are the pauses between bursts

WILD_TIME = "Dropped a packet whose time is far from those before and after it."


class Piece(msgspec.Struct, array_like=True, gc=False):
    """A packet's extent on the tag's own scale of seconds: `end` is where the next one should start."""

    start: float
    end: float
    rows: int
    rate: float
    seq: int | None
    arrival: Arrival
    message: bytes
    restart: bool = False
    overtaken: int = 0
    doubtful: bool = False
    """Whether it lies further ahead than the time that has passed can explain."""

    @property
    def slack_s(self) -> float:
        """No packet can be missing from a shorter stretch."""
        return max(min(JITTER_S, 0.75 * (self.end - self.start)), 0.5 / self.rate)

    @property
    def far_s(self) -> float:
        return max(FAR_S, 3 * (self.end - self.start))

    def follows(self, end: float) -> bool:
        """Whether no packet can be missing between `end` and this one."""
        return self.start - end <= self.slack_s

    def is_jitter(self, overlap_s: float) -> bool:
        """Rows sent again overlap by whole periods, and unsteady stamps by a little of any length."""
        rows = overlap_s * self.rate
        small = rows <= max(JITTER_ROWS, JITTER_S * self.rate)
        return rows < 0.5 or (small and abs(rows - round(rows)) > SAME_STAMP)

    def between(self, start: float, end: float) -> "Piece | None":
        """The rows in that span, or None if there are none."""
        if start <= self.start and self.end <= end:
            return self
        block = decode_block(self.message)
        own = self.start + np.arange(self.rows) / self.rate if block.times is None else block.times
        edges = np.array([start, end]) - 0.5 / self.rate
        first, stop = np.searchsorted(np.maximum.accumulate(own), edges).tolist()
        if first >= stop:
            return None
        message = encode_block(rows_of(block, first, stop, self.rate), compact=True)
        seq = None if self.seq is None else self.seq + first
        extent = float(own[first]), float(own[first:stop].max()) + 1 / self.rate
        return Piece(*extent, stop - first, self.rate, seq, self.arrival, message)

    def after(self, end: float) -> "Piece | None":
        """Without the rows that a stream which has reached `end` has had already."""
        if self.end <= end + 1e-6:
            return None
        return self if self.is_jitter(end - self.start) else self.between(end, math.inf)


def counted_piece(block: Block, index: int, rate: float, arrival: Arrival, message: bytes) -> Piece:
    rows = len(block.samples)
    return Piece(index / rate, (index + rows) / rate, rows, rate, index, arrival, message)


def decode_block(message: bytes) -> Block:
    block = decode_message(message)
    assert isinstance(block, Block)
    return block


def rows_of(block: Block, first: int, stop: int, rate: float) -> Block:
    times = None if block.times is None else block.times[first:stop]
    t = None if block.t is None else block.t + first / rate
    return replace(
        block,
        samples=block.samples[first:stop],
        t=t if times is None else float(times[0]),
        times=times,
        seq=None if block.seq is None else (block.seq + first) % 2**63,
        text={name: column[first:stop] for name, column in block.text.items()},
    )


def split_at_leaps(block: Block, rate: float) -> list[Block] | None:
    """Cuts where the stamps leap, so that each part is judged alone. None if they run on plausibly."""
    assert block.times is not None
    steps = np.diff(block.times)
    cuts = np.flatnonzero(np.abs(steps) >= max(FAR_S, 10 / rate))
    if not len(cuts):
        return None
    if len(cuts) > MAX_OUTAGES and steps[cuts].min() > 0 and cuts[0] > 0 and cuts[-1] < len(steps) - 1:
        return None
    edges = [0, *(cuts[:MAX_CUTS] + 1).tolist(), len(block)]
    return [rows_of(block, first, stop, rate) for first, stop in pairwise(edges)]
