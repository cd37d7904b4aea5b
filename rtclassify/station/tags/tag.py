"""One tag: placed packets in; decisions out.

Nothing here reads a clock, so replaying the journal gives the same results again.
"""

import logging
import math
from dataclasses import dataclass, replace

import msgspec

from rtclassify import decisions
from rtclassify.blocks import BATTERY, DEPTH, Block
from rtclassify.errors import InputError
from rtclassify.recordings.formats.journal import Correction, Placement
from rtclassify.station.alerts.board import Reporter
from rtclassify.station.alerts.sensors import INSPECT_S, SensorWatch
from rtclassify.station.alerts.settings import AlertSettings
from rtclassify.station.clocks.rate import CHANGED_RATE, RateSource
from rtclassify.station.clocks.tag_clock import ClockRules, TagClock
from rtclassify.station.ledger import Books, Ledger
from rtclassify.station.records import Retimed
from rtclassify.station.storage.status import RATE_SOURCES
from rtclassify.station.tags.backfill import Backfill
from rtclassify.station.tags.feed import Decider, Feed, feed_for, has_a_row_a_step, rows_dropped
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.plan import Profile
from rtclassify.station.tags.reporting import Narrator
from rtclassify.station.tags.state import TagServices, TagState
from rtclassify.station.tags.traces import Trace
from rtclassify.station.tags.track import GrowingStrip

logger = logging.getLogger(__name__)

DEFAULT_ALERTS = AlertSettings()
STATED_RATES_LOGGED = 100  # In a larger herd the log would hold nothing else.
RUNAWAY_S = 10.0


@dataclass(slots=True)
class Lull:
    """Since when a tag's clock has made no progress with late packets."""

    progress: tuple[int, int]
    since: float
    settled: bool = False


