"""The table of tags, and what each journal event does to it: the same live as in replay."""

import math
import zlib
from collections.abc import Callable
from typing import Protocol

import msgspec

from rtclassify.blocks import BATTERY, TEMPERATURE, Block, CovariateReading
from rtclassify.clocktime import format_duration
from rtclassify.covariates.series import Readings
from rtclassify.covariates.shared import SharedCovariates
from rtclassify.errors import InputError
from rtclassify.recordings.formats.journal import (
    AnyEvent,
    Arrival,
    ContextEvent,
    Forget,
    Placement,
    Received,
    Release,
    Silence,
)
from rtclassify.service.counters import Counters
from rtclassify.station.clocks.tag_clock import decode_block
from rtclassify.station.records import Results
from rtclassify.station.tags.models import Models
from rtclassify.station.tags.plan import Profile, StationPlan, make_profile, matching_rules
from rtclassify.station.tags.state import TagServices, TagState
from rtclassify.station.tags.tag import Tag
from rtclassify.station.tags.traces import Traces
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected

MAX_BRIDGES = 1024
HOUSEKEEPING = frozenset({BATTERY, TEMPERATURE})
FEW_PACKETS = 10
ABANDONED_S = 30 * 86400.0

Origin = tuple[str, int]


class SharedState(msgspec.Struct):
    """What a `ContextEvent` event holds."""

    plan: StationPlan
    covariates: Readings
    bridges: dict[str, int]


class Stored(Protocol):
    def read_snapshot(self, tag: str) -> bytes | None: ...

    def read_model(self, model_id: str) -> bytes | None: ...


