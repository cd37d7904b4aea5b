"""Telling systemd that the service is starting, ready, alive or stopping. Without systemd it does nothing."""

import contextlib
import math
import os
import socket
import time

from rtclassify.service.background import repeating

EXTENSION_S = 60


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watched = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._ping_s = int(microseconds) / 4e6 if watched and microseconds.isdecimal() else None
        self.next_ping = math.inf if self._ping_s is None else 0.0

    def send(self, *lines: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)

    def ping(self, now: float) -> None:
        """Call from the working loop, idle or not, so that a hung loop is what stops the pings."""
        if self._ping_s is not None and now >= self.next_ping:
            self.next_ping = now + self._ping_s
            self.send("WATCHDOG=1")

    def reloading(self) -> None:
        self.send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def busy(self, status: str) -> contextlib.AbstractContextManager[None]:
        """Keep systemd waiting during a first compile or a recovery, which can take minutes on a Pi."""

        def extend() -> float:
            self.send(f"STATUS={status}", f"EXTEND_TIMEOUT_USEC={EXTENSION_S * 10**6}", "WATCHDOG=1")
            return self._ping_s or EXTENSION_S / 4

        return repeating("notify", extend)
