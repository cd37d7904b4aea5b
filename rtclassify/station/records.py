"""What a station reports, and the messages that carry it to stdout, ZeroMQ, MQTT and webhooks."""

import time
from functools import lru_cache
from typing import Any, Literal

import msgspec

Message = dict[str, Any]


class Record(msgspec.Struct, frozen=True, gc=False):
    tag: str
    dated: bool
    """Whether times are Unix seconds, rather than seconds on the tag's own scale."""


class Gap(Record, frozen=True):
    start: float
    end: float


class Bout(Record, frozen=True):
    """An unbroken run of one state."""

    start: float
    end: float
    state: str
    probability: float
    """The mean over its decisions, as is `odba`. NaN if the tag decided, and sent none."""
    odba: float | None
    model: str
    backfilled: bool = False


class Dive(Record, frozen=True):
    start: float
    end: float
    max_depth: float
    state: str
    probability: float | None
    model: str
    backfilled: bool = False


class Period(Record, frozen=True):
    """What a tag's summary says of a stretch of time."""

    start: float
    end: float
    observed: float
    shares: dict[str, float]
    """Of the observed part."""
    odba: float | None
    ethogram: tuple[str | None, ...]
    """The commonest state in each of some equal slots."""
    last_state: str | None
    battery: float | None
    rssi: float | None
    snr: float | None
    missed: int
    """How many of the tag's summaries had never come, as of this one."""
    device: str | None
    model: str
    clock_set: bool
    backfilled: bool


class PeriodEntry(Record, frozen=True):
    """For the store alone: a period under the name by which it is stored only once."""

    run: int
    number: int
    period: Period


class PeriodsMoved(Record, frozen=True):
    """For the store alone: the periods that it was given of this run move by `shift_s`."""

    run: int
    shift_s: float
    clock_set: bool


class Alert(Record, frozen=True):
    time: float
    kind: str
    status: Literal["raised", "cleared"]
    message: str


class Retimed(Record, frozen=True):
    """For the store alone: what it was given about the tag from `since` to `until` moves by `shift_s`."""

    since: float
    until: float
    shift_s: float
    is_set: bool


TIME_FIELDS = ("time", "start", "end")


@lru_cache(maxsize=256)
def _minute(minutes: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:", time.gmtime(60 * minutes))


def format_time(seconds: float, dated: bool) -> str | float:
    """As tables have it: ISO 8601 UTC to the millisecond, or microsecond if need be; else seconds."""
    if not dated:
        return round(seconds, 6)
    whole = int(seconds // 1)
    minutes, micros = divmod(whole * 1_000_000 + round((seconds - whole) * 1e6), 60_000_000)
    digits = str(100_000_000 + micros)
    return f"{_minute(minutes)}{digits[1:3]}.{digits[3:] if micros % 1000 else digits[3:6]}Z"


def as_message(record: Record) -> Message:
    message = {"type": type(record).__name__.lower(), **msgspec.structs.asdict(record)}
    del message["dated"]
    if message.get("backfilled") is False:
        del message["backfilled"]
    for name in TIME_FIELDS:
        if name in message:
            message[name] = format_time(message[name], record.dated)
    return message


class PackedRows(msgspec.Struct, array_like=True, gc=False):
    """Decisions for the store."""

    tag: str
    model: str
    dated: bool
    clock_set: bool
    rows: bytes
    backfilled: bool = False


class Results:
    """What tags have produced since the loop last collected it."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.rows: list[PackedRows | Retimed] = []
        self.records: list[Record] = []
        self.decisions = 0

    def add(self, record: Record) -> None:
        self.messages.append(as_message(record))
        self.records.append(record)

    def retime(self, change: Retimed) -> None:
        """It applies to the rows and the records before it, so it takes its place among both."""
        self.rows.append(change)
        self.records.append(change)

    def clear(self) -> None:
        self.messages, self.rows, self.records, self.decisions = [], [], [], 0
