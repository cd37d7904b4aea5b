"""Appending checksummed records to a folder of segments. The journal and a bridge's spool are both this."""

import contextlib
import errno
import os
from pathlib import Path

from rtclassify.recordings.formats.journal import HEADER, frame_record, list_segments
from rtclassify.service.folders import sync_folder

SMALLEST_SEGMENT = 16 * 1024
LARGEST_SEGMENT = 16 * 1024 * 1024
SEGMENTS_PER_QUOTA = 32


def segment_size_for(quota_bytes: int) -> int:
    return min(max(quota_bytes // SEGMENTS_PER_QUOTA, SMALLEST_SEGMENT), LARGEST_SEGMENT)


class SegmentWriter:
    """Every method that touches the disk may raise OSError, and leaves only whole records behind."""

    def __init__(self, folder: Path, suffix: str, segment_bytes: int) -> None:
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.segment_bytes = segment_bytes
        self._suffix = suffix
        self._descriptor: int | None = None
        self._size = self._size_of_head = 0
        self._unsynced = False

    @property
    def is_open(self) -> bool:
        return self._descriptor is not None

    @property
    def needs_segment(self) -> bool:
        return self._descriptor is None or self._size - self._size_of_head >= self.segment_bytes

    def segments(self) -> list[Path]:
        return list_segments(self.folder, self._suffix)

    def resume(self) -> None:
        """Go on in the newest segment, which the caller has found to end in a whole record."""
        for path in self.segments()[-1:]:
            self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
            self._size = path.stat().st_size
            self._unsynced = True

    def start_segment(self, number: int, first_payload: bytes) -> Path:
        self.close()  # Synced first, so that only the newest segment can ever have a torn tail.
        path = self.folder / f"{number:020d}{self._suffix}"
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o644)
        self._size = 0
        try:
            self._write(HEADER + frame_record(first_payload))
            sync_folder(self.folder)
        except OSError:
            self.close()
            path.unlink()
            raise
        self._size_of_head = self._size
        return path

    def append(self, *payloads: bytes) -> None:
        self._write(b"".join(map(frame_record, payloads)))

    def _write(self, data: bytes) -> None:
        if self._descriptor is None:
            raise OSError(errno.ENOSPC, "no segment could be started")
        if os.write(self._descriptor, data) < len(data):
            os.ftruncate(self._descriptor, self._size)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._size += len(data)
        self._unsynced = True

    def descriptor_to_sync(self) -> int | None:
        """A descriptor for the caller to sync and close, perhaps on another thread; None if all is synced."""
        if self._descriptor is None or not self._unsynced:
            return None
        self._unsynced = False
        return self.duplicate()

    def duplicate(self) -> int | None:
        """Likewise, for a caller whose syncing no one else relies on."""
        return None if self._descriptor is None else os.dup(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            with contextlib.suppress(OSError):
                sync_and_close(descriptor)


def sync_and_close(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
