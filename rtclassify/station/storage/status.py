"""How a station and its tags are doing, as plain data, and the file that tells `rtclassify status`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec

from rtclassify.errors import InputError
from rtclassify.links.serial_ports import PortStatus
from rtclassify.service.folders import is_locked, replace_file
from rtclassify.station.ledger import Ledger, total
from rtclassify.station.records import Alert
from rtclassify.station.storage.schema import ModelInfo

FILE_NAME = "status.json"
VERSION = 1
UNOBSERVED = 255
RECENT_ALERTS = 200
RATE_SOURCES = {
    "packets": "stated by the tag or its port",
    "settings": "from the settings",
    "measured": "measured",
    "model": "the model's, as none could be measured",
}


class Strip(msgspec.Struct, frozen=True, gc=False):
    """A tag's recent states. Cells start one step long, and double until they span some hours."""

    start: float
    cell_s: float
    cells: bytes
    """An index into the model's states for each cell, or UNOBSERVED."""


class SummaryStatus(msgspec.Struct, frozen=True, gc=False):
    period_s: int
    device: str | None
    rssi: float | None
    snr: float | None
    missed: int
    shares: tuple[float, ...]
    """Of the observed part of the latest period; empty if there is none."""
    percents: bytes = b""
    """For each cell of the tag's strip, how much of it each state had."""


class TagStatus(msgspec.Struct, frozen=True, gc=False):
    tag: str
    model: str | None
    """A key of `StationStatus.models`."""
    dated: bool
    clock_set: bool
    time: float | None
    """Of the newest estimate, which is `state` and `probability`: the filter's, so not yet final."""
    state: str | None
    probability: float | None
    in_state_s: float | None
    """How long the final decisions have been in `state`; 0 if they have not reached it."""
    strip: Strip
    last_seen: float
    """Unix time at which its newest packet arrived."""
    loss: float
    """The share of samples lost in the last few minutes."""
    battery: float | None
    packets: int
    decisions: int
    alerts: tuple[Alert, ...]
    """Those that stand."""
    problem: str | None
    """Why its packets cannot be classified."""
    rate: float | None = None
    rate_source: str | None = None
    """A key of RATE_SOURCES."""
    ledger: Ledger = msgspec.field(default_factory=Ledger)
    sends: Literal["samples", "decisions", "summaries"] = "samples"
    """The finest that it has sent. With summaries, `strip` has each period's commonest state."""
    summaries: SummaryStatus | None = None


class StationStatus(msgspec.Struct, frozen=True):
    name: str
    time: float
    started: float
    clock_set: bool
    tags: int
    models: dict[str, ModelInfo]
    addresses: list[tuple[str, str]]
    """The kind and address of each link but the serial ports."""
    ports: list[PortStatus]
    counters: dict[str, int]
    """Totals since the start. A counter appears when it first counts."""
    problems: list[str]
    """What is wrong with the station itself, such as a full disk. Empty if it is healthy."""
    disk_bytes: int | None
    quota_bytes: int | None
    others: Ledger = msgspec.field(default_factory=Ledger)
    """The samples that belong to no tag in the table, since the start."""


class StatusFile(msgspec.Struct, frozen=True):
    version: int
    running: bool
    station: StationStatus
    tags: list[TagStatus]
    alerts: list[Alert]
    """The newest, first."""


def write_status(state_dir: Path, status: StatusFile) -> None:
    replace_file(state_dir / FILE_NAME, msgspec.json.encode(status), durable=False)


def read_status(state_dir: Path) -> StatusFile:
    """What the station last wrote: a few seconds ago if it is `running`, else before it stopped."""
    path = state_dir / FILE_NAME
    try:
        status = msgspec.json.decode(path.read_bytes(), type=StatusFile)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"No station has run in {state_dir}. Give the folder of 'run --state-dir'."
        ) from None
    except msgspec.DecodeError:
        raise InputError(
            f"{path} is damaged or of another version. The station rewrites it when it runs."
        ) from None
    return msgspec.structs.replace(status, running=is_locked(state_dir))


def whole_ledger(station: StationStatus, tags: Iterable[TagStatus]) -> Ledger:
    return total([station.others, *(tag.ledger for tag in tags)])


def in_trouble(tag: TagStatus) -> bool:
    return bool(tag.alerts or tag.problem)


def trouble_first(tags: Iterable[TagStatus]) -> list[TagStatus]:
    """Then by name, with sheep-2 before sheep-10."""

    def rank(tag: TagStatus) -> tuple[bool, str, int, str]:
        stem = tag.tag.rstrip("0123456789")
        return not in_trouble(tag), stem.casefold(), int(tag.tag[len(stem) :] or 0), tag.tag

    return sorted(tags, key=rank)


def station_problems(station: StationStatus) -> list[str]:
    closed = (port for port in station.ports if not port.open)
    return [*station.problems, *(f"Waiting for serial port {port.port}: {port.problem}." for port in closed)]
