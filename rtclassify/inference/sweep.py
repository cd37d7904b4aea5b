"""Smooths by carrying the filter's belief back through the stored steps.

Each stored step is a set of conditional probabilities, so nothing is inverted and nothing can overflow.
"""

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.inference.chain import Chain
from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import LANES, copy, load, load_splat, multiply_add, splat, store
from rtclassify.native.structs import Cube, Matrix, Scratch, State, Struct, Vector
from rtclassify.native.vectors import total


class Sweep(Struct):
    chain: Chain
    backward: State[Cube]
    exit_ages: State[Cube]
    """Both are rings of the chain's fields of those names. The second is empty unless semi-Markov."""
    smoothed: Scratch[Matrix]
    """Takes P(state | all data so far) for the undecided steps, oldest first."""
    by_age: Scratch[Matrix]
    entering: Scratch[Vector]
    leaving: Scratch[Vector]
    newest: State[int] = 0


def new_sweep(chain: Chain, lag: int, smoothed: Floats) -> Sweep:
    slots = max(lag, 1)
    return Sweep(
        chain=chain,
        backward=np.zeros((slots, *chain.backward.shape)),
        exit_ages=np.zeros((slots if chain.ages.shape[1] > 1 else 0, *chain.exit_ages.shape)),
        smoothed=smoothed,
        by_age=np.empty_like(chain.ages),
        entering=np.empty(chain.size),
        leaving=np.empty(len(chain.filtered)),
    )


def keep_step(sweep: Sweep) -> None:
    chain = sweep.chain
    if not chain.is_first:
        sweep.newest = slot = sweep.newest + 1 if sweep.newest + 1 < len(sweep.backward) else 0
        size = chain.backward.size
        for k in range(0, size, LANES):
            store(sweep.backward, slot * size + k, load(chain.backward, k))
        if len(sweep.exit_ages):
            copy(sweep.exit_ages, slot * chain.exit_ages.size, chain.exit_ages, 0, chain.exit_ages.size)


@inlined
def times_matrix(
    vector: Floats, at: int, matrix: Floats, matrix_at: int, out: Floats, out_at: int, size: int, width: int
) -> None:
    """A row vector times a size x width matrix. Each array is read as flat, from its offset."""
    for k in range(0, width, LANES):
        result = splat(0.0)
        for j in range(size):
            result = multiply_add(load_splat(vector, at + j), load(matrix, matrix_at + j * width + k), result)
        store(out, out_at + k, result)


@inlined
def begin_ages(sweep: Sweep) -> None:
    chain = sweep.chain
    for state in range(chain.size):
        ages, by_age, belief = chain.ages[state], sweep.by_age[state], chain.filtered[state]
        for age in range(len(ages)):
            by_age[age] = belief * ages[age]


@inlined
def retreat_ages(sweep: Sweep, slot: int) -> None:
    """Take `by_age` one step back, noting in `entering` and `leaving` the bouts that changed over."""
    size, width = sweep.chain.backward.shape
    for state in range(size):
        sweep.entering[state] = sweep.by_age[state, 0]
    times_matrix(sweep.entering, 0, sweep.backward, slot * size * width, sweep.leaving, 0, size, width)
    for state in range(size):
        by_age, exit_ages, leaving = sweep.by_age[state], sweep.exit_ages[slot, state], sweep.leaving[state]
        was_in_tail = by_age[-1] * exit_ages[-1]
        by_age[-1] -= was_in_tail
        copy(by_age, 0, by_age, 1, len(by_age) - 1)
        by_age[-1] = was_in_tail
        for age in range(len(by_age)):
            by_age[age] += leaving * exit_ages[age]


def smooth_back(sweep: Sweep, pending: int, wanted: int) -> None:
    """Fills at least the first `wanted` of the `pending` steps' rows."""
    smoothed, slot = sweep.smoothed, sweep.newest
    size, width = sweep.chain.backward.shape
    for k in range(0, width, LANES):
        store(smoothed, (pending - 1) * width + k, load(sweep.chain.filtered, k))
    if len(sweep.exit_ages):
        begin_ages(sweep)
    for step in range(pending - 2, -1, -1):
        if len(sweep.exit_ages):
            retreat_ages(sweep, slot)
            for state in range(size if step < wanted else 0):
                smoothed[step, state] = total(sweep.by_age[state])
        else:
            at = slot * size * width
            times_matrix(
                smoothed, (step + 1) * width, sweep.backward, at, smoothed, step * width, size, width
            )
        slot = (slot if slot else len(sweep.backward)) - 1
