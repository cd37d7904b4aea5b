"""Measuring the rate of a tag that does not state one."""

import msgspec
import numpy as np

from rtclassify.blocks import Block
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.wire.fields import MAX_RATE_HZ, MIN_RATE_HZ

ENOUGH_STAMPS = 32
ENOUGH_S = 3.0
MAX_BYTES = 64 * 1024
FASTEST_LIVE_HZ = 2000.0  # Anything faster is a file being poured in.
SAME_RATE = 0.03


class RateTrial(msgspec.Struct, array_like=True, gc=False):
    """A tag's first packets, held until they show its rate."""

    packets: list[tuple[bytes, Arrival]] = []
    marks: list[tuple[int, float]] = []
    """Row number and time: by the tag's stamps if it has any, else by arrival."""
    rows: int = 0
    size: int = 0

    def add(self, block: Block, message: bytes, arrival: Arrival) -> bool:
        """Whether that is enough."""
        self.packets.append((message, arrival))
        self.size += len(message)
        first = self.rows if block.seq is None or block.t is not None else block.seq
        self.rows += len(block)
        if block.times is not None:
            self.marks += enumerate(block.times[: 8 * ENOUGH_STAMPS].tolist(), first)
        elif block.t is not None:
            self.marks.append((first, block.t))
        else:
            self.marks.append((first + len(block), arrival.time - arrival.stepped_s))
        long_enough = len(self.marks) > 2 and self.marks[-1][1] - self.marks[0][1] >= ENOUGH_S
        return (
            long_enough or self.size > MAX_BYTES or (block.t is not None and len(self.marks) >= ENOUGH_STAMPS)
        )

    def rate(self, stamped: bool, model_rate: float) -> float:
        """The model's rate if the measured one is close to it, or if nothing could be measured."""
        rows, seconds = np.diff(np.array(self.marks, dtype=np.float64), axis=0).T
        forward = (seconds >= 0) & (rows > 0)
        if not (seconds[forward] > 0).any():
            return model_rate
        if stamped:
            # Stamps may repeat or be rounded, so average them, but leave out the gaps.
            forward &= seconds <= 3 * np.median(seconds[seconds > 0])
        span_s = float(seconds[forward].sum())
        measured = float(rows[forward].sum()) / max(span_s, 1e-9)
        poured_in = not stamped and (span_s < 1 or measured > FASTEST_LIVE_HZ)
        if (
            poured_in
            or abs(measured / model_rate - 1) < SAME_RATE
            or not MIN_RATE_HZ < measured < MAX_RATE_HZ
        ):
            return model_rate
        return float(f"{measured:.3g}")
