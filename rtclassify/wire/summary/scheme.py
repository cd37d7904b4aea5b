"""What both ends of a summary know beforehand: the model, and how a message's length is spent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

from rtclassify.errors import InputError
from rtclassify.wire.summary.reports import CHECK_BITS

VERSION = 1
PERIODS_S = (
    *(5, 10, 15, 20, 30, 45, 60, 90, 120, 150, 180, 240, 300, 360, 480, 600),
    *(720, 900, 1200, 1440, 1800, 2400, 2700, 3600, 5400, 7200, 10800, 14400, 21600, 28800, 43200, 86400),
)
HEAD_BYTES, RECORD_BYTES = 6, 5
MIN_BYTES, MAX_BYTES = HEAD_BYTES + RECORD_BYTES, 340  # the most is Iridium's
MAX_STATES = 15
MAX_EARLIER = 12
SHARES_BITS = 28
BOOT_BITS, COUNTER_BITS = 4, 13  # A tag with a clock has no use for the first, and counts in both.
MOST_PARTS = 1000
OBSERVED_PARTS = 120


@dataclass(frozen=True)
class Scheme:
    states: tuple[str, ...]
    step_ms: int
    check: int
    """The start of the model's digest. One wrong model in 1,024 has the same."""

    @classmethod
    def of(cls, states: Sequence[str], step_s: float, digest: str) -> "Scheme":
        if len(states) > MAX_STATES:
            raise InputError(
                f"A summary holds up to {MAX_STATES} states, and the model has {len(states)}. "
                "Merge some with `fit --map`."
            )
        return cls(tuple(states), max(round(1000 * step_s), 1), check_of(digest))

    @cached_property
    def parts(self) -> int:
        """Observed time is cut into as many equal parts as leave a number for each way to share them."""
        bars = len(self.states) - 1
        return next(
            parts for parts in range(MOST_PARTS, 0, -1) if comb(parts + bars, bars) <= 1 << SHARES_BITS
        )

    @property
    def slot_bits(self) -> int:
        return len(self.states).bit_length()

    def slots_in(self, size: int, period_s: int) -> int:
        """Of the ethogram. None is shorter than a step or a second."""
        spare_bytes = size - MIN_BYTES - RECORD_BYTES * earlier_in(size)
        return min(8 * spare_bytes // self.slot_bits, period_s // -(-self.step_ms // 1000))

    def check_plan(self, size: int, period_s: float) -> None:
        if not MIN_BYTES <= size <= MAX_BYTES:
            raise InputError(f"A summary has {MIN_BYTES} to {MAX_BYTES} bytes, not {size}.")
        possible = [each for each in PERIODS_S if 1000 * each >= self.step_ms]
        if period_s not in possible:
            raise InputError(
                f"A summary cannot have a period of {period_s:g} s. With this model's step it is one of "
                f"{', '.join(map(str, possible))}."
            )


def check_of(digest: str) -> int:
    return int(digest[:3], 16) >> 12 - CHECK_BITS


def earlier_in(size: int) -> int:
    """How many earlier periods a message repeats. The first two come before any ethogram."""
    spare = size - MIN_BYTES
    return min(spare // RECORD_BYTES, 2 + spare // 16, MAX_EARLIER)


def number_of_shares(parts: Sequence[int]) -> int:
    """Lays the parts in a row with a bar between states, and ranks the bars' places among all such rows."""
    return sum(comb(sum(parts[:bar]) + bar - 1, bar) for bar in range(1, len(parts)))


def shares_of_number(number: int, states: int, total: int) -> tuple[int, ...] | None:
    """The inverse; None if no shares have that number."""
    place = total + states - 1
    if number >= comb(place, states - 1):
        return None
    parts = []
    for bar in range(states - 1, 0, -1):
        after, place = place, place - 1
        while comb(place, bar) > number:
            place -= 1
        number -= comb(place, bar)
        parts.append(after - place - 1)
    return (place, *reversed(parts))
