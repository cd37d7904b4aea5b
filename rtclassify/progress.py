"""Progress bars, shown only on a terminal."""

import sys
import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

showing = threading.Lock()


def tracked(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Only the outermost of nested loops gets a bar."""
    if total < 2 or not sys.stderr.isatty() or not showing.acquire(blocking=False):
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    try:
        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            yield from bar.track(items, total, description=description)
    finally:
        showing.release()
