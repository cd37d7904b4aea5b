"""Opening the database. A damaged one is set aside, and recovery then rebuilds it from the journal."""

import contextlib
import itertools
import logging
import sqlite3
from collections.abc import Callable
from pathlib import Path

from rtclassify.errors import InputError
from rtclassify.station.storage.quota import SET_ASIDE, size_of
from rtclassify.station.storage.schema import FILE_NAME
from rtclassify.station.storage.store import Store, is_damage

logger = logging.getLogger(__name__)

MARKER = "rebuild"
RESERVE = "reserve"
RESERVE_BYTES = 128 << 10
CHECKED_BYTES = 64 << 20  # A larger one would take minutes on an SD card. Its damage shows when it is met.


def mark_damaged(state_dir: Path) -> None:
    with contextlib.suppress(OSError):
        (state_dir / MARKER).touch()


def keep_reserve(state_dir: Path) -> None:
    """Sets aside the room that opening a database takes, so that a full disk cannot prevent a start."""
    with contextlib.suppress(OSError):
        (state_dir / RESERVE).write_bytes(bytes(RESERVE_BYTES))


def free_name(state_dir: Path) -> Path:
    """One kept earlier may hold the only copy of results whose journal has gone."""
    numbers = itertools.chain([""], (f"{number}-" for number in itertools.count(2)))
    paths = (state_dir / f"{SET_ASIDE}{number}{FILE_NAME}" for number in numbers)
    return next(path for path in paths if not path.exists())


def open_store(state_dir: Path, journal_end: Callable[[], int], quota_bytes: int) -> Store:
    path = state_dir / FILE_NAME
    (state_dir / RESERVE).unlink(missing_ok=True)
    try:
        if not (state_dir / MARKER).exists() and (store := open_if_sound(path, journal_end, quota_bytes)):
            return store
        aside = free_name(state_dir)
        for suffix in ("-wal", "-shm", ""):
            with contextlib.suppress(FileNotFoundError):
                path.with_name(FILE_NAME + suffix).replace(aside.with_name(aside.name + suffix))
        (state_dir / MARKER).unlink(missing_ok=True)
        logger.warning(
            "%s is damaged. It is now %s, and is being rebuilt from the journal.", path, aside.name
        )
        return Store(path, journal_end, quota_bytes)
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot open {path}: {error}. Check the disk's free space and permissions."
        ) from None


def open_if_sound(path: Path, journal_end: Callable[[], int], quota_bytes: int) -> Store | None:
    with contextlib.ExitStack() as stack:
        try:
            store = Store(path, journal_end, quota_bytes)
            stack.callback(store.close)
            if size_of(path) > CHECKED_BYTES or store.is_sound():
                stack.pop_all()
                return store
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
    return None
