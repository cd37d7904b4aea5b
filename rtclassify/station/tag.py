"""One tag: placed packets in; decisions, gaps, bouts, dives and alerts out.

Nothing here reads a clock, so replaying the journal gives the same results again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from rtclassify import decisions
from rtclassify.blocks import BATTERY, DEPTH, Block, Floats, Ints
from rtclassify.classifier import Classifier
from rtclassify.errors import InputError
from rtclassify.recordings.journal import Placement
from rtclassify.station.alerts.behaviour import BehaviourWatch
from rtclassify.station.alerts.board import Board, Reporter
from rtclassify.station.alerts.sensors import INSPECT_S, SensorWatch
from rtclassify.station.alerts.settings import AlertSettings
from rtclassify.station.clocks.tag_clock import ClockRules, TagClock
from rtclassify.station.counters import Counters
from rtclassify.station.covariates import SharedCovariates
from rtclassify.station.feed import Feed, carries_features, feed_for
from rtclassify.station.models import Models
from rtclassify.station.plan import Profile
from rtclassify.station.records import Dive, Gap, Message, Results, format_time
from rtclassify.station.status import TagStatus
from rtclassify.station.storage.schema import row_dtype
from rtclassify.station.traces import Trace
from rtclassify.station.track import GrowingStrip, OpenBout

DEFAULT_ALERTS = AlertSettings()
MAX_STORED_ODBA = 1e30  # A corrupt sample can exceed what the store's 32-bit column holds.


class TagState(msgspec.Struct, array_like=True, gc=False):
    """All that is stored about a tag beside its classifier's snapshot. Only ever append fields."""

    clock: TagClock = msgspec.field(default_factory=TagClock)
    feed: Feed | None = None
    dated: bool = True
    clock_set: bool = True
    offset_s: float = 0.0
    """From the classifier's times to true ones: how far the host's clock has jumped since it began."""
    last_seen: float = 0.0
    packets: int = 0
    decisions: int = 0
    decided_until: float | None = None
    bout: OpenBout | None = None
    strip: GrowingStrip = msgspec.field(default_factory=GrowingStrip)
    board: Board = msgspec.field(default_factory=Board)
    sensors: SensorWatch = msgspec.field(default_factory=SensorWatch)
    behaviour: BehaviourWatch = msgspec.field(default_factory=BehaviourWatch)
    estimate: tuple[float, int, float] | None = None
    """The filter's time, state and probability, as of the last snapshot."""


@dataclass(slots=True)
class Surroundings:
    """What all tags share."""

    models: Models
    covariates: SharedCovariates
    results: Results
    counters: Counters
    read_snapshot: Callable[[str], bytes | None]


