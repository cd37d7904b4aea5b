"""What every method of fitting can be told, and how its starts are spread over threads."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from rtclassify.model.model import Model

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    states: int | None = None
    seed: int = 0
    semi_supervised: bool = False
    init: Model | None = None
    """A fitted model to start from."""
    errors: bool = True
    """Whether to work out standard errors."""
    mapper: Mapper | None = None
    """Runs the starts, like `map`; by default, in threads."""


def threaded_map(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    from threadpoolctl import threadpool_limits

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        with threadpool_limits(1):
            yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
