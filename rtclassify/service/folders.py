"""Files that survive a power cut, and folders that only one process may use."""

import os
import time
from pathlib import Path
from typing import BinaryIO

from rtclassify.errors import InputError
from rtclassify.systems import is_unix

LOCK_NAME = "lock"
LOCK_TRIES = 10


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Readers see the old content or the new, never a part."""
    temporary = path.with_name(f".{path.name}.part")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    if durable:
        sync_folder(path.parent)


def lock_folder(folder: Path, user: str) -> BinaryIO:
    """Hold the folder until the returned file is closed, or the process dies in any way."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. The {user} needs a folder of its own.")
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / LOCK_NAME).open("ab")
    for _ in range(LOCK_TRIES):  # `is_locked` may hold it for an instant.
        if try_lock(file, shared=False):
            return file
        time.sleep(0.02)
    file.close()
    raise InputError(f"{folder} is in use by another {user}. Stop that one, or give this one another folder.")


def try_lock(file: BinaryIO, *, shared: bool) -> bool:
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def is_locked(folder: Path) -> bool:
    if not is_unix():  # No station runs there.
        return False
    try:
        with (folder / LOCK_NAME).open("rb") as file:
            return not try_lock(file, shared=True)
    except FileNotFoundError:
        return False
