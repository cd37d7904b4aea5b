"""The table of tags, and what each journal event does to it: the same live as in replay."""

import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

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
    Placement,
    Refusal,
    Release,
    Retime,
    Retry,
    Settle,
    Silence,
    TagEvent,
)
from rtclassify.service.counters import Counters
from rtclassify.station.clocks.pieces import decode_block
from rtclassify.station.ledger import WRONG_MODEL, Ledger, total
from rtclassify.station.records import Results
from rtclassify.station.tags.models import Models
from rtclassify.station.tags.plan import Profile, StationPlan, make_profile, matching_rules
from rtclassify.station.tags.state import TagServices, TagState
from rtclassify.station.tags.tag import Tag
from rtclassify.station.tags.traces import Traces
from rtclassify.wire.rejected import Rejected, WrongModel
from rtclassify.wire.summary.reports import SummaryReport

if TYPE_CHECKING:
    from rtclassify.station.tags.summaries import SummaryReader

MAX_BRIDGES = 1024
HOUSEKEEPING = frozenset({BATTERY, TEMPERATURE})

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
        self.others = Ledger()
        """What belongs to no tag in the table."""
        self._profiles: dict[tuple[int, ...], Profile | None] = {}

    @property
    def counters(self) -> Counters:
        return self.services.counters

    def count_with(self, counters: Counters) -> None:
        self.services.counters = counters
        for tag in self.tags.values():
            tag.books.counters = counters

    def adopt(self, plan: StationPlan) -> None:
        if plan != self.plan:
            self.use(plan)
            self.write(self.context())
        for tag in self.tags.values():
            summaries, profile = tag.state.summaries, tag.profile
            if summaries and summaries.kept and profile and profile.model.id != summaries.refused_by:
                self.happen(Retry(self.number + 1, tag.name))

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

    def summarise(self, tag: Tag, report: SummaryReport, arrival: Arrival) -> None:
        self._touch(tag)
        tag.heard, tag.state.last_seen = self.now, arrival.time
        tag.state.packets += 1
        if "silent" in tag.state.board.active:
            tag.report_silence(arrival.time, None)
        self._read_summaries(tag, lambda reader: reader.take(report, arrival))

    def _read_summaries(self, tag: Tag, work: Callable[["SummaryReader"], None]) -> None:
        from rtclassify.station.tags.summaries import SummaryReader

        try:
            work(SummaryReader.of(tag, self.results))
        except Exception as error:
            tag.state.summaries = None
            self._survive(tag, error)

    def has_room_for(self, name: str) -> bool:
        return name in self.tags or len(self.tags) < self.max_tags

    def is_listed(self, name: str) -> bool:
        return self._profile_for(name) is not None

    def finish(self) -> None:
        """Ends every stream. For a station that stores nothing, and so could not go on later."""
        for tag in self.tags.values():
            self.classify(tag, self.release(tag, everything=True), None)
            tag.backfill.finish()
            tag.finish()

    def settle_late(self, tag: Tag, *, final: bool) -> None:
        self.happen(Settle(self.number + 1, tag.name, self.settle(tag, final=final), final))

    def happen(self, event: TagEvent) -> None:
        self.number = event.number
        self.write(event)
        self.apply(self.tags[event.tag], event)

    def apply(self, tag: Tag, event: TagEvent) -> None:
        """All that an event does, but for what it does to the tag's clock."""
        self._touch(tag)
        if isinstance(event, Release | Settle):
            self.classify(tag, event.placed, None)
            if isinstance(event, Settle) and event.final:
                tag.backfill.finish()
        elif isinstance(event, Retime):
            tag.retime(event.correction)
        elif isinstance(event, Refusal):
            tag.state.ledger.received += event.samples
            tag.state.ledger.refuse(event.reason, event.samples)
        elif isinstance(event, Retry):
            self._read_summaries(tag, lambda reader: reader.try_again())
        elif isinstance(event, Silence):
            quiet_s = max(event.time - tag.state.last_seen, tag.reporter.settings.silent_s)
            tag.report_silence(event.time, f"Sent nothing for {format_duration(quiet_s)}.")
        else:
            tag.backfill.finish()
            tag.finish()
            tag.start_afresh()
            tag.write_off("too_many_tags")
            self.others = total([self.others, tag.ledger()])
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
        state.ledger.received += len(block.samples)
        if "silent" in state.board.active:
            tag.report_silence(arrival.time, None)
        if HOUSEKEEPING.issuperset(block.channels) and tag.profile is not None:
            model = tag.profile.model.model
            if not {*model.channels, *model.feature_names} & set(block.channels):
                own_time = block.t if state.clock.fit is None else None
                tag.read_battery(block, arrival.time if own_time is None else own_time)
                state.ledger.used += len(block)
                return []
        try:
            return state.clock.place(block, message, arrival, tag.clock_rules(block.channels), tag.books)
        except Exception as error:
            return self._survive(tag, error)

    def settle(self, tag: Tag, *, final: bool) -> list[Placement]:
        try:
            return tag.state.clock.settle(tag.clock_rules(), tag.books, final=final)
        except Exception as error:
            return self._survive(tag, error)

    def release(self, tag: Tag, *, everything: bool = False) -> list[Placement]:
        try:
            return tag.state.clock.release(tag.clock_rules(), tag.books, everything=everything)
        except Exception as error:
            return self._survive(tag, error)

    def _survive(self, tag: Tag, error: Exception) -> list[Placement]:
        """A fault of ours with one tag must not cost the others, nor end every replay."""
        tag.start_afresh()
        tag.write_off("internal_error")
        self.counters.warn("internal_errors", f"Tag {tag.name!r} starts afresh after {error!r}.")
        return []

    def classify(self, tag: Tag, placed: list[Placement], own: Block | None) -> None:
        self._touch(tag)
        if tag.state.clock.waiting:
            self.waiting.setdefault(tag.name, self.now)
        elif self.waiting:
            self.waiting.pop(tag.name, None)
        for placement in placed:
            block = own
            try:
                if placement.message is not None:
                    block = decode_block(placement.message)
                assert block is not None
                if tag.profile is None:
                    raise InputError("No [[tags]] rule gives it a model any more.")
                tag.take(block, placement)
                tag.state.ledger.used += len(block.samples)
            except (InputError, Rejected) as error:
                tag.complain(str(Rejected("bad_channels", str(error))))  # safe to print
                reason = WRONG_MODEL if isinstance(error, WrongModel) else "unusable"
                rows = error.rows if isinstance(error, Rejected) else len(block or ())
                tag.books.refuse(reason, rows, f"Cannot classify tag {tag.name!r}. {tag.problem}")
            except Exception as error:
                self._survive(tag, error)
                break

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
