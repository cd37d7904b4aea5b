"""Counts of what happened, and logging that a flood cannot flood."""

import logging
import time
from collections import defaultdict

logger = logging.getLogger(__name__)

LOG_INTERVAL_S = 30.0


class Counters:
    """Names come from a fixed set in the code, never from input. Each is counted by one thread only."""

    def __init__(self, *, quiet: bool = False) -> None:
        self.values: defaultdict[str, int] = defaultdict(int)
        self.quiet = quiet
        self.latest: dict[str, str] = {}
        """The newest message of each problem."""
        self._logged_at: dict[str, float] = {}

    def add(self, name: str, amount: int = 1) -> None:
        self.values[name] += amount

    def warn(self, name: str, message: str, amount: int = 1) -> None:
        """Count a problem, and log it unless one of its kind was logged a moment ago."""
        self.values[name] += amount
        self.latest[name] = message
        now = time.monotonic()
        last = self._logged_at.get(name)
        if not self.quiet and (last is None or now - last >= LOG_INTERVAL_S):
            self._logged_at[name] = now
            logger.warning("%s", message if last is None else f"{message} ({self.values[name]} so far)")

    def copy(self) -> dict[str, int]:
        return dict(sorted(self.values.copy().items()))
