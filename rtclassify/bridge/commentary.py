"""Says what a bridge is doing while it is not simply keeping up."""

import logging
from collections.abc import Callable

from rtclassify.clocktime import duration

logger = logging.getLogger(__name__)

FIRST_S, LONGEST_S = 10.0, 600.0  # between remarks on the same state of affairs
BACKLOG_S = 10.0  # What takes longer than this to send is worth a remark.


def amount(size: int) -> str:
    return f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"


class Commentary:
    def __init__(self, station: str, waiting_bytes: Callable[[], int], now: float) -> None:
        self._station, self._waiting_bytes = station, waiting_bytes
        self.status = f"Relaying to {station}."
        self._behind = False
        self.restart(now)

    def restart(self, now: float) -> None:
        """The connection has come or gone."""
        self._interval_s = FIRST_S
        self._measure_from(now, self._waiting_bytes())

    def delivered(self, size: int) -> None:
        self._delivered += size

    def tick(self, now: float, *, connected: bool) -> None:
        elapsed_s = now - self._since
        if elapsed_s < self._interval_s:
            return
        waiting, speed = self._waiting_bytes(), self._delivered / elapsed_s
        behind = not connected or (waiting > speed * BACKLOG_S and self._waited > 0)
        if behind:
            self.status = self._trouble(connected, waiting, speed, (self._waited - waiting) / elapsed_s)
            logger.log(logging.INFO if waiting < self._waited else logging.WARNING, "%s", self.status)
        else:
            self.caught_up(now)
        self._behind = behind
        self._interval_s = min(2 * self._interval_s, LONGEST_S) if behind else FIRST_S
        self._measure_from(now, waiting)

    def caught_up(self, now: float) -> None:
        if self._behind:
            self._behind, self.status = False, f"Relaying to {self._station}."
            logger.info("The backlog is delivered.")
            self.restart(now)

    def _measure_from(self, now: float, waiting: int) -> None:
        self._since, self._waited, self._delivered = now, waiting, 0

    def _trouble(self, connected: bool, waiting: int, speed: float, gain: float) -> str:
        if not connected:
            return f"Cannot reach the station at {self._station}. {amount(waiting)} wait in the spool."
        if not speed:
            return f"The station has not answered of late. {amount(waiting)} wait in the spool."
        outlook = f"about {duration(waiting / gain)} to go" if gain > 0 else "the tags send faster than that"
        return f"Delivering a backlog of {amount(waiting)} at {8 * speed / 1000:,.1f} kbit/s: {outlook}."
