"""What is stored about a tag, and what all tags share."""

from collections.abc import Callable
from dataclasses import dataclass

import msgspec

from rtclassify.covariates.shared import SharedCovariates
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.service.counters import Counters
from rtclassify.station.alerts.behaviour import BehaviourWatch
from rtclassify.station.alerts.board import Board
from rtclassify.station.alerts.sensors import SensorWatch
from rtclassify.station.clocks.tag_clock import TagClock
from rtclassify.station.ledger import Ledger
from rtclassify.station.records import Results
from rtclassify.station.tags.feed import Feed
from rtclassify.station.tags.models import Models
from rtclassify.station.tags.track import GrowingStrip, OpenBout
from rtclassify.wire.summary.reports import SummaryReport


class LateSeries(msgspec.Struct, array_like=True, gc=False):
    """Late data that are being classified beside the live ones."""

    feed: Feed
    dated: bool
    clock_set: bool
    end: float = 0.0
    offset_s: float = 0.0
    decided_until: float | None = None
    bout: OpenBout | None = None
    snapshot: bytes = b""


class RecentPeriod(msgspec.Struct, frozen=True, gc=False, array_like=True, order=True):
    end: float
    run: int
    percents: bytes
    """Of the whole period, in each state."""


class SummaryState(msgspec.Struct, array_like=True, gc=False):
    """What a tag's summaries have come to. Only ever append fields."""

    timeline: bytes
    """A `Timeline`, which packed takes a tenth of the memory."""
    unset_clock: Arrival | None = None
    """The last message's arrival, if the clock had not been set."""
    missed: int = 0
    loss: float = 0.0
    model: str | None = None
    recent: list[RecentPeriod] = []
    shares: tuple[float, ...] = ()
    """Of the latest period."""
    held_s: float = 0.0
    """For how long the latest periods have been wholly of one state."""
    packets: int = 0
    alone_since: float = 0.0
    """The tag's count of packets as of the last summary, and since when it has sent nothing else."""
    problem: str | None = None
    kept: list[tuple[SummaryReport, Arrival]] = []
    refused_by: str | None = None
    """The model that those were not of."""

    # The rest is as of the newest message.
    run: int | None = None
    time: float | None = None
    clock_set: bool = True
    period_s: int = 0
    state: int | None = None
    still: bool = False
    device: str | None = None
    port: int | None = None
    rssi: float | None = None
    snr: float | None = None


class TagState(msgspec.Struct, array_like=True, gc=False):
    """All that is stored about a tag beside its classifier's snapshot. Only ever append fields."""

    clock: TagClock = msgspec.field(default_factory=TagClock)
    feed: Feed | None = None
    dated: bool = True
    clock_set: bool = True
    offset_s: float = 0.0
    """From the classifier's times to true ones: how far the host's clock has jumped since it began."""
    last_seen: float = 0.0
    packets: int = 0
    decisions: int = 0
    decided_until: float | None = None
    bout: OpenBout | None = None
    strip: GrowingStrip = msgspec.field(default_factory=GrowingStrip)
    board: Board = msgspec.field(default_factory=Board)
    sensors: SensorWatch = msgspec.field(default_factory=SensorWatch)
    behaviour: BehaviourWatch = msgspec.field(default_factory=BehaviourWatch)
    estimate: tuple[float, int, float] | None = None
    """The filter's time, state and probability, as of the last snapshot."""
    ledger: Ledger = msgspec.field(default_factory=Ledger)
    rows_dropped: int = 0
    """Those that the live classifier dropped and the ledger shows already."""
    late: LateSeries | None = None
    summaries: SummaryState | None = None


@dataclass(slots=True)
class TagServices:
    """What all tags share."""

    models: Models
    covariates: SharedCovariates
    results: Results
    counters: Counters
    read_snapshot: Callable[[str], bytes | None]
    rates_logged: int = 0
