"""A running station as other threads may see it: the page, the terminal's table and the status file.

Every method is thread-safe, returns copies, and makes the station wait for a millisecond or so at most.
"""

import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.station.records import Alert
from rtclassify.station.storage.history import History, open_history
from rtclassify.station.storage.schema import ModelInfo, row_dtype
from rtclassify.station.storage.status import (
    RECENT_ALERTS,
    UNOBSERVED,
    StationStatus,
    Strip,
    SummaryStatus,
    TagStatus,
)
from rtclassify.station.tags.herd import Herd
from rtclassify.station.tags.state import RecentPeriod, SummaryState
from rtclassify.station.tags.tag import Tag
from rtclassify.station.tags.traces import RawSignal
from rtclassify.station.tags.track import STRIP_CELLS

TAGS_PER_TURN = 50


@dataclass(frozen=True)
class RecentDecisions:
    """A tag's newest decisions, by time. The first `final` rows are final, and the rest may still change."""

    model: ModelInfo
    dated: bool
    final: int
    time: Floats
    state: Ints
    probs: Floats


def status_of(tag: Tag) -> TagStatus:
    state, model, bout = tag.state, tag.model, tag.state.bout
    time = name = probability = in_state_s = None
    if model is not None and (estimate := tag.estimate()) is not None:
        time, index, probability = estimate
        name = model.states[index]
        in_state_s = time + model.step_s - bout.start if bout and bout.state == index else 0.0
    decides = state.feed is not None and state.feed.decided
    rate, rate_source = (None, None) if decides else tag.rate()
    status = TagStatus(
        tag=tag.name,
        model=model.id if model else None,
        dated=state.dated,
        clock_set=state.clock_set,
        time=time,
        state=name,
        probability=None if probability is None or math.isnan(probability) else probability,
        in_state_s=in_state_s,
        strip=state.strip.copy(),
        last_seen=state.last_seen,
        loss=state.sensors.loss,
        battery=state.sensors.battery,
        packets=state.packets,
        decisions=state.decisions,
        alerts=tuple(state.board.active.values()),
        problem=tag.problem,
        rate=rate,
        rate_source=rate_source,
        ledger=tag.ledger(),
        sends="decisions" if decides else "samples",
    )
    return status if state.summaries is None else with_summaries(status, state.summaries, tag)


def with_summaries(status: TagStatus, own: SummaryState, tag: Tag) -> TagStatus:
    summaries = SummaryStatus(own.period_s, own.device, own.rssi, own.snr, own.missed, own.shares)
    status = msgspec.structs.replace(status, summaries=summaries, problem=status.problem or own.problem)
    if tag.model is not None:
        return status
    model, (strip, percents) = tag.summarised_by(), strip_of(own.recent, own.period_s or 1)
    return msgspec.structs.replace(
        status,
        sends="summaries",
        model=model.id if model else None,
        clock_set=own.clock_set,
        time=own.time,
        state=model.states[own.state] if model and own.state is not None else None,
        strip=strip,
        summaries=msgspec.structs.replace(summaries, percents=percents),
        loss=own.loss,
    )


def strip_of(periods: list[RecentPeriod], period_s: int) -> tuple[Strip, bytes]:
    """A cell for each period: its commonest state, and each state's percentage."""
    if not periods:
        return Strip(0.0, period_s, b""), b""
    end, lost = periods[-1].end, bytes(len(periods[-1].percents))
    by_age = {round((end - each.end) / period_s): each.percents for each in periods}
    rows = [by_age.get(age, lost) for age in range(min(max(by_age), STRIP_CELLS - 1), -1, -1)]
    cells = bytes(UNOBSERVED if row == lost else row.index(max(row)) for row in rows)
    return Strip(end - len(cells) * period_s, period_s, cells), b"".join(rows)


class StationView:
    def __init__(self, herd: Herd, describe: Callable[[], StationStatus], state_dir: Path | None) -> None:
        self.lock = threading.Lock()
        """Held by the station's loop while it works."""
        self.recent_alerts: deque[Alert] = deque(maxlen=RECENT_ALERTS)
        self._herd, self._describe, self.state_dir = herd, describe, state_dir

    def station(self) -> StationStatus:
        with self.lock:
            return self._describe()

    def tags(self) -> list[TagStatus]:
        """By name."""
        with self.lock:
            tags = list(self._herd.tags.values())
        tags.sort(key=lambda tag: tag.name)
        statuses = []
        for first in range(0, len(tags), TAGS_PER_TURN):
            with self.lock:
                statuses += [status_of(tag) for tag in tags[first : first + TAGS_PER_TURN]]
        return statuses

    def tag(self, name: str) -> TagStatus | None:
        with self.lock:
            tag = self._herd.tags.get(name)
            return status_of(tag) if tag else None

    def alerts(self) -> list[Alert]:
        """The latest raised and cleared, newest first. With a state directory they outlast a restart."""
        with self.lock:
            return list(reversed(self.recent_alerts))

    def signal(self, name: str) -> RawSignal | None:
        """The newest raw samples. In a large herd they are kept only from when a tag is first asked about."""
        with self.lock:
            tag = self._herd.tags.get(name)
            return self._herd.traces.watch(tag).signal() if tag else None

    def decisions(self, name: str) -> RecentDecisions | None:
        """The last few minutes, kept like `signal`, then the provisional ones."""
        with self.lock:
            tag = self._herd.tags.get(name)
            if tag is None or tag.model is None:
                return None
            final = np.frombuffer(
                b"".join(self._herd.traces.watch(tag).decisions), row_dtype(len(tag.model.states))
            )
            parts = [(final["time"], final["state"].astype(np.int64), final["probs"])]
            if rest := tag.provisional():
                parts.append((rest.time + tag.state.offset_s, rest.state, rest.probs))
            time, state, probs = (np.concatenate(column) for column in zip(*parts, strict=True))
            return RecentDecisions(tag.model.info, tag.state.dated, len(final), time, state, probs)

    def history(self) -> AbstractContextManager[History] | None:
        """Everything stored up to about a second ago; None if the station has no state directory."""
        return None if self.state_dir is None else open_history(self.state_dir)
