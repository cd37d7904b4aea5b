"""Compiles a new model's kernels on the idle cores, into the cache, while this process compiles the rest.

numba holds one lock for a whole process, so threads cannot share the work.
"""

import contextlib
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

from rtclassify.native import cache
from rtclassify.native.compiler import compiled_stage, loaded_stages
from rtclassify.native.structs import Stages, Struct

Kernel = Callable[..., None]
KERNELS_EACH = 6  # fewer would not repay a process's start
MOST_PROCESSES = 3
BYTES_EACH = 1 << 30  # of the computer's memory; a compiling process takes about a quarter of this


def kernels_in(item: Any, seen: set[int]) -> Iterator[Kernel]:
    if id(item) not in seen and isinstance(item, Stages | Struct):
        seen.add(id(item))
        if isinstance(item, Stages):
            yield from (kernel for kernel, _ in item.bound)
        for part in (struct for _, struct in item.bound) if isinstance(item, Stages) else vars(item).values():
            yield from kernels_in(part, seen)


def spare_processes() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(AttributeError, ValueError):  # Windows cannot say
        cores = min(cores, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // BYTES_EACH + 1)
    return min(cores - 1, MOST_PROCESSES)


def compile_together(stages: Stages) -> None:
    """The others start from the end of the list, and this process finds their work in the cache."""
    wanted = dict.fromkeys(kernels_in(stages, set()))
    missing = [kernel for kernel in wanted if kernel not in loaded_stages and cache.lacks(kernel)]
    names = [f"{kernel.__module__}:{kernel.__name__}" for kernel in reversed(missing)]
    count, quiet = min(spare_processes(), len(missing) // KERNELS_EACH), subprocess.DEVNULL
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(cache.PACKAGE.parent), *sys.path])}
    with contextlib.ExitStack() as stack:
        for first in range(count):
            with contextlib.suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__, *names[first::count]]
                other = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
                stack.callback(other.wait)
                stack.callback(other.kill)
        for kernel in missing:
            compiled_stage(kernel)


if __name__ == "__main__":
    parent = os.getppid()
    for module, _, name in (each.partition(":") for each in sys.argv[1:]):
        if os.getppid() == parent:
            compiled_stage(getattr(importlib.import_module(module), name))
