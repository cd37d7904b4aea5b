"""Long loops: a bar on a terminal, a line now and then in a log, and a way to end those in threads."""

import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")

LOG_EVERY_S = 15.0

showing = threading.Lock()


class Cancelled(BaseException):
    """Nobody waits for this thread's result any longer."""


class Cancellation(threading.local):
    event: threading.Event | None = None


cancellation = Cancellation()


def checkpoint() -> None:
    """Long work that may be in a thread calls this often, as only the main thread hears Ctrl-C."""
    if cancellation.event and cancellation.event.is_set():
        raise Cancelled


def tracked(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Only the outermost of nested loops is shown."""
    if total < 2 or not showing.acquire(blocking=False):
        yield from items
        return
    try:
        yield from (with_bar if sys.stderr.isatty() else with_log)(items, description, total)
    finally:
        showing.release()


def with_bar(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield from bar.track(items, total, description=description)


def with_log(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """By the clock, so that one slow item does not look like a hang."""
    began, done, finished = time.monotonic(), 0, threading.Event()

    def tell() -> None:
        while not finished.wait(LOG_EVERY_S):
            log.info("%s: %d of %d done after %.0f s.", description, done, total, time.monotonic() - began)

    threading.Thread(target=tell, daemon=True).start()
    try:
        for item in items:
            yield item
            done += 1
    finally:
        finished.set()
