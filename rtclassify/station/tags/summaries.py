"""A tag's summaries and events in; periods and alerts out. A station imports this when the first one comes.

Nothing here reads a clock, so replaying the journal gives the same results again.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import msgspec
import numpy as np

from rtclassify.errors import InputError
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.station.alerts.summaries import SummaryRules
from rtclassify.station.ledger import WRONG_MODEL
from rtclassify.station.records import Period, PeriodEntry, PeriodsMoved, Results
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.state import RecentPeriod, SummaryState
from rtclassify.station.tags.tag import Tag
from rtclassify.wire.rejected import Rejected, WrongModel
from rtclassify.wire.summary.message import Alarm, Summary, decode_summary, head_of
from rtclassify.wire.summary.placing import LATEST_S, SLACK_S, Placed, Placement, Shift, Timeline
from rtclassify.wire.summary.reports import SummaryReport
from rtclassify.wire.summary.scheme import Scheme

RECENT_PERIODS = 96
MOST_KEPT = 200  # messages of the wrong model

decode_timeline = msgspec.msgpack.Decoder(Timeline).decode


@lru_cache(maxsize=64)
def scheme_of(model: LoadedModel) -> Scheme:
    return Scheme.of(model.states, model.step_s, model.id)


@dataclass(slots=True)
class SummaryReader:
    tag: Tag
    state: SummaryState
    model: LoadedModel
    results: Results

    @classmethod
    def of(cls, tag: Tag, results: Results) -> "SummaryReader":
        assert tag.profile is not None
        if tag.state.summaries is None:
            # Runs are numbered on from an event's number, so a tag that was forgotten reuses none.
            tag.state.summaries = SummaryState(msgspec.msgpack.encode(Timeline(runs_begun=tag.through)))
        return cls(tag, tag.state.summaries, tag.profile.model, results)

    def take(self, report: SummaryReport, arrival: Arrival) -> None:
        state, books = self.state, self.tag.books
        books.ledger.received += 1
        state.device = state.device or report.device
        try:
            message = decode_summary(report.data, scheme_of(self.model))
        except WrongModel as error:
            state.problem, state.period_s = str(error), state.period_s or head_of(report.data).period_s
            state.kept, state.refused_by = [*state.kept, (report, arrival)][-MOST_KEPT:], self.model.id
            books.refuse(WRONG_MODEL, 1, f"Cannot read tag {self.tag.name!r}. {error}")
        except (Rejected, InputError) as error:
            state.problem = str(error)
            reason = error.reason if isinstance(error, Rejected) else "unusable"
            books.refuse(reason, 1, f"Cannot read tag {self.tag.name!r}. {error}")
        else:
            state.problem = None
            self._use(message, report, arrival)

    def try_again(self) -> None:
        """Reads what was kept for being of another model than the tag had then."""
        ledger, kept, self.state.kept = self.tag.books.ledger, self.state.kept, []
        ledger.received -= len(kept)
        ledger.refuse(WRONG_MODEL, ledger.refused.pop(WRONG_MODEL, 0) - len(kept))
        for report, arrival in kept:
            self.take(report, arrival)

    def _use(self, message: Summary | Alarm, report: SummaryReport, arrival: Arrival) -> None:
        state, books = self.state, self.tag.books
        if state.model != self.model.id:
            state.model, state.recent, state.shares, state.state = self.model.id, [], (), None
            if self.tag.model is None:
                self.tag.state.behaviour.restart(len(self.model.states), same_model=False)
        self._outlast_decisions(arrival.time)
        placement = self._place(message, report.t, arrival)
        if placement.repeated:
            books.ledger.duplicate += 1
            books.counters.add("summaries_duplicate")
            return
        books.ledger.used += 1
        books.ledger.backfilled += not placement.newest
        rules = SummaryRules(
            self.tag.state.behaviour, self.model.model, replace(self.tag.reporter, dated=True)
        )
        for placed in placement.periods:
            self._tell(placed, self._period(placed, placement, message, report), rules)
        head, time = message.head, placement.sent_at
        if isinstance(message, Alarm):
            goes_on = state.still if message.cause == "still" else state.state == head.state
            rules.read_event(message, time, None if placement.newest or goes_on else state.time)
        if placement.newest:
            state.time, state.clock_set, state.period_s = time, placement.clock_set, head.period_s
            state.state, state.still = head.state, head.still
            state.device, state.port = report.device or state.device, report.port
            state.rssi, state.snr = report.rssi, report.snr
            rules.read_flags(head, time, also_decides=self.tag.model is not None)
            if head.battery_v is not None:
                self.tag.state.sensors.read_battery(np.array([head.battery_v]), time, rules.reporter)

    def _outlast_decisions(self, now: float) -> None:
        """A tag that has long sent only summaries is known by those, whatever it sent before."""
        state, tag = self.state, self.tag
        if tag.state.packets > state.packets + 1 or not state.packets:
            state.alone_since = now
        state.packets = tag.state.packets
        if tag.model is not None and now - state.alone_since > tag.may_pause_s():
            tag.finish()
            tag.model = None
            tag.state.behaviour.restart(len(self.model.states), same_model=False)

    def _place(self, message: Summary | Alarm, stamp: float | None, arrival: Arrival) -> Placement:
        state, timeline = self.state, decode_timeline(self.state.timeline)
        if (before := state.unset_clock) is not None and before.run == arrival.run:
            for shift in timeline.follow_clock(arrival.stepped_s - before.stepped_s, arrival.synced):
                self._move(shift, arrival.synced)
        if stamp is None or (arrival.synced and stamp > arrival.time + LATEST_S):
            placement = timeline.place(message, arrival.time, arrival.synced)
        else:
            placement = timeline.place(message, stamp)
        if placement.shift is not None:
            self._move(placement.shift, placement.clock_set)
        state.unset_clock = None if arrival.synced else arrival
        state.timeline, state.missed, state.loss = (
            msgspec.msgpack.encode(timeline),
            timeline.missed,
            timeline.loss,
        )
        state.run = placement.run if placement.newest else state.run
        return placement

    def _move(self, shift: Shift, clock_set: bool) -> None:
        state, seconds = self.state, shift.seconds
        self.results.records.append(PeriodsMoved(self.tag.name, True, shift.run, seconds, clock_set))
        state.recent = sorted(
            msgspec.structs.replace(each, end=each.end + seconds) if each.run == shift.run else each
            for each in state.recent
        )
        if state.run == shift.run and state.time is not None:
            state.time, state.clock_set = state.time + seconds, clock_set

    def _period(
        self, placed: Placed, placement: Placement, message: Summary | Alarm, report: SummaryReport
    ) -> Period:
        """Only a period's own message says how things stood at its end."""
        states, head, own = self.model.states, message.head, placed.end == placement.sent_at
        return Period(
            self.tag.name,
            True,
            placed.start,
            placed.end,
            observed=placed.period.observed,
            shares=dict(zip(states, placed.period.shares, strict=True)),
            odba=placed.period.odba,
            ethogram=tuple(None if slot is None else states[slot] for slot in placed.ethogram),
            last_state=states[head.state] if own and head.state is not None else None,
            battery=head.battery_v if own else None,
            rssi=report.rssi if own else None,
            snr=report.snr if own else None,
            missed=self.state.missed,
            device=report.device,
            model=self.model.id,
            clock_set=placement.clock_set,
            backfilled=not (own and placement.newest),
        )

    def _tell(self, placed: Placed, period: Period, rules: SummaryRules) -> None:
        state = self.state
        self.results.records.append(PeriodEntry(period.tag, True, placed.run, placed.number, period))
        if placed.news != "new":
            return
        self.results.add(period)
        self.tag.books.counters.add("periods")
        last_end, shares = state.recent[-1].end if state.recent else -math.inf, placed.period.shares
        percents = bytes(round(100 * period.observed * share) for share in shares)
        state.recent = sorted([*state.recent, RecentPeriod(period.end, placed.run, percents)])[
            -RECENT_PERIODS:
        ]
        if period.end < last_end:
            return
        follows = abs(period.start - last_end) <= SLACK_S and shares == state.shares
        whole_s = period.observed * (period.end - period.start)
        state.held_s = state.held_s * follows + whole_s if max(shares) == 1 else 0.0
        state.shares = shares if period.observed else ()
        if self.tag.model is None:
            rules.add_period(period)
            if not period.backfilled:
                rules.read_states(period, state.held_s)
