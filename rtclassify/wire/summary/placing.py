"""Places one tag's periods in time, whether its messages come late, twice or out of order.

A run is a stretch over which the tag's counter means one thing: for ever if it has a clock, else one boot.
A period is named by its run and its number in that run, which never change. No message arrives before it is
sent, so a run with no clock began no later than any of its messages implies; the promptest one fixes it.
"""

import zlib
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from rtclassify.clocktime import DAY_S
from rtclassify.wire.summary.message import Alarm, Head, Period, Summary

LATEST_S = 30 * DAY_S  # Later than this by its clock, the clock is wrong.
AHEAD_S = 600  # And likewise this far ahead, or a period if that is longer.
LATEST_WITHOUT_CLOCK_S = 7 * DAY_S
DRIFT = 2e-4  # ten times that of a watch crystal
SLACK_S = 2.0
REMEMBERED = 2048  # periods of a run
MOST_RUNS, MOST_KNOTS, MOST_ALARMS = 8, 64, 64
LOSS_PERIODS = 100
UNTRUSTED_CLOCK = -1  # as a boot


class Placed(NamedTuple):
    run: int
    number: int
    """With `run`, the period's lasting name."""
    start: float
    end: float
    period: Period
    ethogram: tuple[int | None, ...]
    news: Literal["new", "detail", "unsure"]
    """`detail` adds the ethogram to a period given before. `unsure` is too old to tell: keep it if absent."""


class Shift(NamedTuple):
    """Everything placed so far in the run belongs this much later."""

    run: int
    seconds: float


class Placement(NamedTuple):
    run: int
    sent_at: float
    shift: Shift | None
    """To be applied before `periods` are stored."""
    periods: list[Placed]
    repeated: bool
    """Whether this very message has come before."""
    newest: bool
    """Whether no later one is known, so that its state, battery and flags are the tag's present ones."""
    clock_set: bool
    """False if the run is placed by a receiver's clock that had not been set."""


class Run(msgspec.Struct):
    name: int
    period_s: int
    boot: int | None
    knots: list[tuple[float, float]]
    """(periods counted, when period 0 began), which drifts. It is 0 throughout with a clock."""
    first: int
    newest: int
    forgotten: int
    """Periods up to this one are no longer in `seen`."""
    seen: dict[int, int] = {}
    """Each period's fingerprint, doubled, plus 1 once its own message has come."""
    summaries: int = 0
    alarms: list[tuple[int, int, str]] = []
    clock_set: bool = True
    heard: float = -1e18
    """When its last message to arrive was received."""

    def time_of(self, periods: float) -> float:
        counts, origins = zip(*self.knots, strict=True)
        return periods * self.period_s + float(np.interp(periods, counts, origins))


