"""One thread for reading the store, so that a long query holds up neither the station nor the live page."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future

from aiohttp import web

from rtclassify.station.web.pacing import Pacer
from rtclassify.station.web.shapes import Shape

MAX_WAITING = 8

Job = Callable[[Callable[[], None]], Shape]
"""Takes a function to call between pieces of work, which sleeps, and raises if no one is waiting."""


class Worker:
    """Unlike an executor's, its thread cannot keep the station from exiting."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Job, Future[Shape]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="page history", daemon=True).start()

    async def run(self, job: Job) -> Shape:
        if self._jobs.qsize() >= MAX_WAITING:
            raise web.HTTPServiceUnavailable(text="Many queries are waiting. Try again in a moment.")
        future: Future[Shape] = Future()
        self._jobs.put((job, future))
        return await asyncio.wrap_future(future)

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        pacer = Pacer()
        while (waiting := self._jobs.get()) is not None:
            self._do(*waiting, pacer)

    @staticmethod
    def _do(job: Job, future: Future[Shape], pacer: Pacer) -> None:
        def rest() -> None:
            if future.cancelled():
                raise CancelledError
            pacer.rest()

        # The future is not marked as running until the end, so that it can be cancelled midway.
        try:
            rest()
            result = job(rest)
        except Exception as error:
            if future.set_running_or_notify_cancel():
                future.set_exception(error)
        else:
            if future.set_running_or_notify_cancel():
                future.set_result(result)
