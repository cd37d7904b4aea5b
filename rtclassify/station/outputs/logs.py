"""Logging from a thread of its own, so that a stalled terminal or pipe cannot stall the station."""

import contextlib
import logging
import os
import queue
import threading
from collections.abc import Callable, Iterator

from rtclassify.service.counters import Counters

MAX_WAITING_LINES = 1000
CLOSING_S = 0.2
STDERR = 2


def write_to_stderr(line: str) -> None:
    os.write(STDERR, f"{line}\n".encode(errors="replace"))


class LogThread(logging.Handler):
    def __init__(self, counters: Counters) -> None:
        super().__init__()
        self.write: Callable[[str], None] = write_to_stderr
        self._counters = counters
        self._lines: queue.Queue[str | None] = queue.Queue(MAX_WAITING_LINES)
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._lines.put_nowait(self.format(record))
        except queue.Full:
            self._counters.add("log_lines_dropped")

    def _run(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):
                self.write(line)

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        root = logging.getLogger()
        handlers, root.handlers = root.handlers, [self]
        self._thread.start()
        try:
            yield
        finally:
            root.handlers = handlers
            with contextlib.suppress(queue.Full):
                self._lines.put_nowait(None)
            self._thread.join(CLOSING_S)
