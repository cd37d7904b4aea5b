"""The flags that spread work over processes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from rtclassify.errors import InputError

if TYPE_CHECKING:
    from rtclassify.batch.executors import Executor
    from rtclassify.batch.workers import Workers

Jobs = Annotated[
    int, typer.Option("--jobs", "-j", metavar="N", min=1, max=256, help="Work in so many processes.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, such as tcp://HOST:8786.")
]

# Sums that these libraries split among threads depend on how many there are. This runs before numpy is
# loaded, workers of ours inherit it, and Dask's do the same.
for library in ("OPENBLAS", "MKL", "OMP"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def executor_for(jobs: int, scheduler: str | None) -> "Executor | None":
    if jobs == 1 and not scheduler:
        return None
    if jobs > 1 and scheduler:
        raise InputError("Give either --jobs, for this machine, or --scheduler, for a cluster.")
    from rtclassify.batch.executors import Cluster, Processes

    return Cluster(scheduler) if scheduler else Processes(jobs)


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator["Workers"]:
    """They go on past a bad file. The command then fails on leaving, once it has done all that it can."""
    from rtclassify.batch.workers import Workers

    workers = Workers(executor_for(jobs, scheduler), keep_going=True)
    try:
        yield workers
    finally:
        if workers.executor:
            workers.executor.close()
    workers.raise_failures()
