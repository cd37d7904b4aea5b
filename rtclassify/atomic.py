"""Writing files whole or not at all, and never over an input."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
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


def write_together(texts: Mapping[Path, str], stale: Iterable[Path]) -> None:
    """For files that must match: none is replaced until all are written, and then they go in order."""
    with _signals_deferred(), ExitStack() as stack:
        for path, text in reversed(list(texts.items())):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(atomic_output(path)).write_text(text, encoding="utf-8", newline="\n")
        for path in stale:
            path.unlink(missing_ok=True)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect afterwards. They never interrupt any thread but the main one."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    caught: list[int] = []
    usual = {number: signal.signal(number, lambda got, _: caught.append(got)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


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
