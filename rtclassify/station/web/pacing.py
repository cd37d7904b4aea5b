"""Keeping a thread's share of the interpreter small, so that classification has the rest."""

import time

SHARE = 0.1
BURST_S = 0.25  # of processor time, so that opening a page is not slowed
LONGEST_REST_S = 0.5


class Pacer:
    """A token bucket of processor time. Create and use it in one thread."""

    def __init__(self) -> None:
        self._credit_s, self._wall, self._used = BURST_S, time.monotonic(), time.thread_time()

    def rest(self) -> None:
        """Sleeps if the thread has had more than its share. A long debt is paid over several calls."""
        wall, used = time.monotonic(), time.thread_time()
        earned_s = SHARE * (wall - self._wall) - (used - self._used)
        self._credit_s, self._wall, self._used = min(self._credit_s + earned_s, BURST_S), wall, used
        if self._credit_s < 0:
            time.sleep(min(-self._credit_s / SHARE, LONGEST_REST_S))
