"""The host's clock, which on a Pi starts out wrong and jumps when a network appears."""

import contextlib
import ctypes
import logging
import secrets
import sys
import time
from collections.abc import Callable
from pathlib import Path

import msgspec

from rtclassify.recordings.formats.journal import Arrival
from rtclassify.service.folders import replace_file

logger = logging.getLogger(__name__)

STEP_S = 0.5
TIMESYNCD_FLAG = Path("/run/systemd/timesync/synchronized")
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
MEMORY_NAME = "clock.json"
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


def this_boot() -> str | None:
    with contextlib.suppress(OSError):
        return BOOT_ID.read_text().strip()
    return None


class Memory(msgspec.Struct):
    boot: str
    run: int
    offset_s: float
    """From steady time to the clock's, when the run began."""


class HostClock:
    def __init__(
        self,
        *,
        wall: Callable[[], float] = time.time,
        steady: Callable[[], float] = steady_time,
        synchronised: Callable[[], bool] = host_is_synchronised,
        boot: Callable[[], str | None] = this_boot,
    ) -> None:
        self._boot = boot()
        self._wall, self.steady, self._synchronised = wall, steady, synchronised
        self._run = secrets.randbits(31)
        self._offset = wall() - steady()
        self._stepped_s = 0.0
        self.synced = synchronised()

    def remember(self, folder: Path) -> None:
        """Goes on with the run of an earlier start in this boot, so that a jump in between shows too."""
        if self._boot is None:
            return
        path = folder / MEMORY_NAME
        with contextlib.suppress(OSError, msgspec.DecodeError):
            memory = msgspec.json.decode(path.read_bytes(), type=Memory)
            if memory.boot == self._boot:
                self._run, self._stepped_s = memory.run, round(self._offset - memory.offset_s, 2)
                return
        with contextlib.suppress(OSError):
            memory = Memory(self._boot, self._run, self._offset - self._stepped_s)
            replace_file(path, msgspec.json.encode(memory), durable=False)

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
