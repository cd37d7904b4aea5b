"""JSON lines on standard output, written only as fast as its reader takes them."""

import os
import select
import stat
import time

import msgspec

from rtclassify.service.counters import Counters
from rtclassify.station.records import Message

MAX_WAITING_BYTES = 16 << 20

encode_lines = msgspec.json.Encoder().encode_lines


class JsonLines:
    def __init__(self, descriptor: int, counters: Counters) -> None:
        self.descriptor, self._counters = descriptor, counters
        self.waiting = bytearray()
        self.reader_gone = False
        # A pipe that polls as writable takes this much without blocking. O_NONBLOCK would also change
        # the descriptor for every process that shares it.
        is_file = stat.S_IFMT(os.fstat(descriptor).st_mode) in (stat.S_IFREG, stat.S_IFCHR)
        self._piece_bytes = MAX_WAITING_BYTES if is_file else select.PIPE_BUF
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLOUT)

    def send(self, messages: list[Message]) -> None:
        if len(self.waiting) > MAX_WAITING_BYTES:
            self._counters.warn(
                "lines_dropped", "Standard output is not being read: dropping lines.", len(messages)
            )
        elif not self.reader_gone:
            self.waiting += encode_lines(messages)
        self.write()

    def write(self, wait_s: float = 0.0) -> None:
        deadline = time.monotonic() + wait_s
        while self.waiting and self._poll.poll(max(1000 * (deadline - time.monotonic()), 0)):
            piece = self.waiting[: self.waiting.rfind(b"\n", 0, self._piece_bytes) + 1 or self._piece_bytes]
            try:
                del self.waiting[: os.write(self.descriptor, piece)]
            except BlockingIOError:
                return
            except OSError as error:
                self.reader_gone = isinstance(error, BrokenPipeError | ConnectionResetError)
                if not self.reader_gone:
                    message = f"Cannot write to standard output: {error.strerror}."
                    self._counters.warn("lines_dropped", message, self.waiting.count(b"\n"))
                self.waiting.clear()

    def close(self, wait_s: float) -> None:
        self.write(wait_s)
        if lines := self.waiting.count(b"\n"):
            self._counters.warn("lines_unread_at_exit", f"{lines} lines of output were never read.", lines)