class Herd:
    def __init__(self, counters: Counters, stored: Stored | None, *, traced: bool) -> None:
        self.tags: dict[str, Tag] = {}
        self.results, self.traces = Results(), Traces(wanted=traced)
        self.models = Models(stored.read_model if stored else lambda _: None)
        self.covariates = SharedCovariates()
        read_snapshot = stored.read_snapshot if stored else lambda _: None
        self.services = TagServices(self.models, self.covariates, self.results, counters, read_snapshot)
        self.write: Callable[[AnyEvent], None] = lambda _: None
        """Appends to the journal."""
        self.number = 0
        """Of the newest event."""
        self.now = 0.0
        """The loop's steady time. It decides when timed events happen, and never what they do."""
        self.max_tags = 0
        self.bridges: dict[str, int] = {}
        """The newest record taken from each bridge's spool."""
        self.unsaved: dict[str, tuple[int, float]] = {}
        """The first event, and its steady time, that each tag's snapshot lacks. Oldest first."""
        self.waiting: dict[str, float] = {}
        """Since when each tag has been holding packets back."""
        self.covariate_names: set[str] = set()
        self.plan: StationPlan | None = None
        self._profiles: dict[tuple[int, ...], Profile | None] = {}

    @property
    def counters(self) -> Counters:
        return self.services.counters

    def adopt(self, plan: StationPlan) -> None:
        if plan != self.plan:
            self.use(plan)
            self.write(self.context())

    def context(self) -> ContextEvent:
        assert self.plan is not None
        state = SharedState(self.plan, self.covariates.readings(), self.bridges)
        self.number += 1
        return ContextEvent(self.number, zlib.compress(msgspec.msgpack.encode(state), 1))

    def add_tag(self, name: str, state: TagState, through: int) -> Tag:
        tag = self.tags[name] = Tag(name, state, through, self.services)
        tag.assign(self._profile_for(name))
        tag.heard = self.now
        if state.clock.waiting:
            self.waiting[name] = self.now
        self.traces.offer(tag)
        return tag

    def receive(self, message: bytes, arrival: Arrival, origin: Origin | None = None) -> None:
        counters = self.counters
        self.note_origin(origin)
        try:
            block = decode_message(message)
        except Rejected as rejected:
            counters.warn(f"rejected_{rejected.reason}", f"Rejected a message: {rejected}")
            return
        if isinstance(block, CovariateReading):
            if self.add_covariate(block):
                self.number += 1
                self.write(Received(self.number, arrival, message, [], origin))
            return
        tag = self.tags.get(block.tag) or self._admit(block.tag)
        if tag is None or tag.profile is None:
            self._refuse(block.tag)
            return
        counters.values["packets"] += 1
        counters.values["samples"] += len(block.samples)
        self.number += 1
        placed = self.place(tag, block, message, arrival)
        self.write(Received(self.number, arrival, message, placed, origin))
        self.classify(tag, placed, block)

    @property
    def next_release(self) -> float:
        """When the tag that has been holding packets back for longest stops waiting."""
        return next(iter(self.waiting.values()), math.inf) + (self.plan.reorder_s if self.plan else 0)

    def release_overdue(self) -> None:
        while self.next_release <= self.now:
            tag = self.tags[next(iter(self.waiting))]
            del self.waiting[tag.name]
            self.number += 1
            placed = self._release(tag)
            self.write(Release(self.number, tag.name, placed))
            self.classify(tag, placed, None)

    def watch_silence(self, time: float, idle_s: float) -> None:
        """Raises alerts for quiet tags. In a full table, those that were hardly ever heard make room."""
        full = len(self.tags) >= self.max_tags
        for tag in list(self.tags.values()):
            quiet_s, state, settings = self.now - tag.heard, tag.state, tag.reporter.settings
            if (
                full
                and quiet_s > idle_s
                and (state.packets < FEW_PACKETS or time - state.last_seen > ABANDONED_S)
            ):
                self._happen(Forget(self.number + 1, tag.name))
            elif quiet_s > settings.silent_s and "silent" not in state.board.active:
                expected = tag.profile is not None and quiet_s > 3 * tag.profile.model.step_s
                if expected and (state.packets > 1 or state.decisions) and "silent" not in settings.off:
                    self._happen(Silence(self.number + 1, tag.name, time))

    def finish(self) -> None:
        """Ends every stream. For a station that stores nothing, and so could not go on later."""
        for tag in self.tags.values():
            self.classify(tag, self._release(tag, everything=True), None)
            tag.finish()

    def _happen(self, event: Silence | Forget) -> None:
        self.number = event.number
        self.write(event)
        self.apply(self.tags[event.tag], event)

    def apply(self, tag: Tag, event: Release | Silence | Forget) -> None:
        if isinstance(event, Release):
            self._release(tag)
            self.classify(tag, event.placed, None)
            return
        self._touch(tag)
        if isinstance(event, Silence):
            quiet_s = max(event.time - tag.state.last_seen, tag.reporter.settings.silent_s)
            tag.report_silence(event.time, f"Nothing heard for {format_duration(quiet_s)}.")
        else:
            tag.finish()
            self.traces.drop(self.tags.pop(tag.name))
            self.waiting.pop(tag.name, None)
            self.counters.add("tags_forgotten")

    def _touch(self, tag: Tag) -> None:
        tag.through = self.number
        if tag.name not in self.unsaved:
            self.unsaved[tag.name] = self.number, self.now

    def place(self, tag: Tag, block: Block, message: bytes, arrival: Arrival) -> list[Placement]:
        state = tag.state
        tag.heard, state.last_seen = self.now, arrival.time
        state.packets += 1
        if "silent" in state.board.active:
            tag.report_silence(arrival.time, None)
        if HOUSEKEEPING.issuperset(block.channels) and tag.profile is not None:
            model = tag.profile.model.model
            if not {*model.channels, *model.feature_names} & set(block.channels):
                own_time = block.t if state.clock.fit is None else None
                tag.read_battery(block, arrival.time if own_time is None else own_time)
                return []
        try:
            return state.clock.place(block, message, arrival, tag.clock_rules(block.channels), self.counters)
        except Exception as error:
            return self._survive(tag, error)

    def _release(self, tag: Tag, *, everything: bool = False) -> list[Placement]:
        try:
            return tag.state.clock.release(tag.clock_rules(), self.counters, everything=everything)
        except Exception as error:
            return self._survive(tag, error)

    def _survive(self, tag: Tag, error: Exception) -> list[Placement]:
        """A fault of ours with one tag must not cost the others, nor end every replay."""
        tag.start_afresh()
        self.counters.warn("internal_errors", f"Tag {tag.name!r} starts afresh after {error!r}.")
        return []

    def classify(self, tag: Tag, placed: list[Placement], own: Block | None) -> None:
        self._touch(tag)
        if tag.state.clock.waiting:
            self.waiting.setdefault(tag.name, self.now)
        elif self.waiting:
            self.waiting.pop(tag.name, None)
        for placement in placed if tag.profile is not None else ():
            try:
                block = own if placement.message is None else decode_block(placement.message)
                assert block is not None
                tag.take(block, placement)
            except (InputError, Rejected) as error:
                tag.problem = str(Rejected("bad_channels", str(error)))  # safe to print
                self.counters.warn("packets_unusable", f"Cannot classify tag {tag.name!r}. {tag.problem}")
            except Exception as error:
                self._survive(tag, error)

    def _admit(self, name: str) -> Tag | None:
        if len(self.tags) >= self.max_tags or self._profile_for(name) is None:
            return None
        return self.add_tag(name, TagState(), 0)

    def _refuse(self, name: str) -> None:
        if self._profile_for(name) is None:
            self.counters.warn(
                "rejected_unlisted_tag", f"Ignoring tag {name!r}: no [[tags]] rule gives it a model."
            )
        else:
            advice = "Raise max_tags under [limits] if they are all real."
            self.counters.warn(
                "rejected_too_many_tags",
                f"Ignoring tag {name!r}: there are {self.max_tags} already. {advice}",
            )

    def add_covariate(self, reading: CovariateReading) -> bool:
        try:
            if reading.name not in self.covariate_names:
                raise InputError("No model uses it.")
            self.covariates.add(reading.name, reading.t, reading.value)
        except InputError as error:
            self.counters.warn("rejected_covariate", f"Ignoring covariate {reading.name!r}. {error}")
            return False
        return True

    def note_origin(self, origin: Origin | None) -> None:
        if origin is not None:
            self.bridges.pop(origin[0], None)
            self.bridges[origin[0]] = origin[1]
            if len(self.bridges) > MAX_BRIDGES:
                del self.bridges[next(iter(self.bridges))]

    def use(self, plan: StationPlan) -> None:
        models = [self.models.add(model_id, file) for model_id, file in plan.models.items()]
        self.covariate_names = {covariate.name for model in models for covariate in model.model.covariates}
        self.plan, self._profiles = plan, {}
        for tag in self.tags.values():
            tag.assign(self._profile_for(tag.name))

    def _profile_for(self, name: str) -> Profile | None:
        if self.plan is None:
            return None
        indices = matching_rules(self.plan, name)
        if indices not in self._profiles:
            self._profiles[indices] = make_profile(self.plan, indices, self.models.loaded)
        return self._profiles[indices]
