"""Reads a summary or an event. Fields are packed from the first byte's highest bit down.

head    version 2 | event 1 | period 5 | model 10 | clock 1 | boot 4, counter 13 (or counter 17)
        | state 4 | battery 6 | misfit 1 | still 1
summary head | record | earlier records, newest first | ethogram
record  activity 5 | observed 7 | shares 28
event   head | cause 3 | second 17 | lasted 20
"""

from typing import Literal

import msgspec

from rtclassify.wire.rejected import Rejected, WrongModel
from rtclassify.wire.summary.reports import CHECK_BITS
from rtclassify.wire.summary.scheme import (
    BOOT_BITS,
    COUNTER_BITS,
    MAX_BYTES,
    MIN_BYTES,
    OBSERVED_PARTS,
    PERIODS_S,
    SHARES_BITS,
    VERSION,
    Scheme,
    earlier_in,
    shares_of_number,
)

Cause = Literal["state", "still"]
CAUSES: tuple[Cause, ...] = ("state", "still")
NO_STATE = 15
NOT_KNOWN = 127  # as `observed`: the period was before the tag started
BATTERY_ZERO_MV, BATTERY_STEP_MV = 1850, 50


class Head(msgspec.Struct, frozen=True):
    period_s: int
    check: int
    boot: int | None
    """None if the tag has a clock, and so counts periods from 1970."""
    counter: int
    state: int | None
    """The latest decision of the period."""
    battery_v: float | None
    misfit: bool
    still: bool

    @property
    def counter_range(self) -> int:
        return 1 << (COUNTER_BITS + BOOT_BITS * (self.boot is None))


class Period(msgspec.Struct, frozen=True):
    observed: float
    """The share of the period that has decisions."""
    shares: tuple[float, ...]
    """Each state's share of that; all 0 if it is 0."""
    odba: float | None


class Summary(msgspec.Struct, frozen=True):
    head: Head
    periods: tuple[Period | None, ...]
    """The counter's period, then those before it; None for any from before the tag started."""
    ethogram: tuple[int | None, ...]
    """The commonest state in each equal slot of the counter's period; None if it had no decision."""


class Alarm(msgspec.Struct, frozen=True):
    """An event, sent at once."""

    head: Head
    cause: Cause
    second: int
    """Of the counter's period."""
    lasted_s: int


class Bits:
    def __init__(self, data: bytes) -> None:
        self._number, self._left = int.from_bytes(data), 8 * len(data)

    def take(self, width: int) -> int:
        self._left -= width
        return self._number >> self._left & (1 << width) - 1


def decode_summary(data: bytes, scheme: Scheme) -> Summary | Alarm:
    """Raises `Rejected`, and nothing else, whatever the bytes are."""
    bits = Bits(data)
    is_event, head = read_head(data, bits)
    check_model(head.check, scheme.check)
    if head.state is not None and head.state >= len(scheme.states):
        raise damaged("state")
    if is_event:
        cause, second, lasted_s = bits.take(3), bits.take(17), bits.take(20)
        if cause >= len(CAUSES) or second >= head.period_s or head.state is None:
            raise damaged("event")
        return Alarm(head, CAUSES[cause], second, lasted_s)
    periods = tuple(read_period(bits, scheme) for _ in range(1 + earlier_in(len(data))))
    slots = [bits.take(scheme.slot_bits) for _ in range(scheme.slots_in(len(data), head.period_s))]
    if periods[0] is None or max(slots, default=0) > len(scheme.states):
        raise damaged("period")
    return Summary(head, periods, tuple(slot - 1 if slot else None for slot in slots))


def head_of(data: bytes) -> Head:
    """What can be read with no model, such as which model is needed."""
    return read_head(data, Bits(data))[1]


def check_model(check: int, expected: int, rows: int = 1) -> None:
    if check != expected:
        raise WrongModel(
            "unsupported",
            f"The tag runs another model: its check is {check}, and the station's has {expected}. "
            "Give the station the model that the tag's firmware was made from.",
            rows=rows,
        )


def read_head(data: bytes, bits: Bits) -> tuple[bool, Head]:
    if not MIN_BYTES <= len(data) <= MAX_BYTES:
        raise Rejected("malformed", f"A summary has {MIN_BYTES} to {MAX_BYTES} bytes, not {len(data)}.")
    if (version := bits.take(2)) != VERSION:
        raise Rejected("unsupported", f"The summary has version {version}. Is it from rtclassify's firmware?")
    is_event, period_s, check = bits.take(1), PERIODS_S[bits.take(5)], bits.take(CHECK_BITS)
    boot = None if bits.take(1) else bits.take(BOOT_BITS)
    counter = bits.take(COUNTER_BITS + BOOT_BITS * (boot is None))
    state, battery, misfit, still = bits.take(4), bits.take(6), bits.take(1), bits.take(1)
    volts = (BATTERY_ZERO_MV + BATTERY_STEP_MV * battery) / 1000 if battery else None
    now = None if state == NO_STATE else state
    return bool(is_event), Head(period_s, check, boot, counter, now, volts, bool(misfit), bool(still))


def read_period(bits: Bits, scheme: Scheme) -> Period | None:
    activity, observed, number = bits.take(5), bits.take(7), bits.take(SHARES_BITS)
    if observed == NOT_KNOWN:
        return None
    parts = shares_of_number(number, len(scheme.states), scheme.parts)
    if parts is None or observed > OBSERVED_PARTS:
        raise damaged("shares")
    shares = tuple(part / scheme.parts if observed else 0.0 for part in parts)
    return Period(observed / OBSERVED_PARTS, shares, 2 ** ((activity - 1) / 3) / 256 if activity else None)


def damaged(what: str) -> Rejected:
    return Rejected("malformed", f"The summary's {what} cannot be right. Is it from rtclassify's firmware?")
