"""What every method of fitting can be told, and how its starts are spread over threads."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

from rtclassify.model.model import Model
from rtclassify.progress import cancellation

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
MAX_THREADS = 8
POLL_S = 0.2  # Windows hears Ctrl-C only between waits
PATIENCE_S = 0.5


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    states: int | None = None
    seed: int = 0
    semi_supervised: bool = False
    init: Model | None = None
    """A fitted model to start from."""
    fix: tuple[str, ...] = ()
    """Parameters to hold, each PATH or PATH=VALUE."""
    optimum: int = 1
    """Which of the distinct optima to take, from the best."""
    errors: bool = True
    """Whether to work out standard errors."""
    mapper: Mapper | None = None
    """Runs the starts, like `map`; by default, in threads."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threaded_map(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Once the caller stops, threads end at their next checkpoint, and never keep the program from ending."""
    from threadpoolctl import threadpool_limits

    tasks: list[tuple[Any, Future[Any]]] = [(item, Future()) for item in items]
    waiting, stopped = deque(tasks), threading.Event()

    def work() -> None:
        cancellation.event = stopped
        while not stopped.is_set():
            try:
                item, result = waiting.popleft()
            except IndexError:
                return
            try:
                result.set_result(function(item))
            except BaseException as error:
                result.set_exception(error)

    count = min(usable_cores(), MAX_THREADS, len(tasks))
    threads = [threading.Thread(target=work, daemon=True) for _ in range(count)]
    with threadpool_limits(1):
        try:
            for thread in threads:
                thread.start()
            for _, result in tasks:
                while not wait([result], POLL_S).done:
                    pass
                yield result.result()
        finally:
            stopped.set()
            deadline = time.monotonic() + PATIENCE_S
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(deadline - time.monotonic(), 0))
