"""A table too large for memory, for as long as the program runs."""

import tempfile
import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Ints
from rtclassify.errors import InputError


class DiskTable:
    """Rows are added at the end, and read from any thread. The file has no name, so a kill leaves nothing.

    It is read, not mapped, as mapped pages would count as the program's memory.
    """

    def __init__(self, dtype: np.dtype[Any], folder: Path | None) -> None:
        self.dtype, self._folder, self._rows = dtype, folder or Path(tempfile.gettempdir()), 0
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._rows

    def append(self, rows: NDArray[Any]) -> int:
        """Returns the index of the first."""
        unwritten = memoryview(rows.tobytes())
        with self._lock:
            first = self._rows
            self._file.seek(first * self.dtype.itemsize)
            try:
                while unwritten:
                    unwritten = unwritten[self._file.write(unwritten) :]
            except OSError as error:
                raise InputError(
                    f"Cannot keep a working copy in {self._folder}: {error.strerror}. Make room there, or "
                    "set RTCLASSIFY_CACHE to a folder on another disk."
                ) from error
            self._rows += len(rows)
        return first

    def read(self, firsts: Ints, stops: Ints) -> NDArray[Any]:
        """The rows of each range in turn."""
        rows = np.empty(int((stops - firsts).sum()), self.dtype)
        if not len(rows):
            return rows
        apart = firsts[1:] != stops[:-1]
        ranges = firsts[np.append(True, apart)], stops[np.append(apart, True)]
        room = rows.reshape(-1).view(np.uint8).data
        with self._lock:
            for first, stop in (np.column_stack(ranges) * self.dtype.itemsize).tolist():
                self._file.seek(first)
                self._file.readinto(room[: stop - first])
                room = room[stop - first :]
        return rows