class Timeline(msgspec.Struct):
    """Plain data, so that it can be stored with a tag's snapshot."""

    runs: list[Run] = []
    runs_begun: int = 0
    latest: float = -1e18
    missed_before: int = 0

    @property
    def missed(self) -> int:
        """Summaries that never came, between the first and the last of each run."""
        return self.missed_before + sum(map(missed_in, self.runs))

    @property
    def loss(self) -> float:
        """The share of the latest summaries that never came."""
        runs = [run for run in self.runs if run.summaries]
        if not runs:
            return 0.0
        run = max(runs, key=lambda run: run.time_of(run.newest))
        due = range(max(run.first, run.newest - LOSS_PERIODS + 1), run.newest + 1)
        return 1 - sum(run.seen.get(number, 0) & 1 for number in due) / len(due)

    def follow_clock(self, stepped_s: float, is_set: bool) -> list[Shift]:
        """The receiver's unset clock has stepped, or been set, or neither."""
        runs = [run for run in self.runs if not run.clock_set and (stepped_s or is_set)]
        for run in runs:
            run.clock_set = is_set
        return [self._shift(run, stepped_s) for run in runs]

    def place(self, message: Summary | Alarm, received: float, clock_set: bool = True) -> Placement:
        """`received` is the network's own stamp if it gives one, else the time of arrival."""
        head = message.head
        into = 1.0 if isinstance(message, Summary) else message.second / head.period_s
        by_clock = self._by_clock(head, into, received, clock_set)
        run, number = by_clock or self._by_arrival(message, into, received, clock_set)
        run.heard = received
        shift = None if run.boot is None else self._follow(run, number + into, received, clock_set)
        if isinstance(message, Summary):
            repeated, periods = bool(run.seen.get(number, 0) & 1), note_summary(run, number, message)
        else:
            repeated, periods = note_alarm(run, number, message), []
        sent_at = run.time_of(number + into)
        newest = not repeated and sent_at >= self.latest - SLACK_S
        self.latest = max(self.latest, min(sent_at, received))
        return Placement(run.name, sent_at, shift, periods, repeated, newest, run.clock_set)

    def _by_clock(self, head: Head, into: float, received: float, clock_set: bool) -> tuple[Run, int] | None:
        if head.boot is not None:
            return None
        behind_s = min(LATEST_S, head.counter_range * head.period_s / 2)
        ahead_s = max(AHEAD_S, head.period_s) if clock_set else behind_s
        last = int((received + ahead_s) / head.period_s - into)
        number = last - (last - head.counter) % head.counter_range
        if received - (number + into) * head.period_s > behind_s:
            return None
        name = -head.period_s
        known = next((run for run in self.runs if run.name == name), None)
        return known or self._begin(name, head.period_s, None, number, (0.0, 0.0)), number

    def _by_arrival(
        self, message: Summary | Alarm, into: float, received: float, clock_set: bool
    ) -> tuple[Run, int]:
        head = message.head
        boot = UNTRUSTED_CLOCK if head.boot is None else head.boot
        fits = []
        for run in self.runs:
            if (run.boot, run.period_s) == (boot, head.period_s):
                expected = (received - run.knots[-1][1]) / run.period_s - into
                number = head.counter + head.counter_range * round(
                    (expected - head.counter) / head.counter_range
                )
                late_s = abs(received - run.time_of(number + into))
                belongs = late_s <= LATEST_WITHOUT_CLOCK_S or rules_out_a_restart(run, message, received)
                if belongs and not contradicts(run, number, message):
                    fits.append((late_s, run, number))
        if fits:
            return min(fits, key=lambda fit: fit[0])[1:]
        self.runs_begun += 1
        counted = head.counter + into
        knot = (counted, received - counted * head.period_s)
        run = self._begin(self.runs_begun, head.period_s, boot, head.counter, knot)
        run.clock_set = clock_set
        return run, head.counter

    def _begin(
        self, name: int, period_s: int, boot: int | None, number: int, knot: tuple[float, float]
    ) -> Run:
        # Runs by the clock, one for each length of period, are kept, or their periods would be news again.
        by_arrival = [run for run in self.runs if run.boot is not None]
        if boot is not None and len(by_arrival) >= MOST_RUNS:
            oldest = min(by_arrival, key=lambda run: run.time_of(run.newest))
            self.missed_before += missed_in(oldest)
            self.runs.remove(oldest)
        self.runs.append(Run(name, period_s, boot, [knot], number, number, -(2**62)))
        return self.runs[-1]

    def _shift(self, run: Run, seconds: float) -> Shift:
        run.knots = [(at, began + seconds) for at, began in run.knots]
        self.latest = max(each.time_of(each.newest + 1) for each in self.runs)
        return Shift(run.name, seconds)

    def _follow(self, run: Run, counted: float, received: float, clock_set: bool) -> Shift | None:
        """Drift changes only what is yet to be placed. More than drift shows that the run was placed late."""
        if run.clock_set and not clock_set:
            return None
        late_s = received - run.time_of(counted)
        last_counted, origin = run.knots[-1]
        allowed_s = DRIFT * abs(counted - last_counted) * run.period_s
        if late_s < -allowed_s - SLACK_S or clock_set != run.clock_set:
            run.clock_set = clock_set
            return self._shift(run, late_s)
        settled = max(run.newest + 1, last_counted)
        change_s = max(-allowed_s, min(late_s, allowed_s))
        if counted >= settled + 1 and abs(change_s) >= 1:
            limit_s = (counted - settled) * run.period_s / 10  # of the periods that absorb it
            run.knots += [(settled, origin), (counted, origin + max(-limit_s, min(change_s, limit_s)))]
            del run.knots[:-MOST_KNOTS]
        return None


def missed_in(run: Run) -> int:
    return max(run.newest - run.first + 1 - run.summaries, 0) if run.summaries else 0


def fingerprint(period: Period) -> int:
    return zlib.crc32(msgspec.msgpack.encode(period))


def contradicts(run: Run, number: int, message: Summary | Alarm) -> bool:
    """One run never says two things of a period, so the tag has restarted with the same boot number."""
    return isinstance(message, Summary) and any(
        number - age in run.seen and (period is None or run.seen[number - age] >> 1 != fingerprint(period))
        for age, period in enumerate(message.periods)
    )


def rules_out_a_restart(run: Run, message: Summary | Alarm, received: float) -> bool:
    """As when weeks of stored messages come at once, in any order."""
    head = message.head
    if head.boot is None:  # A wrong clock does not show when it began, but sends only once a period.
        return isinstance(message, Summary) and abs(received - run.heard) < head.period_s / 4
    counted_s = head.counter * head.period_s + (
        head.period_s if isinstance(message, Summary) else message.second
    )
    return received - counted_s < run.time_of(run.newest + 0.5)


def note_summary(run: Run, number: int, message: Summary) -> list[Placed]:
    placed = []
    if not run.summaries:
        run.first = run.newest = number
    run.first, run.newest = min(run.first, number), max(run.newest, number)
    for age, period in reversed(list(enumerate(message.periods))):
        index, own = number - age, age == 0
        if period is None:
            continue
        known, ethogram = run.seen.get(index), message.ethogram if own else ()
        whole = (run.name, index, run.time_of(index), run.time_of(index + 1), period, ethogram)
        if index <= run.forgotten:
            placed.append(Placed(*whole, "unsure"))
        elif known is None or (own and not known & 1):
            agrees = known is None or known >> 1 == fingerprint(period)
            run.seen[index] = (fingerprint(period) << 1 if known is None else known) | own
            run.summaries += own
            if known is None or (ethogram and agrees):
                placed.append(Placed(*whole, "new" if known is None else "detail"))
    while len(run.seen) > REMEMBERED:
        run.forgotten = min(run.seen)
        del run.seen[run.forgotten]
    return placed


def note_alarm(run: Run, number: int, alarm: Alarm) -> bool:
    """Whether it has come before."""
    name = (number, alarm.second, alarm.cause)
    if name in run.alarms:
        return True
    run.alarms = [*run.alarms, name][-MOST_ALARMS:]
    return False
