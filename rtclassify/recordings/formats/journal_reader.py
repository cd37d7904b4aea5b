"""A station's journal as a recording: late packets in their place, and an unset clock's times corrected."""

import heapq
import logging
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from rtclassify.blocks import Block
from rtclassify.recordings.formats.journal import (
    HEADER,
    RECORD_HEAD,
    AnyEvent,
    Placement,
    Received,
    Release,
    Retime,
    Settle,
    decode_event,
    find_segments,
    read_segment,
    scan_records,
)
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.reports import deciding_model

logger = logging.getLogger(__name__)


def read_journal(path: str | Path) -> Iterator[Block]:
    """Every packet that was classified, each tag's in order, with the times that the station gave it."""
    segments = find_segments(Path(path))
    mending = Mending()
    for segment in segments:
        for position, event in read_events(segment, Path(path), warn=True):
            mending.note(segment, position, event)
    mending.arrange()
    for segment in segments:
        for _, event in read_events(segment, Path(path), warn=False):
            if event.number > mending.newest:  # A running station has written it since.
                break
            for placement, block in placed_blocks(event, late=False):
                block = mending.corrected(block, placement, event.number)
                yield from mending.late_before(block.tag, block.t)
                yield block
    for tag in list(mending.runs):
        yield from mending.late_before(tag, math.inf)


def read_events(segment: Path, asked_for: Path, *, warn: bool) -> Iterator[tuple[int, AnyEvent]]:
    """With the position of each."""
    try:
        data = read_segment(segment)
    except FileNotFoundError:
        if segment == asked_for:
            raise
        return  # A running station has just dropped it.
    intact = len(HEADER)
    for start, end, payload in scan_records(data):
        intact += end - start
        yield start, decode_event(payload)
    if warn and intact < len(data):
        logger.warning("%s: skipped %d damaged or unfinished bytes.", segment, len(data) - intact)


def placed_blocks(event: AnyEvent, *, late: bool) -> Iterator[tuple[Placement, Block]]:
    if isinstance(event, Received | Release | Settle):
        own = event.message if isinstance(event, Received) else b""
        for placement in event.placed:
            if placement.late != late:
                continue
            try:
                block = decode_message(placement.message or own)
            except Rejected:  # Nor could the station use it.
                continue
            assert isinstance(block, Block)
            if deciding_model(block.channels) is None:
                yield placement, placement.apply(block)


@dataclass(order=True, slots=True)
class LateRun:
    """Where in one segment to find late blocks that follow each other."""

    start: float
    number: int
    """Of the event that placed the first."""
    first: Placement = field(compare=False)
    segment: Path = field(compare=False)
    end: float = field(compare=False, default=-math.inf)
    places: "array[int]" = field(compare=False, default_factory=lambda: array("I"))
    """For each block, its event's position and its index among that event's late blocks."""


class Mending:
    """What a first reading finds: late blocks, which belong earlier, and corrections to an unset clock."""

    def __init__(self) -> None:
        self.runs: dict[str, list[LateRun]] = {}
        self.newest = 0
        self._corrections: defaultdict[str, list[Retime]] = defaultdict(list)

    def note(self, segment: Path, position: int, event: AnyEvent) -> None:
        self.newest = max(self.newest, event.number)
        if isinstance(event, Retime) and event.correction.shift_s:
            self._corrections[event.tag].append(event)
        for index, (placement, block) in enumerate(placed_blocks(event, late=True)):
            times, runs = block.row_times(), self.runs.setdefault(block.tag, [])
            assert times is not None and block.rate is not None
            if not (runs and runs[-1].segment == segment and abs(times[0] - runs[-1].end) < 0.5 / block.rate):
                first = msgspec.structs.replace(placement, message=None)
                runs.append(LateRun(float(times[0]), event.number, first, segment))
            runs[-1].end = float(times[-1]) + 1 / block.rate
            runs[-1].places.extend((position, index))

    def arrange(self) -> None:
        for tag, runs in self.runs.items():
            for run in runs:
                run.start += self._shift_s(tag, run.start, run.first, run.number)
            heapq.heapify(runs)

    def corrected(self, block: Block, placement: Placement, number: int) -> Block:
        if placement.t is None or not (shift_s := self._shift_s(block.tag, placement.t, placement, number)):
            return block
        assert block.times is not None
        return replace(block, t=placement.t + shift_s, times=block.times + shift_s)

    def late_before(self, tag: str, time: float | None) -> Iterator[Block]:
        runs = self.runs.get(tag)
        while runs and time is not None and runs[0].start < time:
            run = heapq.heappop(runs)
            try:
                yield from self._read(run)
            except FileNotFoundError:  # A running station has just dropped its segment.
                continue

    def _shift_s(self, tag: str, time: float, placement: Placement, number: int) -> float:
        shift_s = 0.0
        for event in () if placement.synced else self._corrections.get(tag, ()):
            if event.number > number and event.correction.since - 1e-3 <= time + shift_s:
                shift_s += event.correction.shift_s
        return shift_s

    def _read(self, run: LateRun) -> Iterator[Block]:
        with run.segment.open("rb") as file:
            read_at = None
            for position, index in zip(run.places[::2], run.places[1::2], strict=True):
                if position != read_at:
                    read_at = file.seek(position)
                    event = decode_event(file.read(RECORD_HEAD.unpack(file.read(RECORD_HEAD.size))[1]))
                    blocks = list(placed_blocks(event, late=True))
                placement, block = blocks[index]
                yield self.corrected(block, placement, event.number)
