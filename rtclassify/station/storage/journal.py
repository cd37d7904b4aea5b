"""Writing the raw journal, and reading it back after a stop or a crash."""

import contextlib
import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from rtclassify.recordings.formats.journal import (
    HEADER,
    SUFFIX,
    AnyEvent,
    ContextEvent,
    decode_event,
    encode_event,
    read_segment,
    scan_records,
)
from rtclassify.service.counters import Counters
from rtclassify.service.segments import SegmentWriter, segment_size_for

logger = logging.getLogger(__name__)

MOST_REPLAYED_BYTES = 1 << 30
RETRY_S = 2.0


class Journal:
    def __init__(self, folder: Path, quota_bytes: int, counters: Counters) -> None:
        self.writer = SegmentWriter(folder, SUFFIX, segment_size_for(quota_bytes))
        self._counters = counters
        self._unwritten: list[bytes] = []
        kept = max(min(quota_bytes // 4, MOST_REPLAYED_BYTES) // self.writer.segment_bytes - 2, 2)
        self._recent_starts = deque((int(path.stem) for path in self.writer.segments()), maxlen=kept)
        self.problem: str | None = None
        self.rotations = 0
        self._retry_at = 0.0

    @property
    def overdue_before(self) -> int:
        """A snapshot older than this event would keep segments from being dropped, and make recovery slow."""
        return self._recent_starts[0] if self._recent_starts else 0

    @property
    def ageing_before(self) -> int:
        """Half way to overdue: tags are snapshotted a few at a time, so that they never all fall due."""
        half = (self._recent_starts.maxlen or 0) // 2 + 1
        return self._recent_starts[-half] if len(self._recent_starts) >= half else 0

    def resume(self) -> None:
        """Goes on in the newest segment, unless that is in an older format, which must stay as it is."""
        for path in self.writer.segments()[-1:]:
            with path.open("rb") as file:
                if file.read(len(HEADER)) == HEADER:
                    self.writer.resume()

    def append(self, event: AnyEvent) -> None:
        self._unwritten.append(encode_event(event))

    def flush(self, context: Callable[[], ContextEvent]) -> None:
        """Hands the new events to the system. Each new segment starts with `context`."""
        events, self._unwritten = self._unwritten, []
        try:
            if events and self.problem is None and self.writer.is_open:
                self.writer.append(*events)
            # A failure also calls for a new head, since what was lost may have been a change of model.
            if self.writer.needs_segment if self.problem is None else time.monotonic() >= self._retry_at:
                self._start_segment(context(), lost=len(events) if self.problem else 0)
        except OSError as error:
            self.problem = f"Cannot write the journal: {error.strerror}. Raw data are not being stored."
            self._retry_at = time.monotonic() + RETRY_S
        if self.problem and events:
            self._counters.warn("events_not_journaled", self.problem, len(events))

    def _start_segment(self, head: ContextEvent, lost: int) -> None:
        self.writer.start_segment(head.number, encode_event(head))
        self._recent_starts.append(head.number)
        self.rotations += 1
        if self.problem:
            self._counters.add("events_not_journaled", lost)
            logger.info("The journal is being written again.")
        self.problem = None

    def last_number(self) -> int:
        for path in reversed(self.writer.segments()):
            for _, _, payload in deque(scan_records(read_segment(path)), maxlen=1):
                return decode_event(payload).number
        return 0

    def recover(self, replay_from: int, synced_through: int) -> Iterator[AnyEvent]:
        """The events from the head of the segment that holds `replay_from`. Cuts off a torn tail."""
        segments = self.writer.segments()
        first = max(
            (index for index, path in enumerate(segments) if int(path.stem) <= replay_from), default=0
        )
        while first and not starts_with_context(segments[first]):
            first -= 1
        for path in segments[first:]:
            data = read_segment(path)
            position, number = len(HEADER), int(path.stem) - 1
            for start, end, payload in scan_records(data):
                if start > position:
                    # Unsynced pages reach the disk in any order. A bridge will send all that followed again.
                    if path == segments[-1] and number >= synced_through:
                        break
                    self._report_damage(f"{path}: skipped {start - position} damaged bytes.")
                event = decode_event(payload)
                position, number = end, event.number
                yield event
            if position != len(data) or position == len(HEADER):
                self._cut(path, position, len(data), newest=path == segments[-1])

    def _cut(self, path: Path, position: int, size: int, *, newest: bool) -> None:
        if not newest:
            self._report_damage(f"{path}: skipped {size - position} damaged bytes at its end.")
            return
        self._report_damage(f"{path}: cut a torn tail of {max(size - position, 0)} bytes, left by a crash.")
        with contextlib.suppress(OSError):
            if position == len(HEADER):
                path.unlink()
            else:
                os.truncate(path, position)

    def _report_damage(self, message: str) -> None:
        self._counters.add("journal_damage")
        logger.warning("%s", message)


def starts_with_context(path: Path) -> bool:
    start, _, payload = next(scan_records(read_segment(path)), (0, 0, b""))
    return start == len(HEADER) and isinstance(decode_event(payload), ContextEvent)
