"""Other processes to run tasks in: a pool on this machine, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Protocol

from rtclassify import progress
from rtclassify.errors import InputError, import_extra

log = logging.getLogger(__name__)

CONNECT_S = 10
Task = Callable[[bytes, Any], Any]


class Lost:
    """In place of a result: every process that took the task died."""


class Executor(Protocol):
    def results(self, task: Task, shared: bytes, items: Sequence[Any]) -> Iterator[Any]:
        """`task(shared, item)` for each item, in order."""

    def close(self) -> None: ...


def become_worker() -> None:
    """Leave the terminal and Ctrl-C to the parent, and end when it does, however it does."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    progress.showing.acquire()
    threading.Thread(target=follow_parent, daemon=True).start()


class Processes:
    def __init__(self, count: int) -> None:
        self.count = count
        self.others = set(multiprocessing.active_children())
        self.pool = self.new_pool()

    def new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self.count, multiprocessing.get_context("spawn"), become_worker)

    def results(self, task: Task, shared: bytes, items: Sequence[Any]) -> Iterator[Any]:
        """One death breaks the whole pool. The next item is then tried alone, to see if it was the cause."""
        done, alone = 0, False
        while done < len(items):
            try:
                batch = items[done : done + 1] if alone else items[done:]
                for result in self.pool.map(task, [shared] * len(batch), batch):
                    done += 1
                    yield result
                alone = False
            except BrokenExecutor:
                self.close()
                self.pool = self.new_pool()
                if alone:
                    done += 1
                    yield Lost()
                alone = not alone

    def close(self) -> None:
        for worker in set(multiprocessing.active_children()) - self.others:
            worker.kill()
        self.pool.shutdown(cancel_futures=True)


class Cluster:
    """Dask itself gives a dead worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        self.address, self.dask = address, import_extra("distributed", "dask")
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks of what is told here
        try:
            self.dask.comm.get_address_host_port(address)  # a client that meets a malformed one hangs at exit
            self.client = self.dask.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address} ({error}). Give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786, or use --jobs on this machine."
            ) from None
        try:
            self.check_workers()
        except BaseException:
            self.close()
            raise

    def check_workers(self) -> None:
        if not self.client.nthreads():
            log.info("Waiting for a worker. Start one with: dask worker %s", self.address)
            self.client.wait_for_workers(1)
        ours = version("rtclassify")
        for worker, theirs in self.client.run(version, "rtclassify", on_error="return").items():
            if isinstance(theirs, PackageNotFoundError) or (isinstance(theirs, str) and theirs != ours):
                raise InputError(f"The worker {worker} does not have rtclassify {ours}. Install it there.")

    def results(self, task: Task, shared: bytes, items: Sequence[Any]) -> Iterator[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, not scattered: that way it outlives the worker that holds it.
            held = self.client.submit(bytes, shared, pure=False)
            futures = self.client.map(task, [held] * len(items), items, pure=False)[::-1]
        while futures:
            try:
                yield futures.pop().result()
            except self.dask.KilledWorker:
                yield Lost()
            except (CancelledError, OSError) as error:
                raise InputError(f"Lost the scheduler at {self.address}. Run the command again.") from error

    def close(self) -> None:
        self.client.close()
