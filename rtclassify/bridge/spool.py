"""A bridge's queue on disk: what it has heard and no station has yet acknowledged."""

import contextlib
import os
import secrets
from pathlib import Path

import msgspec

from rtclassify.links import relay
from rtclassify.recordings.formats.journal import HEADER, Arrival, read_segment, scan_records
from rtclassify.service.counters import Counters
from rtclassify.service.folders import lock_folder, replace_file
from rtclassify.service.segments import SegmentWriter, segment_size_for, sync_and_close

SUFFIX = ".rts"
LARGEST_SEGMENT = 1 << 20
# A power cut can erase records that a station has seen. Each run skips this far, to use no number twice.
NUMBERS_PER_RUN = 1 << 40


class Identity(msgspec.Struct):
    version: int
    spool: str
    runs: int


class Spool:
    def __init__(self, folder: Path, quota_bytes: int, counters: Counters) -> None:
        self._lock = lock_folder(folder, "bridge")
        self._quota_bytes, self._counters = quota_bytes, counters
        self._writer = SegmentWriter(folder, SUFFIX, min(segment_size_for(quota_bytes), LARGEST_SEGMENT))
        self._segments = self._writer.segments()
        identity = self._next_identity(folder / "spool.json")
        self.name = identity.spool
        self.newest = identity.runs * NUMBERS_PER_RUN
        self.acknowledged = 0
        self._reading: Path | None = None
        self._offset = 0

    def _next_identity(self, path: Path) -> Identity:
        try:
            identity = msgspec.json.decode(path.read_bytes(), type=Identity)
        except (FileNotFoundError, msgspec.DecodeError):
            runs = int(self._segments[-1].stem) // NUMBERS_PER_RUN if self._segments else 0
            identity = Identity(relay.VERSION, secrets.token_hex(8), runs)
        identity.runs += 1
        replace_file(path, msgspec.json.encode(identity))
        return identity

    def append(self, message: bytes, arrival: Arrival) -> None:
        self.newest += 1
        payload = relay.encode(relay.Spooled(self.newest, arrival, message))
        try:
            if self._writer.needs_segment:
                self._make_room()
                self._segments.append(self._writer.start_segment(self.newest, payload))
            else:
                self._writer.append(payload)
        except OSError as error:
            self._counters.warn(
                "packets_not_spooled", f"Cannot write the spool: {error.strerror}. Data are lost."
            )
            if len(self._segments) > 1:
                self._drop_oldest()

    def _make_room(self) -> None:
        room = self._quota_bytes - self._writer.segment_bytes
        size = sum(path.stat().st_size for path in self._segments)
        while self._segments and size > room:
            size -= self._segments[0].stat().st_size
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        path = self._segments.pop(0)
        with contextlib.suppress(OSError):
            records = (relay.decode_record(payload) for _, _, payload in scan_records(path.read_bytes()))
            lost = sum(record.number > self.acknowledged for record in records)
            path.unlink()
            message = f"The spool is full: dropped its {lost} oldest packets. Is the station reachable?"
            self._counters.warn("packets_dropped_from_spool", message, lost)

    def rewind(self) -> None:
        """To the oldest unacknowledged record."""
        self._reading, self._offset = next(iter(self._segments), None), len(HEADER)
        if self._reading is not None and self.acknowledged:
            for _, end, payload in scan_records(self._unread(self._reading)):
                if relay.decode_record(payload).number > self.acknowledged:
                    break
                self._offset = len(HEADER) + end

    def read(self, most_bytes: int) -> list[relay.Spooled]:
        """The next unacknowledged records: about `most_bytes` of them, or none if all have been read."""
        while self._segments:
            if self._reading not in self._segments:
                self._reading, self._offset = self._segments[0], len(HEADER)
            assert self._reading is not None
            records, base, size = [], self._offset, 0
            for _, end, payload in scan_records(self._unread(self._reading)):
                self._offset = base + end
                record = relay.decode_record(payload)
                if record.number > self.acknowledged:
                    records.append(record)
                    size += len(payload)
                    if size >= most_bytes:
                        break
            if records or self._reading == self._segments[-1]:
                return records
            self._reading, self._offset = self._segments[self._segments.index(self._reading) + 1], len(HEADER)
        return []

    def _unread(self, path: Path) -> bytes:
        if self._offset == len(HEADER):
            return read_segment(path)[self._offset :]
        with path.open("rb") as file:
            file.seek(self._offset, os.SEEK_SET)
            return file.read()

    def unread_bytes(self) -> int:
        reading = self._reading in self._segments
        unread = (
            self._segments[self._segments.index(self._reading) :]
            if self._reading and reading
            else self._segments
        )
        size = len(HEADER) - self._offset if reading else 0
        for path in unread:
            with contextlib.suppress(OSError):
                size += path.stat().st_size - len(HEADER)
        return max(size, 0)

    def acknowledge(self, number: int) -> None:
        self.acknowledged = max(self.acknowledged, number)
        while len(self._segments) > 1 and int(self._segments[1].stem) <= self.acknowledged + 1:
            self._segments.pop(0).unlink(missing_ok=True)

    def sync(self) -> None:
        if (descriptor := self._writer.descriptor_to_sync()) is not None:
            with contextlib.suppress(OSError):
                sync_and_close(descriptor)

    def close(self) -> None:
        self._writer.close()
        if self.acknowledged >= self.newest:
            for path in self._segments:
                path.unlink(missing_ok=True)
        self._lock.close()