class Tag:
    def __init__(self, name: str, state: TagState, through: int, services: TagServices) -> None:
        self.name, self.state, self._services = name, state, services
        self.through = through
        """The newest journal event that `state` reflects."""
        self.heard = 0.0
        self.profile: Profile | None = None
        self.model = services.models.find(state.feed.setup.model) if state.feed else None
        self.reporter = Reporter(name, state.dated, state.board, DEFAULT_ALERTS, services.results)
        self.books = Books(state.ledger, services.counters)
        self.backfill = Backfill(name, state, services)
        self.lull: Lull | None = None
        self.problem: str | None = None
        self.trace: Trace | None = None
        self._live: Decider | None = None
        self._channels: tuple[str, ...] = ()
        self._rules = ClockRules()
        self._suits: tuple[tuple[str, ...], float | None] | None = None

    def assign(self, profile: Profile | None) -> None:
        """The classifier changes at the next packet, and only if its setup has."""
        self.profile, self._channels, self._suits = profile, (), None
        if profile is not None:
            self.reporter.settings, self._rules = profile.alerts, profile.clock

    def clock_rules(self, channels: tuple[str, ...] | None = None) -> ClockRules:
        if channels is not None and channels != self._channels and self.profile is not None:
            self._channels, self._rules, model = channels, self.profile.clock, self.profile.model
            if has_a_row_a_step(channels, model.model):
                self._rules = replace(self._rules, rate=1 / model.step_s)
        return self._rules

    def take(self, block: Block, placement: Placement) -> None:
        """Raises InputError if the block is of no use to the model."""
        state, block = self.state, placement.apply(block)
        assert block.t is not None and self.profile is not None
        if placement.late:
            self.backfill.take(block, placement, self.profile)
            return
        if placement.restart or block.dated != state.dated:
            self._start_series(block.dated)
        if placement.shift_s:
            self._shift(placement.shift_s)
        state.clock_set = placement.synced
        if self.trace is not None:
            self.trace.add(block)
        self._inspect(block, block.t)
        live = self._live
        if live is None or (block.channels, block.rate) != self._suits:
            live = self._classifier_for(block)
        assert state.feed is not None
        if state.offset_s or block.rate != state.feed.rate:
            times = block.row_times()
            assert times is not None
            block = replace(
                block, t=block.t - state.offset_s, times=times - state.offset_s, rate=state.feed.rate
            )
        self._collect(live.push_block(block))

    def complain(self, problem: str) -> None:
        """It stands until a packet is of use again."""
        self.problem, self._suits = problem, None

    def summarised_by(self) -> LoadedModel | None:
        summaries = self.state.summaries
        return self._services.models.find(summaries.model) if summaries and summaries.model else None

    def may_pause_s(self) -> float:
        """A silence shorter than this is no news: three steps, or three summaries in a row that were lost."""
        step_s = self.profile.model.step_s if self.profile else math.inf
        return max(3 * step_s, 3.5 * self.state.summaries.period_s if self.state.summaries else 0)

    def read_battery(self, block: Block, time: float) -> None:
        if BATTERY in block.channels:
            self.state.sensors.read_battery(
                block.samples[:, block.channels.index(BATTERY)], time, self.reporter
            )

    def report_silence(self, time: float, problem: str | None) -> None:
        replace(self.reporter, dated=True).report("silent", time, problem)

    def finish(self) -> None:
        """The stream has ended: make the provisional decisions final, and close the bout."""
        if (live := self._resume()) is not None:
            self._collect(live.flush())
        self._close_bout()
        self._discard_classifier()

    def retime(self, correction: Correction) -> None:
        """Moves all that was timed by an unset clock. No samples are missing, so there is no gap."""
        state, since, shift_s = self.state, correction.since, correction.shift_s
        if shift_s and self.model is not None and self.model.model.covariates:
            self.finish()  # It looks covariates up by time, so it needs the true one.
        if state.bout is not None and state.bout.start < since - 1e-3 and shift_s:
            self._close_bout()
        self._services.results.retime(Retimed(self.name, True, *msgspec.structs.astuple(correction)))
        state.clock_set = correction.is_set
        if not shift_s:
            return
        state.offset_s += shift_s * (state.feed is not None)
        state.last_seen += shift_s
        if state.bout is not None:
            state.bout.start, state.bout.end = state.bout.start + shift_s, state.bout.end + shift_s
        if state.decided_until is not None and state.decided_until > since:
            state.decided_until += shift_s
        if state.estimate is not None:
            state.estimate = (state.estimate[0] + shift_s, *state.estimate[1:])
        if state.strip.start >= since - 1e-3:
            state.strip.start, state.strip.due = state.strip.start + shift_s, state.strip.due + shift_s
        else:
            state.strip = GrowingStrip()
        for kind, alert in state.board.active.items():
            if alert.time >= since:
                state.board.active[kind] = msgspec.structs.replace(alert, time=alert.time + shift_s)
        self._restart_alerts()
        if self.trace is not None:
            self.trace = Trace()

    def ledger(self) -> Ledger:
        self._audit()
        return self.state.ledger.copy(self.state.clock.rows_waiting)

    def write_off(self, reason: str) -> None:
        """Enters whatever the ledger cannot explain under a reason."""
        ledger = self.state.ledger
        missing = ledger.unexplained - self.state.clock.rows_waiting
        missing += ledger.refused.pop(reason, 0)  # Some may have turned up since.
        ledger.refuse(reason, max(missing, 0))
        ledger.received -= min(missing, 0)

    def rate(self) -> tuple[float | None, RateSource | None]:
        clock = self.state.clock
        return clock.rate, None if clock.rate is None else clock.rate_source(self._rules)

    def _audit(self) -> None:
        if self._live is not None:
            state, dropped = self.state, rows_dropped(self._live)
            more, state.rows_dropped = dropped - state.rows_dropped, dropped
            more = min(more, state.ledger.used)
            state.ledger.used -= more
            state.ledger.refuse("off_rate", more)

    def start_afresh(self) -> None:
        self._discard_classifier()
        self.backfill.discard()
        self.state.clock, self.state.sensors = TagClock(), SensorWatch()

    def _discard_classifier(self) -> None:
        self._audit()
        self._live = self._suits = self.state.feed = None
        self.state.offset_s, self.state.rows_dropped = 0.0, 0

    def snapshot(self) -> bytes | None:
        """None if there is no classifier, or the stored one has not been touched."""
        self.backfill.snapshot()
        if self._live is None:
            return None
        self._audit()
        self.state.estimate = self.estimate()
        return self._live.snapshot()

    def evict(self) -> bool:
        """Free the classifier, whose snapshot must be in the store. Says whether there was one."""
        live, self._live = self._live, None
        return live is not None

    def _inspect(self, block: Block, time: float) -> None:
        sensors, clock = self.state.sensors, self.state.clock
        if BATTERY in block.channels:
            self.read_battery(block, time)
        if (self.reporter.settings.dive_s or "dive" in self.state.board.active) and DEPTH in block.channels:
            sensors.read_depth(block.samples[:, block.channels.index(DEPTH)], time, self.reporter)
        if time >= sensors.inspected + INSPECT_S:
            sensors.inspect(block, time, (clock.rows_placed, clock.rows_lost), self.reporter)
            self._check_pace()

    def _check_pace(self) -> None:
        """A stated rate stands, since the data may be a recording played fast. But it may be wrong."""
        fit, (rate, source) = self.state.clock.fit, self.rate()
        if fit is None or rate is None or source not in ("packets", "settings") or not fit.pace:
            return
        if (
            abs(fit.late_s) > RUNAWAY_S
            and (fit.pace - 1) * fit.late_s < 0
            and abs(fit.pace - 1) > CHANGED_RATE
        ):
            self._services.counters.warn(
                "tags_off_rate",
                f"Tag {self.name!r} sends {rate * fit.pace:.3g} rows a second, but its rate is {rate:g} Hz "
                f"({RATE_SOURCES[source]}), so its times are {abs(fit.late_s):.0f} s out. If it is live, "
                "correct that rate, or give none to have it measured.",
            )

    def _start_series(self, dated: bool) -> None:
        self.backfill.finish()
        self.finish()
        self._break_timeline()
        self.state.dated = self.reporter.dated = dated

    def _shift(self, shift_s: float) -> None:
        """The host's clock was put right. No samples are missing, so the classifier is not told."""
        if self.model is not None and self.model.model.covariates:
            self.finish()  # It looks covariates up by time, so it needs the true one.
        elif self.state.feed is not None:
            self.state.offset_s += shift_s
        self._close_bout()
        self._break_timeline()

    def _break_timeline(self) -> None:
        self.state.decided_until, self.state.strip = None, GrowingStrip()
        self._restart_alerts()

    def _restart_alerts(self) -> None:
        state = self.state
        state.board.changed_at.clear()
        state.sensors.restart()
        state.behaviour.restart(0, same_model=True)

    def _resume(self) -> Decider | None:
        feed = self.state.feed
        if self._live is None and feed is not None:
            snapshot = self._services.read_snapshot(self.name)
            try:
                self._live = feed.restore(self.model, snapshot, self._services.covariates)
            except InputError as error:
                self._services.counters.warn(
                    "snapshots_unusable", f"Tag {self.name!r} starts afresh. {error}"
                )
                self._discard_classifier()
        return self._live

    def _classifier_for(self, block: Block) -> Decider:
        state, profile = self.state, self.profile
        assert profile is not None
        feed = feed_for(block, profile, state.feed)
        live = self._resume() if feed == state.feed else None
        if live is None:
            live = feed.classifier(profile.model.model, block.channels, self._services.covariates)
            self._announce(feed)
            self.finish()
            if self.model is not profile.model:
                self.model, state.strip, state.estimate = profile.model, GrowingStrip(), None
                state.behaviour.restart(len(self.model.states), same_model=False)
                if self.trace is not None:
                    self.trace.decisions.clear()
            self._live, state.feed = live, feed
        self._suits, self.problem = (block.channels, block.rate), None
        return live

    def _announce(self, feed: Feed) -> None:
        before, counters, source = self.state.feed, self._services.counters, self.rate()[1]
        if (
            counters.quiet
            or source is None
            or feed.decided
            or (before is not None and before.rate == feed.rate)
        ):
            return
        said = f"{feed.rate:g} Hz ({RATE_SOURCES[source]})"
        if before is not None:
            counters.add("rate_changes")
            logger.warning("Tag %r has changed from %g Hz to %s.", self.name, before.rate, said)
        elif source in ("measured", "model") or self._services.rates_logged < STATED_RATES_LOGGED:
            self._services.rates_logged += 1
            logger.info("Tag %r: %s.", self.name, said)

    def _narrator(self) -> Narrator:
        assert self.model is not None
        return Narrator(self.name, self.state, self.state, self.model, self.reporter, self._services.results)

    def _close_bout(self) -> None:
        if self.model is not None:
            self._narrator().close_bout()
        self.state.bout = None

    def _collect(self, out: decisions.Decisions) -> None:
        rows = self._narrator().tell(out)
        if self.trace is not None:
            self.trace.decisions.extend(rows)

    def provisional(self) -> decisions.Decisions | None:
        return None if self._live is None else self._live.provisional()

    def estimate(self) -> tuple[float, int, float] | None:
        now = None if self._live is None else self._live.current
        if now is None:
            return self.state.estimate
        return now.time + self.state.offset_s, now.state, float(now.probs[now.state])
