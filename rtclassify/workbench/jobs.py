"""Slow work, one piece at a time, in a thread that does not hold up Ctrl-C."""

import logging
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from rtclassify.errors import InputError

log = logging.getLogger(__name__)

T = TypeVar("T")


class Jobs:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._doing: list[str] = []
        self._closed = False
        threading.Thread(target=self._work, name="workbench", daemon=True).start()

    @property
    def doing(self) -> str | None:
        return next(iter(self._doing), None)

    def submit(self, description: str, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()  # A tab that is closed does not stop it.
        self._doing.append(description)
        self._queue.put((work, future))
        return future

    def close(self) -> None:
        self._closed = True
        self._queue.put(None)

    def _work(self) -> None:
        while (job := self._queue.get()) and not self._closed:
            work, future = job
            try:
                result = work()
            except Exception as error:
                if not isinstance(error, InputError | OSError) and not self._closed:
                    log.exception("%s failed.", self.doing)
                del self._doing[0]
                future.set_exception(error)
            else:
                del self._doing[0]
                future.set_result(result)
