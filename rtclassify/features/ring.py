"""The ring buffer that carries a signal's recent past from one packet to the next.

Kernels work on a straight line in scratch: the ring is unrolled in front of the new samples, and the newest
of those go back into it afterwards.
"""

import math

from rtclassify.native.lanes import copy
from rtclassify.native.structs import Scratch, State, Struct, Vector


class Ring(Struct):
    past: State[Vector]
    line: Scratch[Vector]
    """The past, oldest first, then the new samples."""
    oldest: State[int] = 0


def unroll(ring: Ring) -> None:
    older = len(ring.past) - ring.oldest
    copy(ring.line, 0, ring.past, ring.oldest, older)
    copy(ring.line, older, ring.past, 0, ring.oldest)


def remember(ring: Ring, count: int) -> None:
    size = len(ring.past)
    kept = min(count, size)
    at = (ring.oldest + count - kept) % size
    before_wrap = min(kept, size - at)
    copy(ring.past, at, ring.line, size + count - kept, before_wrap)
    copy(ring.past, 0, ring.line, size + count - kept + before_wrap, kept - before_wrap)
    ring.oldest = (at + kept) % size


def clear(ring: Ring) -> None:
    for i in range(len(ring.past)):
        ring.past[i] = math.nan
    ring.oldest = 0
