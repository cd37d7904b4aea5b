"""Turns decisions into the messages that a tag sends, bit for bit as rtclassify_summary.c does.

Floats are turned into integers on entry, by powers of two, so the two cannot round differently.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtclassify.wire.summary.message import (
    BATTERY_STEP_MV,
    BATTERY_ZERO_MV,
    CAUSES,
    NO_STATE,
    NOT_KNOWN,
    Cause,
)
from rtclassify.wire.summary.reports import CHECK_BITS
from rtclassify.wire.summary.scheme import (
    BOOT_BITS,
    COUNTER_BITS,
    MIN_BYTES,
    OBSERVED_PARTS,
    PERIODS_S,
    SHARES_BITS,
    VERSION,
    Scheme,
    earlier_in,
    number_of_shares,
)

ODBA_UNITS, MAX_ODBA = 1024, 63  # a g; in g
DENSITY_UNITS, MAX_DENSITY = 16, 100_000
ACTIVITY_EDGES = (4598, 5793, 7298)  # 4096 x 2^(1/6), 2^(3/6) and 2^(5/6): between the levels of an octave
MAX_LASTED_S = 2**20 - 1
NO_RECORD = NOT_KNOWN << SHARES_BITS


@dataclass(frozen=True, kw_only=True)
class SummarySettings:
    size: int
    period_s: int
    boot: int | None = None
    """None if times are Unix seconds; else they count from this boot."""
    misfit_steps: int = 0
    misfit_threshold: float = 0.0
    still_s: int = 0
    """0 for no stillness flag or event."""
    still_odba: float = 0.03
    event_states: frozenset[int] = frozenset()
    event_after_s: int = 0
    event_gap_s: int = 0
    """The least time between events for a state; 0 for a period."""


class Sent(NamedTuple):
    time_s: int
    payload: bytes


def packed(fields: Iterable[tuple[int, int]], size: int) -> bytes:
    """Each value in the low bits that its width allows, then zeros."""
    number, left = 0, 8 * size
    for value, width in fields:
        left -= width
        number |= (value & (1 << width) - 1) << left
    return number.to_bytes(size)


def odba_units(odba: float) -> int:
    return int(min(odba, MAX_ODBA) * ODBA_UNITS)


def density_units(log_density: float) -> int:
    return int(max(-MAX_DENSITY, min(log_density, MAX_DENSITY)) * DENSITY_UNITS)


def apportioned(steps: Sequence[int], total: int) -> list[int]:
    """Rounds down, then gives a part each to the largest remainders, so that none is off by a whole part."""
    parts, remainders = map(list, zip(*(divmod(count * total, sum(steps)) for count in steps), strict=True))
    for state in sorted(range(len(steps)), key=lambda state: -remainders[state])[: total - sum(parts)]:
        parts[state] += 1
    return parts


def activity_level(total: int, count: int) -> int:
    if not count:
        return 0
    return 1 + sum(1024 * total >= count * ACTIVITY_EDGES[edge % 3] << edge // 3 for edge in range(30))


class Summariser:
    def __init__(self, scheme: Scheme, settings: SummarySettings) -> None:
        scheme.check_plan(settings.size, settings.period_s)
        self._scheme, self._settings = scheme, settings
        self.battery_mv = 0
        """0 if unknown."""
        self._index: int | None = None
        self._earlier = [NO_RECORD] * earlier_in(settings.size)
        self._slot_count = scheme.slots_in(settings.size, settings.period_s)
        self._misfit, self._density_sum, self._density_count = False, 0, 0
        self._still, self._still_ms = False, 0
        self._bout_state, self._bout_ms, self._bout_told = NO_STATE, 0, False
        self._event_at: int | None = None
        self._slot = self._odba_sum = self._odba_count = 0
        self._begin_period()

    def add(
        self, time_s: int, state: int, odba: float = math.nan, log_density: float = math.nan
    ) -> list[Sent]:
        """A decision counts wholly in the period where its step starts. Returns what the tag sends on it."""
        sent, period_s = self.tick(time_s), self._settings.period_s
        if time_s // period_s != self._index:  # Its period has been sent.
            return sent
        self._steps[state] += 1
        self._state = state
        if self._slots:
            self._slot = max(self._slot, time_s % period_s * len(self._slots) // period_s)
            self._slots[self._slot][state] += 1
        if odba >= 0:
            self._odba_sum += odba_units(odba)
            self._odba_count += 1
        self._judge_fit(log_density)
        return sent + self._watch_stillness(time_s, odba) + self._watch_state(time_s, state)

    def tick(self, time_s: int) -> list[Sent]:
        """Sends the open period if `time_s` lies outside it. Periods that were passed over are unobserved."""
        index, before = time_s // self._settings.period_s, self._index
        if before is not None and index in (before, before - 1):
            return []
        sent = []
        if before is not None:
            record, kept = self._record(), len(self._earlier)
            sent.append(Sent((before + 1) * self._settings.period_s, self._summary(before, record)))
            passed_over = [0] * min(index - before - 1, kept)
            self._earlier = (
                [*passed_over, record, *self._earlier][:kept] if index > before else [NO_RECORD] * kept
            )
        self._index = index
        self._begin_period()
        return sent

    def finish(self) -> list[Sent]:
        """What the tag sends when the open period runs out."""
        return [] if self._index is None else self.tick((self._index + 1) * self._settings.period_s)

    def _begin_period(self) -> None:
        self._steps = [0] * len(self._scheme.states)
        self._slots = [self._steps.copy() for _ in range(self._slot_count)]
        self._slot = 0
        self._state, self._odba_sum, self._odba_count = NO_STATE, 0, 0

    def _judge_fit(self, log_density: float) -> None:
        if self._settings.misfit_steps and not math.isnan(log_density):
            self._density_sum += density_units(log_density)
            self._density_count += 1
            if self._density_count >= self._settings.misfit_steps:
                limit = density_units(self._settings.misfit_threshold) * self._density_count
                self._misfit, self._density_sum, self._density_count = self._density_sum < limit, 0, 0

    def _watch_stillness(self, time_s: int, odba: float) -> list[Sent]:
        if not (self._settings.still_s and odba >= 0):
            return []
        if odba_units(odba) >= odba_units(self._settings.still_odba):
            self._still, self._still_ms = False, 0
            return []
        self._still_ms += self._scheme.step_ms
        if self._still or self._still_ms < 1000 * self._settings.still_s:
            return []
        self._still = True
        return [self._event("still", time_s, self._still_ms)]

    def _watch_state(self, time_s: int, state: int) -> list[Sent]:
        settings = self._settings
        if state != self._bout_state:
            self._bout_state, self._bout_ms, self._bout_told = state, 0, False
        self._bout_ms += self._scheme.step_ms
        if (
            self._bout_told
            or state not in settings.event_states
            or self._bout_ms < 1000 * settings.event_after_s
        ):
            return []
        if self._event_at is not None and 0 <= time_s - self._event_at < (
            settings.event_gap_s or settings.period_s
        ):
            return []
        self._bout_told, self._event_at = True, time_s
        return [self._event("state", time_s, self._bout_ms)]

    def _record(self) -> int:
        if not (steps := sum(self._steps)):
            return 0
        period_ms = 1000 * self._settings.period_s
        observed = (steps * self._scheme.step_ms * OBSERVED_PARTS + period_ms // 2) // period_ms
        activity = activity_level(self._odba_sum, self._odba_count)
        number = number_of_shares(apportioned(self._steps, self._scheme.parts))
        return (activity << 7 | min(max(observed, 1), OBSERVED_PARTS)) << SHARES_BITS | number

    def _head(self, index: int, *, event: bool) -> list[tuple[int, int]]:
        boot = self._settings.boot
        counted = (
            [(index, BOOT_BITS + COUNTER_BITS)]
            if boot is None
            else [(boot, BOOT_BITS), (index, COUNTER_BITS)]
        )
        level = (self.battery_mv - BATTERY_ZERO_MV + BATTERY_STEP_MV // 2) // BATTERY_STEP_MV
        battery = min(max(level, 1), 63) if self.battery_mv else 0
        return [
            *((VERSION, 2), (event, 1), (PERIODS_S.index(self._settings.period_s), 5)),
            *((self._scheme.check, CHECK_BITS), (boot is None, 1), *counted),
            *((self._state, 4), (battery, 6), (self._misfit, 1), (self._still, 1)),
        ]

    def _summary(self, index: int, record: int) -> bytes:
        records = [(each, 40) for each in (record, *self._earlier)]
        slots = [
            (slot.index(max(slot)) + 1 if any(slot) else 0, self._scheme.slot_bits) for slot in self._slots
        ]
        return packed([*self._head(index, event=False), *records, *slots], self._settings.size)

    def _event(self, cause: Cause, time_s: int, lasted_ms: int) -> Sent:
        index, second = divmod(time_s, self._settings.period_s)
        body = [(CAUSES.index(cause), 3), (second, 17), (min(lasted_ms // 1000, MAX_LASTED_S), 20)]
        return Sent(time_s, packed([*self._head(index, event=True), *body], MIN_BYTES))
