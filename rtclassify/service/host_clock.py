"""The host's clock, which on a Pi starts out wrong and jumps when a network appears."""

import ctypes
import logging
import secrets
import sys
import time
from collections.abc import Callable
from pathlib import Path

from rtclassify.recordings.formats.journal import Arrival

logger = logging.getLogger(__name__)

STEP_S = 0.5
TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
TIME_ERROR = 5  # what adjtimex returns while no time service disciplines the clock


def host_is_synchronised() -> bool:
    """Whether a time service has set the clock. Only Linux can say; other systems are trusted."""
    if sys.platform != "linux" or TIMESYNCD_FLAG.exists():
        return True
    read_only_request = ctypes.create_string_buffer(512)
    return 0 <= int(ctypes.CDLL(None).adjtimex(read_only_request)) < TIME_ERROR


def steady_time() -> float:
    """Seconds that never jump, and that go on counting while a laptop sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class HostClock:
    def __init__(
        self,
        *,
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = steady_time,
        synchronised: Callable[[], bool] = host_is_synchronised,
    ) -> None:
        self._wall, self.steady, self._synchronised = wall, steady, synchronised
        self._run = secrets.randbits(31)
        self._offset = wall() - steady()
        self._stepped_s = 0.0
        self.synced = synchronised()

    def now(self) -> Arrival:
        before = self.steady()
        wall = self._wall()
        step_s = wall - before - self._offset
        # Being descheduled between the two readings would look like a step.
        if abs(step_s) > STEP_S and self.steady() - before < STEP_S / 10:
            logger.warning("This computer's clock jumped by %+.1f s.", step_s)
            self._offset += step_s
            self._stepped_s += step_s
            self.check()
        return Arrival(wall, self.synced, self._run, self._stepped_s)

    def check(self) -> None:
        """Look again whether the clock has been set. Once set it stays good enough, network or not."""
        self.synced = self.synced or self._synchronised()