class Tag:
    __slots__ = (
        *("_around", "_channels", "_live", "_rules", "_suits", "heard", "model", "name"),
        *("problem", "profile", "reporter", "state", "through", "trace"),
    )

    def __init__(self, name: str, state: TagState, through: int, around: Surroundings) -> None:
        self.name, self.state, self._around = name, state, around
        self.through = through
        """The newest journal event that `state` reflects."""
        self.heard = 0.0
        self.profile: Profile | None = None
        self.model = around.models.find(state.feed.setup.model) if state.feed else None
        self.reporter = Reporter(name, state.dated, state.board, DEFAULT_ALERTS, around.results)
        self.problem: str | None = None
        self.trace: Trace | None = None
        self._live: Classifier | None = None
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
            if carries_features(channels, model.model):
                self._rules = replace(self._rules, rate=1 / model.step_s)
        return self._rules

    def take(self, block: Block, placement: Placement) -> None:
        """Raises InputError if the block is of no use to the model."""
        state, block = self.state, placement.apply(block)
        assert block.t is not None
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

    def start_afresh(self) -> None:
        self._discard_classifier()
        self.state.clock, self.state.sensors = TagClock(), SensorWatch()

    def _discard_classifier(self) -> None:
        self._live, self._suits, self.state.feed, self.state.offset_s = None, None, None, 0.0

    def snapshot(self) -> bytes | None:
        """None if there is no classifier, or the stored one has not been touched."""
        if self._live is None:
            return None
        self.state.estimate = self._estimate()
        return self._live.snapshot()

    def evict(self) -> bool:
        """Free the classifier, whose snapshot must be in the store. Says whether there was one."""
        live, self._live = self._live, None
        return live is not None

    def _inspect(self, block: Block, time: float) -> None:
        sensors, clock = self.state.sensors, self.state.clock
        self.read_battery(block, time)
        if (self.reporter.settings.dive_s or "dive" in self.state.board.active) and DEPTH in block.channels:
            sensors.read_depth(block.samples[:, block.channels.index(DEPTH)], time, self.reporter)
        if time >= sensors.inspected + INSPECT_S:
            sensors.inspect(block, time, (clock.rows_placed, clock.rows_lost), self.reporter)

    def _start_series(self, dated: bool) -> None:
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
        state = self.state
        state.decided_until, state.strip = None, GrowingStrip()
        state.board.changed_at.clear()
        state.sensors.restart()
        state.behaviour.restart(0, same_model=True)

    def _resume(self) -> Classifier | None:
        feed = self.state.feed
        if self._live is None and feed is not None:
            snapshot = self._around.read_snapshot(self.name)
            try:
                if snapshot is None or self.model is None:
                    raise InputError("Its snapshot is missing.")
                model = self.model.model
                self._live = Classifier.restore(
                    model, snapshot, feed.covariates(model, self._around.covariates)
                )
            except InputError as error:
                self._around.counters.warn("snapshots_unusable", f"Tag {self.name!r} starts afresh. {error}")
                self._discard_classifier()
        return self._live

    def _classifier_for(self, block: Block) -> Classifier:
        state, profile = self.state, self.profile
        assert profile is not None
        feed = feed_for(block, profile, state.feed)
        live = self._resume() if feed == state.feed else None
        if live is None:
            live = feed.classifier(profile.model.model, block.channels, self._around.covariates)
            self.finish()
            if self.model is not profile.model:
                self.model, state.strip, state.estimate = profile.model, GrowingStrip(), None
                state.behaviour.restart(len(self.model.states), same_model=False)
                if self.trace is not None:
                    self.trace.decisions.clear()
            self._live, state.feed = live, feed
        self._suits, self.problem = (block.channels, block.rate), None
        return live

    def _close_bout(self) -> None:
        state = self.state
        if state.bout is not None and self.model is not None:
            self._around.results.add(state.bout.closed(self.name, state.dated, self.model))
        state.bout = None

    def _collect(self, out: decisions.Decisions) -> None:
        if len(out):
            columns = (out.time, out.state, out.coarse_state, out.odba, out.log_density, out.probs)
            state = self.state
            assert self.model is not None
            coarse_probs = out.coarse_probs.tolist() if self.model.coarse_states else [()] * len(out)
            steps = zip(*[column.tolist() for column in columns], coarse_probs, strict=True)
            rows = [self._decide(*step) for step in steps]
            self._around.results.rows.append(
                (self.name, self.model.id, state.dated, state.clock_set, b"".join(rows))
            )
            state.decisions += len(rows)
            if self.trace is not None:
                self.trace.decisions.extend(rows)
        for dive in out.dives:
            self._add_dive(dive)

    def _decide(
        self,
        time: float,
        index: int,
        coarse: int,
        odba: float,
        density: float,
        probs: list[float],
        coarse_probs: Sequence[float],
    ) -> bytes:
        state, model, results = self.state, self.model, self._around.results
        assert model is not None
        time += state.offset_s
        # A dive ends when it ends, which leaves less than a hop after its last window. That is no gap.
        slack_s = model.step_s * (0.9999 if model.model.dives else 0.5)
        if state.decided_until is not None and time - state.decided_until > slack_s:
            self._close_bout()
            results.add(Gap(self.name, state.dated, state.decided_until, time))
        bout, behaviour = state.bout, state.behaviour
        if bout is None or bout.state != index:
            self._close_bout()
            bout = state.bout = OpenBout(index, time)
            if self.reporter.settings.states:
                behaviour.next_check = time
        state.decided_until = time + model.step_s
        bout.add(state.decided_until, probs[index], odba)
        message: Message = {
            "type": "decision",
            "tag": self.name,
            "time": format_time(time, state.dated),
            "state": model.states[index],
            "probs": dict(zip(model.states, probs, strict=True)),
            "model": model.id,
        }
        if model.coarse_states:
            message["coarse_state"] = model.coarse_states[coarse] if coarse >= 0 else None
            if coarse >= 0:
                message["coarse_probs"] = dict(zip(model.coarse_states, coarse_probs, strict=True))
        if not state.clock_set:
            message["clock_set"] = False
        results.messages.append(message)
        if time >= state.strip.due:
            state.strip.add(time, index, model.step_s)
        behaviour.add(index, density, odba, self.reporter.settings.still_odba)
        if time >= behaviour.next_check:
            behaviour.check(time, model.states[index], bout.end - bout.start, model, self.reporter)
        return model.pack_row(time, index, coarse, min(odba, MAX_STORED_ODBA), *probs)

    def _add_dive(self, dive: decisions.Dive) -> None:
        model, start = self.model, dive.start + self.state.offset_s
        assert model is not None
        kind, probability = model.coarse_states[dive.state], float(dive.probs[dive.state])
        end, depth = start + dive.duration_s, dive.max_depth
        self._around.results.add(
            Dive(self.name, self.state.dated, start, end, depth, kind, probability, model.id)
        )

    def _estimate(self) -> tuple[float, int, float] | None:
        now = None if self._live is None else self._live.current
        if now is None:
            return self.state.estimate
        return now.time + self.state.offset_s, now.state, float(now.probs[now.state])

    def status(self) -> TagStatus:
        state, model, bout = self.state, self.model, self.state.bout
        time = name = probability = in_state_s = None
        if model is not None and (estimate := self._estimate()) is not None:
            time, index, probability = estimate
            name = model.states[index]
            in_state_s = time + model.step_s - bout.start if bout and bout.state == index else 0.0
        return TagStatus(
            *(
                self.name,
                model.id if model else None,
                state.dated,
                state.clock_set,
                time,
                name,
                probability,
                in_state_s,
            ),
            strip=state.strip.copy(),
            last_seen=state.last_seen,
            loss=state.sensors.loss,
            battery=state.sensors.battery,
            packets=state.packets,
            decisions=state.decisions,
            alerts=tuple(state.board.active.values()),
            problem=self.problem,
        )

    def recent_decisions(self, trace: Trace) -> tuple[int, Floats, Ints, Floats]:
        """How many are final; then the times, states and probabilities of those and the provisional ones."""
        assert self.model is not None
        final = np.frombuffer(b"".join(trace.decisions), row_dtype(len(self.model.states)))
        parts = [(final["time"], final["state"].astype(np.int64), final["probs"])]
        if self._live is not None and len(rest := self._live.provisional()):
            parts.append((rest.time + self.state.offset_s, rest.state, rest.probs))
        time, state, probs = (np.concatenate(column) for column in zip(*parts, strict=True))
        return len(final), time, state, probs
