"""Keeping a state directory within its quota: the oldest raw data go first."""

import contextlib
import shutil
import time
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from rtclassify.recordings.formats.journal import FOLDER, list_segments
from rtclassify.service.counters import Counters
from rtclassify.station.storage.store import Store

DISK_SHARE = 0.8
SMALLEST_QUOTA = 5_000_000
TARGET_SHARE = 0.8  # The rest is for what is written before the next look.
DATABASE_SHARE = 0.45
SET_ASIDE = "damaged-"


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size if path.is_file() else sum(map(size_of, path.iterdir()))
    except OSError:
        return 0


def quota_for(state_dir: Path, disk_mb: float | None) -> int:
    if disk_mb is not None:
        return round(disk_mb * 1e6)
    return max(round(DISK_SHARE * (shutil.disk_usage(state_dir).free + size_of(state_dir))), SMALLEST_QUOTA)


@dataclass
class Retention:
    state_dir: Path
    quota_bytes: int
    keep_days: float | None
    counters: Counters
    used_bytes: int = 0

    def enforce(self, store: Store, replay_from: int) -> None:
        if store.shrink(round(DATABASE_SHARE * self.quota_bytes)):
            message = (
                "The disk quota is reached: dropping the oldest decisions. Export them, or raise disk_mb."
            )
            self.counters.warn("times_decisions_dropped", message)
        self.used_bytes = size_of(self.state_dir)
        target = TARGET_SHARE * self.quota_bytes
        expired = time.time() - 86400 * self.keep_days if self.keep_days else 0.0
        for segment, following in pairwise(list_segments(self.state_dir / FOLDER)):
            if int(following.stem) > replay_from or (
                self.used_bytes <= target and segment.stat().st_mtime >= expired
            ):
                break
            self._drop(segment, "journal_segments_dropped")
        if self.used_bytes > self.quota_bytes:
            for path in self.state_dir.glob(f"{SET_ASIDE}*"):
                self._drop(path, "damaged_files_dropped")

    def _drop(self, path: Path, counter: str) -> None:
        with contextlib.suppress(OSError):
            size = size_of(path)
            path.unlink()
            self.used_bytes -= size
            self.counters.add(counter)
