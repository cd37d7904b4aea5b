"""The table of tags, and what each journal event does to it: the same live as in replay."""

import logging
import math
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
    Forget,
    Placement,
    Received,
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
from rtclassify.station.ledger import WRONG_MODEL, Books, Ledger, total
from rtclassify.station.records import Results
from rtclassify.station.tags.models import Models
from rtclassify.station.tags.plan import Profile, StationPlan, make_profile, matching_rules
from rtclassify.station.tags.state import TagServices, TagState
from rtclassify.station.tags.tag import Lull, Tag
from rtclassify.station.tags.traces import Traces
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected, WrongModel
from rtclassify.wire.summary.reports import SummaryReport

if TYPE_CHECKING:
    from rtclassify.station.tags.summaries import SummaryReader

logger = logging.getLogger(__name__)

MAX_BRIDGES = 1024
HOUSEKEEPING = frozenset({BATTERY, TEMPERATURE})
FEW_PACKETS = 10
ABANDONED_S = 30 * 86400.0
# How long after a tag's last late packet those that it holds are classified, and their series is ended.
SETTLE_S, END_LATE_S = 10.0, 300.0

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
        self._clocks: dict[int, tuple[float, bool]] = {}
        """For the station and each bridge: how far its clock had stepped, and if it was set."""
        self._newest_arrival: Arrival | None = None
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
                self._happen(Retry(self.number + 1, tag.name))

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
        if arrival is not self._newest_arrival:
            self.watch_clock(arrival)
        if origin is not None:
            self.note_origin(origin)
        try:
            block = decode_message(message)
        except Rejected as rejected:
            self.reject(rejected)
            return
        if not isinstance(block, Block):
            self._receive_other(block, Received(self.number + 1, arrival, message, [], origin))
            return
        tag = self.tags.get(block.tag) or self._admit(block.tag)
        if tag is None or tag.profile is None:
            self._refuse(block.tag, len(block))
            return
        counts = self.services.counters.values
        counts["packets"] += 1
        counts["samples"] += len(block.samples)
        self.number += 1
        placed = self.place(tag, block, message, arrival)
        self.write(Received(self.number, arrival, message, placed, origin))
        self.classify(tag, placed, block)

    def _receive_other(self, content: CovariateReading | SummaryReport, event: Received) -> None:
        if isinstance(content, CovariateReading):
            if self.add_covariate(content):
                self.number = event.number
                self.write(event)
            return
        name = str(content.tag)
        tag = self.tags.get(name) or self._admit(name)
        if tag is None or tag.profile is None:
            self._refuse(name, 1)
            return
        self.counters.add("packets")
        self.counters.add("summaries")
        self.number = event.number
        self.write(event)
        self.summarise(tag, content, event.arrival)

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

    def watch_clock(self, arrival: Arrival) -> None:
        """Corrects the tags that an unset clock has timed, if this shows it to have stepped or been set."""
        self._newest_arrival, reading = arrival, (arrival.stepped_s, arrival.synced)
        if self._clocks.get(arrival.run) == reading:
            return
        self._clocks[arrival.run] = reading
        if len(self._clocks) > MAX_BRIDGES:
            del self._clocks[next(iter(self._clocks))]
        moved = []
        for tag in self.tags.values():
            if (fit := tag.state.clock.fit) is not None and fit.lags_behind(arrival):
                if tag.state.clock.backlog.pending or tag.state.late is not None:
                    self._settle(tag, final=True)
                if correction := tag.state.clock.retime(arrival):
                    self._happen(Retime(self.number + 1, tag.name, arrival, correction))
                    moved += [correction.shift_s] * bool(correction.shift_s)
        if moved:
            self.counters.add("tags_retimed", len(moved))
            logger.warning(
                "The times that an unset clock gave to %d tags have been moved by %+.1f s.",
                len(moved),
                moved[0],
            )

    @property
    def next_release(self) -> float:
        """When the tag that has been holding packets back for longest stops waiting."""
        return next(iter(self.waiting.values()), math.inf) + (self.plan.reorder_s if self.plan else 0)

    def release_overdue(self) -> None:
        while self.next_release <= self.now:
            tag = self.tags[next(iter(self.waiting))]
            del self.waiting[tag.name]
            self.number += 1
            placed = self.release(tag)
            self.write(Release(self.number, tag.name, placed))
            self.classify(tag, placed, None)

    def watch_silence(self, time: float, idle_s: float) -> None:
        """Raises alerts for quiet tags. In a full table, those that were hardly ever heard make room."""
        full = len(self.tags) >= self.max_tags
        for tag in list(self.tags.values()):
            quiet_s, state, settings = self.now - tag.heard, tag.state, tag.reporter.settings
            if state.late is not None or state.clock.unsettled:
                self._settle_if_quiet(tag)
            else:
                tag.lull = None
            if (
                full
                and quiet_s > max(idle_s, tag.may_pause_s() if state.summaries else 0)
                and (state.packets < FEW_PACKETS or time - state.last_seen > ABANDONED_S)
            ):
                self._happen(Forget(self.number + 1, tag.name))
            elif quiet_s > settings.silent_s and "silent" not in state.board.active:
                is_real = state.packets > 1 or state.decisions or state.summaries
                if quiet_s > tag.may_pause_s() and is_real and "silent" not in settings.off:
                    self._happen(Silence(self.number + 1, tag.name, time))

    def finish(self) -> None:
        """Ends every stream. For a station that stores nothing, and so could not go on later."""
        for tag in self.tags.values():
            self.classify(tag, self.release(tag, everything=True), None)
            tag.backfill.finish()
            tag.finish()

    def _settle_if_quiet(self, tag: Tag) -> None:
        clock, lull = tag.state.clock, tag.lull
        if lull is None or lull.progress != clock.progress:
            tag.lull = Lull(clock.progress, self.now)
        elif self.now - lull.since >= END_LATE_S:
            self._settle(tag, final=True)
        elif self.now - lull.since >= SETTLE_S and clock.unsettled and not lull.settled:
            lull.settled = True
            self._settle(tag, final=False)

    def _settle(self, tag: Tag, *, final: bool) -> None:
        self._happen(Settle(self.number + 1, tag.name, self.settle(tag, final=final), final))

    def _happen(self, event: TagEvent) -> None:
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

    def _admit(self, name: str) -> Tag | None:
        if not (self.has_room_for(name) and self.is_listed(name)):
            return None
        return self.add_tag(name, TagState(), 0)

    def reject(self, rejected: Rejected) -> None:
        """A message that could not be read. Its samples count as its tag's, if that is in the table."""
        known = rejected.tag if rejected.tag in self.tags else None
        ledger = self.others if known is None else Ledger()
        ledger.received += rejected.rows
        Books(ledger, self.counters).refuse(rejected.reason, rejected.rows, f"Rejected a message: {rejected}")
        if known is not None:
            self._happen(Refusal(self.number + 1, known, rejected.reason, rejected.rows))

    def _refuse(self, name: str, samples: int) -> None:
        if not self.is_listed(name):
            reason, why = "unlisted_tag", "no [[tags]] rule gives it a model."
        else:
            advice = "Raise max_tags under [limits] if they are all real."
            reason, why = "too_many_tags", f"there are {self.max_tags} already. {advice}"
        self.ignore(name, samples, reason, why)

    def ignore(self, name: str, samples: int, reason: str, why: str) -> None:
        self.others.received += samples
        Books(self.others, self.counters).refuse(reason, samples, f"Ignoring tag {name!r}: {why}")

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
