"""Doing again what the journal's events did, after a stop or a crash."""

import zlib

import msgspec

from rtclassify.blocks import CovariateReading
from rtclassify.recordings.formats.journal import (
    AnyEvent,
    ContextEvent,
    Placement,
    Received,
    Release,
    Retime,
    Settle,
    TagEvent,
)
from rtclassify.station.tags.herd import Herd, SharedState
from rtclassify.station.tags.plan import StationPlan
from rtclassify.station.tags.state import TagState
from rtclassify.station.tags.tag import Tag
from rtclassify.wire.messages import decode_message
from rtclassify.wire.summary.reports import SummaryReport

UNRECORDED = "unrecorded"  # The journal does not say what became of them.


def replay(herd: Herd, event: AnyEvent, replay_from: int, fallback: StationPlan) -> None:
    """Does again what an event did, for all but the tags whose stored state already reflects it."""
    herd.number = event.number
    if herd.plan is None and not isinstance(event, ContextEvent):
        herd.use(fallback)
    if isinstance(event, ContextEvent):
        _restore(herd, msgspec.msgpack.decode(zlib.decompress(event.state), type=SharedState))
    elif isinstance(event, Received):
        herd.note_origin(event.origin)
        if event.number >= replay_from or not event.placed:
            _replay_packet(herd, event, replay_from)
    elif event.number >= replay_from and (tag := herd.tags.get(event.tag)) and tag.through < event.number:
        placed = _run_clock(herd, tag, event)
        herd.apply(tag, event)
        if isinstance(event, Release | Settle) and placed != event.placed:
            _fall_in(herd, tag, event.placed)


def _run_clock(herd: Herd, tag: Tag, event: TagEvent) -> list[Placement]:
    """For its state alone: without older segments it might answer otherwise than the event says."""
    if isinstance(event, Release):
        return herd.release(tag)
    if isinstance(event, Settle):
        return herd.settle(tag, final=event.final)
    if isinstance(event, Retime):
        tag.state.clock.retime(event.arrival)
    return []


def _fall_in(herd: Herd, tag: Tag, recorded: list[Placement]) -> None:
    """The clock answered otherwise than the journal, which stands: it must not place the same rows later."""
    if any(not placement.late for placement in recorded):
        tag.state.clock.backlog.pending.clear()  # Version 1 took them for live ones.
        if tag.state.clock.trial is not None:
            herd.settle(tag, final=False)
    tag.write_off(UNRECORDED)


def _replay_packet(herd: Herd, event: Received, replay_from: int) -> None:
    block = decode_message(event.message)
    if isinstance(block, CovariateReading):
        herd.add_covariate(block)
    elif event.number >= replay_from:
        name = str(block.tag)
        tag = herd.tags.get(name) or herd.add_tag(name, TagState(), 0)
        if tag.through >= event.number or tag.profile is None:
            return
        if isinstance(block, SummaryReport):
            herd.summarise(tag, block, event.arrival)
        else:
            placed = herd.place(tag, block, event.message, event.arrival)
            herd.classify(tag, event.placed, block)
            if placed != event.placed:
                _fall_in(herd, tag, event.placed)


def _restore(herd: Herd, state: SharedState) -> None:
    if herd.plan is None:
        herd.bridges = state.bridges
        for name, readings in state.covariates.items():
            for t, value in readings:
                herd.covariates.add(name, t, value)
    if state.plan != herd.plan:
        herd.use(state.plan)
