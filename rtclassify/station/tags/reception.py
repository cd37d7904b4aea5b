"""What becomes of a message as it arrives: refused, or journalled and given to its tag."""

import logging

from rtclassify.blocks import Block, CovariateReading
from rtclassify.recordings.formats.journal import Arrival, Received, Refusal, Retime
from rtclassify.station.ledger import Books, Ledger
from rtclassify.station.tags.herd import MAX_BRIDGES, Herd, Origin
from rtclassify.station.tags.state import TagState
from rtclassify.station.tags.tag import Tag
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.reports import SummaryReport

logger = logging.getLogger(__name__)


class Reception:
    def __init__(self, herd: Herd) -> None:
        self.herd = herd
        self._clocks: dict[int, tuple[float, bool]] = {}
        """For the station and each bridge: how far its clock had stepped, and if it was set."""
        self._newest_arrival: Arrival | None = None

    def receive(self, message: bytes, arrival: Arrival, origin: Origin | None = None) -> None:
        herd = self.herd
        if arrival is not self._newest_arrival:
            self.watch_clock(arrival)
        if origin is not None:
            herd.note_origin(origin)
        try:
            block = decode_message(message)
        except Rejected as rejected:
            self.reject(rejected)
            return
        if not isinstance(block, Block):
            self._receive_other(block, Received(herd.number + 1, arrival, message, [], origin))
            return
        tag = herd.tags.get(block.tag) or self._admit(block.tag)
        if tag is None or tag.profile is None:
            self.refuse(block.tag, len(block))
            return
        counts = herd.services.counters.values
        counts["packets"] += 1
        counts["samples"] += len(block.samples)
        herd.number += 1
        placed = herd.place(tag, block, message, arrival)
        herd.write(Received(herd.number, arrival, message, placed, origin))
        herd.classify(tag, placed, block)

    def _receive_other(self, content: CovariateReading | SummaryReport, event: Received) -> None:
        herd = self.herd
        if isinstance(content, CovariateReading):
            if herd.add_covariate(content):
                herd.number = event.number
                herd.write(event)
            return
        name = str(content.tag)
        tag = herd.tags.get(name) or self._admit(name)
        if tag is None or tag.profile is None:
            self.refuse(name, 1)
            return
        herd.counters.add("packets")
        herd.counters.add("summaries")
        herd.number = event.number
        herd.write(event)
        herd.summarise(tag, content, event.arrival)

    def _admit(self, name: str) -> Tag | None:
        herd = self.herd
        if not (herd.has_room_for(name) and herd.is_listed(name)):
            return None
        return herd.add_tag(name, TagState(), 0)

    def reject(self, rejected: Rejected) -> None:
        """A message that could not be read. Its samples count as its tag's, if that is in the table."""
        herd = self.herd
        known = rejected.tag if rejected.tag in herd.tags else None
        ledger = herd.others if known is None else Ledger()
        ledger.received += rejected.rows
        Books(ledger, herd.counters).refuse(rejected.reason, rejected.rows, f"Rejected a message: {rejected}")
        if known is not None:
            herd.happen(Refusal(herd.number + 1, known, rejected.reason, rejected.rows))

    def refuse(self, name: str, samples: int) -> str:
        """For a tag that has no model, or no room. Says which."""
        if not self.herd.is_listed(name):
            reason, why = "unlisted_tag", "no [[tags]] rule gives it a model."
        else:
            advice = "Raise max_tags under [limits] if they are all real."
            reason, why = "too_many_tags", f"there are {self.herd.max_tags} already. {advice}"
        self.ignore(name, samples, reason, why)
        return why

    def ignore(self, name: str, samples: int, reason: str, why: str) -> None:
        herd = self.herd
        herd.others.received += samples
        Books(herd.others, herd.counters).refuse(reason, samples, f"Ignoring tag {name!r}: {why}")

    def watch_clock(self, arrival: Arrival) -> None:
        """Corrects the tags that an unset clock has timed, if this shows it to have stepped or been set."""
        herd = self.herd
        self._newest_arrival, reading = arrival, (arrival.stepped_s, arrival.synced)
        if self._clocks.get(arrival.run) == reading:
            return
        self._clocks[arrival.run] = reading
        if len(self._clocks) > MAX_BRIDGES:
            del self._clocks[next(iter(self._clocks))]
        moved = []
        for tag in herd.tags.values():
            if (fit := tag.state.clock.fit) is not None and fit.lags_behind(arrival):
                if tag.state.clock.backlog.pending or tag.state.late is not None:
                    herd.settle_late(tag, final=True)
                if correction := tag.state.clock.retime(arrival):
                    herd.happen(Retime(herd.number + 1, tag.name, arrival, correction))
                    moved += [correction.shift_s] * bool(correction.shift_s)
        if moved:
            herd.counters.add("tags_retimed", len(moved))
            logger.warning(
                "The times that an unset clock gave to %d tags have been moved by %+.1f s.",
                len(moved),
                moved[0],
            )
