"""Waking a sleeping loop from a signal or from another thread."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable


class Waker:
    """A descriptor to poll beside the links, and the requests that signals have made."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)
        self.stop_wanted = False
        self.reload_wanted = False
        self._catching = False

    def fileno(self) -> int:
        return self._reader.fileno()

    def wake(self) -> None:
        with contextlib.suppress(OSError):  # A full buffer wakes the loop just as well.
            self._writer.send(b"\0")

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._reader.recv(4096)

    def stop(self) -> None:
        self.stop_wanted = True
        self.wake()

    def reload(self) -> None:
        self.reload_wanted = True
        self.wake()

    def exit_on_signals(self) -> None:
        """For a start, which may be deep in a compilation, and is safe to cut short at any point."""
        self._handle(lambda: os._exit(0))

    def catch_signals(self) -> None:
        """SIGTERM and Ctrl-C ask for a stop, SIGHUP for a reload."""
        self._handle(self.stop)

    def _handle(self, stop: Callable[[], None]) -> None:
        if threading.current_thread() is threading.main_thread():
            self._catching = True
            signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
            signal.signal(signal.SIGTERM, lambda *_: stop())
            signal.signal(signal.SIGINT, lambda *_: stop())
            if hasattr(signal, "SIGHUP"):
                signal.signal(signal.SIGHUP, lambda *_: self.reload())

    def close(self) -> None:
        if self._catching:
            signal.set_wakeup_fd(-1)
        self._reader.close()
        self._writer.close()
