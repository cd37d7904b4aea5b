"""The station's raw journal: its format, and reading it back as a recording.

A journal is a folder of segments, each named after the number of its first event. A segment is `HEADER`
followed by records:

    marker (4 bytes) | payload length (u32) | CRC-32 of the payload (u32) | payload

Integers are little-endian. A payload is one event as a msgpack array. The marker lets a reader carry on
after a damaged stretch.
"""

import heapq
import logging
import math
import struct
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec
import numpy as np

from rtclassify.blocks import Block
from rtclassify.errors import InputError
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected

logger = logging.getLogger(__name__)

FOLDER = "journal"
SUFFIX = ".rtj"
MAGIC = b"rtclassify log"
VERSION = 2  # 2 added late placements, and the events from `Settle` on
HEADER = MAGIC + struct.pack("<H", VERSION)
MARKER = b"\xf5\x52\x54\xc1"
RECORD_HEAD = struct.Struct("<4sII")


class Arrival(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """What the clock of the receiving computer, station or bridge, said when a packet came in."""

    time: float
    synced: bool = True
    run: int = 0
    """Changes whenever `stepped_s` starts again: when the receiving computer, or program, does."""
    stepped_s: float = 0.0
    """The sum of the jumps that the clock has made during this run."""

    def in_step_with(self, later: "Arrival") -> "Arrival":
        """As the clock would have had it, had it jumped and been set before."""
        if later.run != self.run:
            return self
        return Arrival(self.time + later.stepped_s - self.stepped_s, later.synced, self.run, later.stepped_s)


class Placement(msgspec.Struct, array_like=True, frozen=True, gc=False, omit_defaults=True):
    """Where on its tag's timeline the station put a packet."""

    message: bytes | None = None
    """None for the message of the event itself; otherwise one that was held back, or a part of one."""
    rate: float | None = None
    t: float | None = None
    """Unix time given to the first row; None if the tag's own stamps stand."""
    stretch: float = 1.0
    """Seconds of the host's clock for each second of the tag's."""
    synced: bool = True
    """False if `t` comes from a host clock that had not been set."""
    shift_s: float = 0.0
    """How far the timeline has just moved because that clock was set. No samples are missing."""
    restart: bool = False
    """Whether the tag's own clock went back for good, so that a new series starts here."""
    late: bool = False
    """Whether it fills a gap that the live series has passed, and so belongs to a series beside that."""
    last: bool = False
    """Whether that series ends with it, as nothing after it is missing."""

    def apply(self, block: Block) -> Block:
        """The message's block with the rate and times that it was given."""
        if self.t is None:
            return block if block.rate == self.rate else replace(block, rate=self.rate)
        assert self.rate is not None
        elapsed = np.arange(len(block)) / self.rate if block.times is None else block.times - block.times[0]
        return replace(block, t=self.t, times=self.t + elapsed * self.stretch, rate=self.rate, dated=True)


class Correction(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The times from `since` to `until` that a tag was given by an unset clock move by `shift_s`."""

    since: float
    until: float
    shift_s: float
    is_set: bool


class Event(msgspec.Struct, array_like=True, gc=False):
    number: int


class Received(Event, tag=0):
    """A message as it arrived: samples, or a covariate reading."""

    arrival: Arrival
    message: bytes
    placed: list[Placement]
    origin: tuple[str, int] | None = None
    """The spool and record number, if a bridge sent it."""


class Release(Event, tag=1):
    """The station stopped waiting for a missing packet, and placed those that came after it."""

    tag: str
    placed: list[Placement]


class Silence(Event, tag=2):
    """A tag had been quiet for long enough to raise an alert."""

    tag: str
    time: float


class Forget(Event, tag=3):
    """A tag gave up its place in the station's table."""

    tag: str


class ContextEvent(Event, tag=4):
    """Models, settings, covariates and bridge positions: at the head of a segment, and on every change."""

    state: bytes


class Settle(Event, tag=5):
    """No more late packets were coming, so the station placed those that it held."""

    tag: str
    placed: list[Placement]
    final: bool
    """Whether their series was ended too."""


class Retime(Event, tag=6):
    """The unset clock that a tag is timed by stepped, or was set."""

    tag: str
    arrival: Arrival
    correction: Correction


class Refusal(Event, tag=7):
    """A message of a known tag could not be read."""

    tag: str
    reason: str
    samples: int


TagEvent = Release | Silence | Forget | Settle | Retime | Refusal
AnyEvent = Received | ContextEvent | TagEvent
encode_event = msgspec.msgpack.Encoder().encode
decode_event = msgspec.msgpack.Decoder(AnyEvent).decode


def frame_record(payload: bytes) -> bytes:
    return RECORD_HEAD.pack(MARKER, len(payload), zlib.crc32(payload)) + payload


def scan_records(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The start, end and payload of every intact record. Anything between them is damage."""
    start = data.find(MARKER)
    while 0 <= start <= len(data) - RECORD_HEAD.size:
        _, length, checksum = RECORD_HEAD.unpack_from(data, start)
        end = start + RECORD_HEAD.size + length
        payload = data[start + RECORD_HEAD.size : end] if end <= len(data) else b""
        if payload and zlib.crc32(payload) == checksum:
            yield start, end, payload
        else:
            end = start + 1
        start = data.find(MARKER, end)


def read_segment(path: Path) -> bytes:
    data = path.read_bytes()
    version = int.from_bytes(data[len(MAGIC) : len(HEADER)], "little")
    if data.startswith(MAGIC) and version > VERSION:
        raise InputError(
            f"{path} is in format {version}, and this rtclassify reads up to {VERSION}. Upgrade rtclassify."
        )
    return data


def list_segments(folder: Path, suffix: str = SUFFIX) -> list[Path]:
    return sorted(path for path in folder.glob(f"*{suffix}") if path.stem.isdecimal())


def find_segments(path: Path) -> list[Path]:
    if path.is_dir():
        return list_segments(path / FOLDER) or list_segments(path)
    return [path] if path.suffix == SUFFIX else []


def is_journal(path: str | Path) -> bool:
    """Whether `path` is a state directory, its journal folder, or one segment."""
    return bool(find_segments(Path(path)))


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
