"""How much a bridge may have on its way, so that a link of any speed is kept full and never choked."""

from collections import deque
from typing import NamedTuple

SMALLEST_WINDOW, LARGEST_WINDOW = 2048, 4 << 20
LARGEST_DELIVERY = 8192  # A delivery arrives whole or not at all, and this takes 27 s at 2.4 kbit/s.
PROMPT_S, TARDY_S = 3.0, 10.0  # for an acknowledgement, of which the station's disk takes about a second
PATIENCE_S = 40.0  # TCP can spend half a minute on needless resends before it learns a slow link's delay.
SLOWEST_BYTES_A_SECOND = 150
MOST_DOUBLINGS = 3


class Flight(NamedTuple):
    last_number: int
    size: int
    sent_at: float


class Pace:
    """Of one connection."""

    def __init__(self, failures: int = 0) -> None:
        self.failures = failures
        """Connections in a row that ran out of patience. Each is given twice as long as the last."""
        self.bytes_in_flight = 0
        self._window = SMALLEST_WINDOW
        self._flights: deque[Flight] = deque()
        self._progress_at = 0.0

    @property
    def room(self) -> int:
        """Bytes for the next delivery; 0 while the window is full."""
        return min(self._window // 4, LARGEST_DELIVERY) if self.bytes_in_flight < self._window else 0

    @property
    def patience_s(self) -> float:
        size = self._flights[0].size if self._flights else 0
        return (PATIENCE_S + size / SLOWEST_BYTES_A_SECOND) * (1 << min(self.failures, MOST_DOUBLINGS))

    def is_overdue(self, now: float) -> bool:
        return bool(self._flights) and now - self._progress_at > self.patience_s

    def sent(self, last_number: int, size: int, now: float) -> None:
        if not self._flights:
            self._progress_at = now
        self._flights.append(Flight(last_number, size, now))
        self.bytes_in_flight += size

    def acknowledged(self, number: int, now: float) -> int:
        """Returns how many bytes that settles."""
        before, was_full = self.bytes_in_flight, not self.room
        self._progress_at, self.failures = now, 0
        while self._flights and self._flights[0].last_number <= number:
            flight = self._flights.popleft()
            self.bytes_in_flight -= flight.size
            if now - flight.sent_at > TARDY_S:
                self._window = max(min(self._window, before) - flight.size, SMALLEST_WINDOW)
            elif now - flight.sent_at < PROMPT_S and was_full:
                self._window = min(self._window + 3 * flight.size, LARGEST_WINDOW)
        return before - self.bytes_in_flight
