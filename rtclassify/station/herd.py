"""The table of tags, and what each journal event does to it: the same live as in replay."""

import math
import zlib
from collections.abc import Callable
from typing import Protocol

import msgspec

from rtclassify.blocks import BATTERY, TEMPERATURE, Block, CovariateReading
from rtclassify.errors import InputError
from rtclassify.recordings.journal import (
    AnyEvent,
    Arrival,
    Context,
    Forget,
    Packet,
    Placement,
    Release,
    Silence,
)
from rtclassify.station.clocks.tag_clock import decode_block
from rtclassify.station.counters import Counters
from rtclassify.station.covariates import Readings, SharedCovariates
from rtclassify.station.models import Models
from rtclassify.station.plan import Plan, Profile, make_profile, matching_rules
from rtclassify.station.records import Results, format_duration
from rtclassify.station.tag import Surroundings, Tag, TagState
from rtclassify.station.traces import Traces
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected

MAX_BRIDGES = 1024
HOUSEKEEPING = frozenset({BATTERY, TEMPERATURE})
FEW_PACKETS = 10
ABANDONED_S = 30 * 86400.0

Origin = tuple[str, int]


class SharedState(msgspec.Struct):
    """What a `Context` event holds."""

    plan: Plan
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
        self.around = Surroundings(self.models, self.covariates, self.results, counters, read_snapshot)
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
        self._plan: Plan | None = None
        self._profiles: dict[tuple[int, ...], Profile | None] = {}

    @property
    def counters(self) -> Counters:
        return self.around.counters

    def adopt(self, plan: Plan) -> None:
        if plan != self._plan:
            self._use(plan)
            self.write(self.context())

    def context(self) -> Context:
        assert self._plan is not None
        state = SharedState(self._plan, self.covariates.readings(), self.bridges)
        self.number += 1
        return Context(self.number, zlib.compress(msgspec.msgpack.encode(state), 1))

    def add_tag(self, name: str, state: TagState, through: int) -> Tag:
        tag = self.tags[name] = Tag(name, state, through, self.around)
        tag.assign(self._profile_for(name))
        tag.heard = self.now
        if state.clock.waiting:
            self.waiting[name] = self.now
        self.traces.offer(tag)
        return tag

    def receive(self, message: bytes, arrival: Arrival, origin: Origin | None = None) -> None:
        counters = self.counters
        self._note_origin(origin)
        try:
            block = decode_message(message)
        except Rejected as rejected:
            counters.warn(f"rejected_{rejected.reason}", f"Rejected a message: {rejected}")
            return
        if isinstance(block, CovariateReading):
            if self._add_covariate(block):
                self.number += 1
                self.write(Packet(self.number, arrival, message, [], origin))
            return
        tag = self.tags.get(block.tag) or self._admit(block.tag)
        if tag is None or tag.profile is None:
            self._refuse(block.tag)
            return
        counters.values["packets"] += 1
        counters.values["samples"] += len(block.samples)
        self.number += 1
        placed = self._place(tag, block, message, arrival)
        self.write(Packet(self.number, arrival, message, placed, origin))
        self._classify(tag, placed, block)

    @property
    def next_release(self) -> float:
        """When the tag that has been holding packets back for longest stops waiting."""
        return next(iter(self.waiting.values()), math.inf) + (self._plan.reorder_s if self._plan else 0)

    def release_overdue(self) -> None:
        while self.next_release <= self.now:
            tag = self.tags[next(iter(self.waiting))]
            del self.waiting[tag.name]
            self.number += 1
            placed = self._release(tag)
            self.write(Release(self.number, tag.name, placed))
            self._classify(tag, placed, None)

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
            self._classify(tag, self._release(tag, everything=True), None)
            tag.finish()

    def replay(self, event: AnyEvent, replay_from: int, fallback: Plan) -> None:
        """Does again what an event did, for all but the tags whose stored state already reflects it."""
        self.number = event.number
        if self._plan is None and not isinstance(event, Context):
            self._use(fallback)
        if isinstance(event, Context):
            self._restore(msgspec.msgpack.decode(zlib.decompress(event.state), type=SharedState))
        elif isinstance(event, Packet):
            self._note_origin(event.origin)
            if event.number >= replay_from or not event.placed:
                self._replay_packet(event, replay_from)
        elif event.number >= replay_from and (tag := self.tags.get(event.tag)) and tag.through < event.number:
            self._apply(tag, event)

    def _replay_packet(self, event: Packet, replay_from: int) -> None:
        block = decode_message(event.message)
        if isinstance(block, CovariateReading):
            self._add_covariate(block)
        elif event.number >= replay_from:
            tag = self.tags.get(block.tag) or self.add_tag(block.tag, TagState(), 0)
            if tag.through < event.number and tag.profile is not None:
                # The clock runs for its state alone: without older segments it might answer otherwise.
                self._place(tag, block, event.message, event.arrival)
                self._classify(tag, event.placed, block)

    def _happen(self, event: Silence | Forget) -> None:
        self.number = event.number
        self.write(event)
        self._apply(self.tags[event.tag], event)

    def _apply(self, tag: Tag, event: Release | Silence | Forget) -> None:
        if isinstance(event, Release):
            self._release(tag)
            self._classify(tag, event.placed, None)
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

    def _place(self, tag: Tag, block: Block, message: bytes, arrival: Arrival) -> list[Placement]:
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

    def _classify(self, tag: Tag, placed: list[Placement], own: Block | None) -> None:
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

    def _add_covariate(self, reading: CovariateReading) -> bool:
        try:
            if reading.name not in self.covariate_names:
                raise InputError("No model uses it.")
            self.covariates.add(reading.name, reading.t, reading.value)
        except InputError as error:
            self.counters.warn("rejected_covariate", f"Ignoring covariate {reading.name!r}. {error}")
            return False
        return True

    def _note_origin(self, origin: Origin | None) -> None:
        if origin is not None:
            self.bridges.pop(origin[0], None)
            self.bridges[origin[0]] = origin[1]
            if len(self.bridges) > MAX_BRIDGES:
                del self.bridges[next(iter(self.bridges))]

    def _restore(self, state: SharedState) -> None:
        if self._plan is None:
            self.bridges = state.bridges
            for name, readings in state.covariates.items():
                for t, value in readings:
                    self.covariates.add(name, t, value)
        if state.plan != self._plan:
            self._use(state.plan)

    def _use(self, plan: Plan) -> None:
        models = [self.models.add(model_id, file) for model_id, file in plan.models.items()]
        self.covariate_names = {covariate.name for model in models for covariate in model.model.covariates}
        self._plan, self._profiles = plan, {}
        for tag in self.tags.values():
            tag.assign(self._profile_for(tag.name))

    def _profile_for(self, name: str) -> Profile | None:
        if self._plan is None:
            return None
        indices = matching_rules(self._plan, name)
        if indices not in self._profiles:
            self._profiles[indices] = make_profile(self._plan, indices, self.models.loaded)
        return self._profiles[indices]
