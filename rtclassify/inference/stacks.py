"""A fixed-lag smoother whose cost does not depend on the lag.

The answer is the filter's belief times the product of the last `lag` backward matrices. That product is kept
in two stacks: a running product of the newer matrices, and for each older one its product with the older
ones that follow it. When the older run out, the newer become the older. O(states^3) a step.
"""

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.inference.chain import Chain
from rtclassify.inference.sweep import times_matrix
from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import LANES, load, store
from rtclassify.native.structs import Cube, Matrix, Scratch, State, Struct


class Stacks(Struct):
    chain: Chain
    matrices: State[Cube]
    """The first `newer` as they came; the rest as products."""
    product: State[Matrix]
    smoothed: Scratch[Matrix]
    work: Scratch[Matrix]
    newer: State[int] = 0


def new_stacks(chain: Chain, lag: int, smoothed: Floats) -> Stacks:
    shape = chain.backward.shape
    return Stacks(
        chain=chain,
        matrices=np.zeros((lag, *shape)),
        product=np.zeros(shape),
        smoothed=smoothed,
        work=np.empty(shape),
    )


@inlined
def assign(target: Floats, at: int, source: Floats, length: int) -> None:
    for k in range(0, length, LANES):
        store(target, at + k, load(source, k))


@inlined
def premultiply(s: Stacks, left: Floats, left_at: int, right: Floats, at: int, size: int, width: int) -> None:
    """right = left @ right"""
    for row in range(size):
        times_matrix(left, left_at + row * width, right, at, s.work, row * width, size, width)
    assign(right, at, s.work, size * width)


@inlined
def push_sized(s: Stacks, size: int, width: int) -> None:
    area, backward = size * width, s.chain.backward
    if s.newer == len(s.matrices):
        for slot in range(s.newer - 2, 0, -1):
            premultiply(s, s.matrices, (slot + 1) * area, s.matrices, slot * area, size, width)
        s.newer = 0
    assign(s.matrices, s.newer * area, backward, area)
    if s.newer:
        premultiply(s, backward, 0, s.product, 0, size, width)
    else:
        assign(s.product, 0, backward, area)
    s.newer += 1


def push_step(s: Stacks) -> None:
    size, width = s.product.shape
    if s.chain.is_first:
        s.newer = 0
    elif size == LANES:  # constant sizes let the compiler unroll every loop
        push_sized(s, LANES, LANES)
    elif size == 3:
        push_sized(s, 3, LANES)
    else:
        push_sized(s, size, width)


@inlined
def smooth_oldest(s: Stacks, size: int, width: int) -> None:
    if s.newer == len(s.matrices):
        times_matrix(s.chain.filtered, 0, s.product, 0, s.smoothed, 0, size, width)
    else:
        times_matrix(s.chain.filtered, 0, s.product, 0, s.work, 0, size, width)
        times_matrix(s.work, 0, s.matrices, s.newer * size * width, s.smoothed, 0, size, width)


def smooth_by_products(s: Stacks, pending: int, wanted: int) -> None:
    size, width = s.product.shape
    lag, area, smoothed = len(s.matrices), size * width, s.smoothed
    if wanted == 1 and pending > lag:
        if size == LANES:
            smooth_oldest(s, LANES, LANES)
        else:
            smooth_oldest(s, size, width)
        return
    assign(smoothed, (pending - 1) * width, s.chain.filtered, width)
    for step in range(pending - 2, -1, -1):
        slot = s.newer - (pending - 1 - step)
        later = step + 1 if slot >= 0 else pending - 1 - s.newer
        times_matrix(
            smoothed, later * width, s.matrices, slot % lag * area, smoothed, step * width, size, width
        )
