"""Measuring the rate of a tag that does not state one, and noticing when it changes."""

from typing import Literal

import msgspec
import numpy as np

from rtclassify.blocks import Block
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.station.clocks.pieces import FAR_S
from rtclassify.wire.fields import MAX_RATE_HZ, MIN_RATE_HZ

ENOUGH_STAMPS = 32
ENOUGH_S = 3.0
MAX_BYTES = 64 * 1024
FASTEST_LIVE_HZ = 2000.0  # Anything faster is a file being poured in.
SAME_RATE = 0.03
CHANGED_RATE = 0.06
STEADY = 0.1  # Measures that differ by more than this share show a stall or a backlog, and no rate.
RUNAWAY_S = 1.0
ODD_STAMPS = 8

RateSource = Literal["packets", "settings", "measured", "model"]


class RateTrial(msgspec.Struct, array_like=True, gc=False):
    """Packets that are held until they show their rate."""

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

    def rate(self, stamped: bool, model_rate: float) -> float | None:
        """None if nothing could be measured."""
        rows, seconds = np.diff(np.array(self.marks, dtype=np.float64), axis=0).T
        forward = (seconds >= 0) & (rows > 0)
        if not (seconds[forward] > 0).any():
            return None
        if stamped:
            # Stamps may repeat or be rounded, so average them, but leave out the gaps.
            forward &= seconds <= 3 * np.median(seconds[seconds > 0])
        span_s = float(seconds[forward].sum())
        measured = float(rows[forward].sum()) / max(span_s, 1e-9)
        poured_in = not stamped and (span_s < 1 or measured > FASTEST_LIVE_HZ)
        return None if poured_in else rounded(measured, model_rate)

    def is_steady(self) -> bool:
        """Whether its two halves agree."""
        marks = np.array(self.marks, dtype=np.float64)
        if len(marks) < 3 or (np.diff(marks[:, 0]) <= 0).any():
            return False
        rows, seconds = np.diff(marks[[0, len(marks) // 2, -1]], axis=0).T
        return bool(seconds.min() > 0.5 and agree((rows / seconds).tolist()))


class RateWatch(msgspec.Struct, array_like=True, gc=False):
    assumed: bool = False
    """Whether the rate is the model's only because nothing could be measured."""
    usual_late_s: float = 0.0
    late_s: float = 0.0
    stamp: float | None = None
    """The newest, and `rows` those from it on."""
    rows: int = 0
    odd: list[tuple[int, float]] = []
    """The rows and seconds between the latest stamps, for as long as these have not suited the rate."""

    def has_run_away(self, late_s: float) -> bool:
        """Takes how long after its time the newest packet arrived."""
        self.late_s, self.usual_late_s = late_s, min(self.usual_late_s, late_s, key=abs)
        return abs(late_s - self.usual_late_s) > RUNAWAY_S

    def by_arrival(self, trial: RateTrial, rate: float, model_rate: float) -> float | None:
        """The new rate, if there is one."""
        if not trial.is_steady() or (measured := trial.rate(False, model_rate)) is None:
            return None
        if abs(measured / rate - 1) < CHANGED_RATE:
            self.assumed = False
            return None
        # A backlog also comes too fast, but it never gets ahead of its arrival.
        explains = (
            self.late_s < min(self.usual_late_s, 0) if measured > rate else self.late_s > self.usual_late_s
        )
        self.assumed &= not explains
        return measured if explains else None

    def by_stamps(self, block: Block, rate: float, model_rate: float) -> float:
        """The rate from now on."""
        assert block.t is not None
        if self.stamp is not None and block.t <= self.stamp:
            self.rows += len(block) * (block.t == self.stamp)
            if block.t == self.stamp or (block.dated and block.t > self.stamp - 86400):
                return rate  # Late data, unless the tag's clock has started again.
            self.odd = []
        elif self.stamp is not None:
            # Stamps within a packet come first, as a tag may pause between its packets.
            within_s = 0.0 if block.times is None else float(block.times[-1]) - block.t
            self.odd.append((len(block) - 1, within_s) if within_s > 0 else (self.rows, block.t - self.stamp))
            rates = [rows / seconds for rows, seconds in self.odd]
            if abs(rates[-1] / rate - 1) < CHANGED_RATE:
                self.odd, self.assumed = [], False
            elif within_s <= 0 and rates[-1] < rate and block.t - self.stamp > FAR_S:  # It slept.
                self.odd = []
            elif not agree(rates, 2.5 * STEADY):
                del self.odd[:-1]
        self.stamp, self.rows = block.t, len(block)
        if len(self.odd) < ODD_STAMPS:
            return rate
        rows, seconds = map(sum, zip(*self.odd, strict=True))
        self.odd, self.assumed = [], False
        return rounded(rows / seconds, model_rate) or rate


def agree(rates: list[float], share: float = STEADY) -> bool:
    return max(rates) < (1 + share) * min(rates)


def rounded(measured: float, model_rate: float) -> float | None:
    """The model's rate if the measured one is close to it; None if it is impossible."""
    if not MIN_RATE_HZ < measured < MAX_RATE_HZ:
        return None
    return model_rate if abs(measured / model_rate - 1) < SAME_RATE else float(f"{measured:.3g}")
