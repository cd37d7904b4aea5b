"""The format of the station's raw journal.

A journal is a folder of segments, each named after the number of its first event. A segment is `HEADER`
followed by records:

    marker (4 bytes) | payload length (u32) | CRC-32 of the payload (u32) | payload

Integers are little-endian. A payload is one event as a msgpack array. The marker lets a reader carry on
after a damaged stretch.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from rtclassify.blocks import Block
from rtclassify.errors import InputError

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
    """A message as it arrived: samples, a covariate reading, or a tag's own results."""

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


class Retry(Event, tag=8):
    """A tag whose summaries were of another model has been given a new one."""

    tag: str


TagEvent = Release | Silence | Forget | Settle | Retime | Refusal | Retry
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
