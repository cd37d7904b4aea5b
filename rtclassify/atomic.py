"""Writing a file whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rtclassify.errors import InputError


@contextmanager
def atomic_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A temporary path, with the same suffix, that takes the place of `path` if all goes well."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"The output {path} is a folder. Give a file name, such as {path / 'out.csv'}.")
    if path.exists():
        if not path.is_file():  # /dev/stdout or a pipe, which must not be replaced
            yield path
            return
        if any(Path(source).exists() and path.samefile(source) for source in inputs):
            raise InputError(f"The output {path} is also an input. Choose another name.")
    target = path.resolve()
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.part{target.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        raise InputError(f"Cannot write {path}: {cause}.") from error
    try:
        yield temporary
        with temporary.open("r+b") as written:  # Windows syncs only what is open for writing
            os.fsync(written.fileno())
        _replace(target, temporary)
    finally:
        temporary.unlink(missing_ok=True)


def _replace(target: Path, temporary: Path) -> None:
    if target.exists():
        with suppress(OSError):  # memory cards and network drives may have no permissions to set
            shutil.copymode(target, temporary)
    try:
        temporary.replace(target)
    except PermissionError as error:  # on Windows, a spreadsheet locks the file that it shows
        spare = target.with_name(temporary.name[1:].replace(f".part{target.suffix}", target.suffix))
        temporary.replace(spare)
        raise InputError(
            f"Cannot replace {target}, which is read-only or open in another program. "
            f"The result is in {spare} instead."
        ) from error
