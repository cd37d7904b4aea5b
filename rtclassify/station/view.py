"""A running station as other threads may see it: the page, the terminal's table and the status file.

Every method is thread-safe, returns copies, and makes the station wait for a millisecond or so at most.
"""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from rtclassify.blocks import Floats, Ints
from rtclassify.station.herd import Herd
from rtclassify.station.records import Alert
from rtclassify.station.status import RECENT_ALERTS, StationStatus, TagStatus
from rtclassify.station.storage.history import History, open_history
from rtclassify.station.storage.schema import ModelInfo
from rtclassify.station.traces import Signal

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
                statuses += [tag.status() for tag in tags[first : first + TAGS_PER_TURN]]
        return statuses

    def tag(self, name: str) -> TagStatus | None:
        with self.lock:
            tag = self._herd.tags.get(name)
            return tag.status() if tag else None

    def alerts(self) -> list[Alert]:
        """The latest raised and cleared, newest first. With a state directory they outlast a restart."""
        with self.lock:
            return list(reversed(self.recent_alerts))

    def signal(self, name: str) -> Signal | None:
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
            final, time, state, probs = tag.recent_decisions(self._herd.traces.watch(tag))
            return RecentDecisions(tag.model.info, tag.state.dated, final, time, state, probs)

    def history(self) -> AbstractContextManager[History] | None:
        """Everything stored up to about a second ago; None if the station has no state directory."""
        return None if self.state_dir is None else open_history(self.state_dir)
