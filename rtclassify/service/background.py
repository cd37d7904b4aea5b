"""A chore that a thread repeats for as long as a block of code runs."""

import contextlib
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def repeating(name: str, chore: Callable[[], float]) -> Iterator[None]:
    """The chore is done once before the block begins. Each time, it returns the seconds until the next."""
    done = threading.Event()

    def repeat(wait_s: float) -> None:
        while not done.wait(wait_s):
            wait_s = chore()

    thread = threading.Thread(target=repeat, args=(chore(),), name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
