"""The forward filter, over any state process that can give one step's transition matrix.

Matrices here are [to, from], with rows padded by zeros to whole vectors. The filter works in probabilities
and falls back on logs when a state's prediction nears underflow, so it always gives the log-space answer.
"""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import LANES, across, load, multiply_add, padded, splat, store
from rtclassify.native.structs import Lent, Matrix, Scratch, State, Struct, Vector
from rtclassify.native.vectors import fill, normalise_logs

SAFE = 1e-100  # above this, what underflowed in the last step cannot matter to a prediction
NEGLIGIBLE = -520.0  # a log weight far below SAFE squared. Left in, it would make slow subnormal products


class Chain(Struct):
    size: int
    filtered: State[Vector]
    """P(state now | data so far)."""
    factor: State[Vector]
    exponent: State[Vector]
    """The same, or the prediction, as factor * exp(exponent), which cannot underflow."""
    ages: State[Matrix]
    """P(steps since the bout began | state now, data so far); one column unless semi-Markov."""
    exit_ages: Scratch[Matrix]
    """P(age at the last step | a bout of that state has just ended), then P(was in the tail | is in it)."""
    predicted: Scratch[Vector]
    """P(state now | data before now)."""
    evidence: Scratch[Vector]
    """log P(this step's data | state)."""
    backward: Scratch[Matrix]
    """P(state before | state now, data before now); if semi-Markov, given also that a bout begins now."""
    moves: Lent[Matrix]
    """This step's transition matrix, for Viterbi."""
    logs: Scratch[Vector]
    is_first: Scratch[int] = 0
    log_likelihood: State[float] = 0.0


def new_chain(size: int, ages: int = 1) -> Chain:
    return Chain(
        size=size,
        filtered=np.zeros(padded(size)),
        factor=np.zeros(size),
        exponent=np.zeros(size),
        ages=np.ones((size, ages)),
        exit_ages=np.zeros((size, ages + 1)),
        predicted=np.empty(size),
        evidence=np.empty(size),
        backward=np.zeros((size, padded(size))),
        moves=np.empty((0, 0)),
        logs=np.empty(size),
    )


def to_from(matrices: Floats) -> Floats:
    """Matrices given as [from, to], in the kernels' layout."""
    size = matrices.shape[-1]
    result = np.zeros((*matrices.shape[:-1], padded(size)))
    result[..., :size] = np.swapaxes(matrices, -1, -2)
    return result


@inlined
def log_belief(chain: Chain, state: int) -> float:
    return float(math.log(chain.factor[state]) + chain.exponent[state])


@subroutine
def restart(chain: Chain, initial: Vector) -> None:
    chain.is_first = 1
    for state in range(chain.size):
        chain.predicted[state] = initial[state]
        chain.factor[state] = 1.0
        chain.exponent[state] = math.log(initial[state])


@subroutine
def predict_in_logs(chain: Chain, matrix: Matrix) -> None:
    for state in range(chain.size):
        chain.logs[state] = log_belief(chain, state)
    for to in range(chain.size):
        fill(chain.backward[to], 0.0)
        origins = chain.backward[to, : chain.size]
        for origin in range(chain.size):
            possible = matrix[to, origin] > 0
            origins[origin] = chain.logs[origin] + math.log(matrix[to, origin]) if possible else -math.inf
        chain.factor[to] = 1.0
        chain.exponent[to] = normalise_logs(origins)
        chain.predicted[to] = math.exp(chain.exponent[to])


@subroutine
def predict(chain: Chain, matrix: Matrix) -> None:
    """Fills `predicted` and `backward`."""
    chain.is_first = 0
    filtered, predicted, backward = chain.filtered, chain.predicted, chain.backward
    least, width = 1.0, len(filtered)
    for to in range(chain.size):
        total = splat(0.0)
        for k in range(0, width, LANES):
            total = multiply_add(load(filtered, k), load(matrix, to * width + k), total)
        predicted[to] = mass = across(total)
        least = min(least, mass)
        scale = splat(1 / mass)
        for k in range(0, width, LANES):
            store(backward, to * width + k, load(filtered, k) * load(matrix, to * width + k) * scale)
    if least >= SAFE:
        for to in range(chain.size):
            chain.factor[to] = predicted[to]
            chain.exponent[to] = 0.0
    else:
        predict_in_logs(chain, matrix)


@inlined
def best_exponent(chain: Chain) -> float:
    best = -math.inf
    for state in range(chain.size):
        best = max(best, chain.exponent[state] + chain.evidence[state])
    return best


@subroutine
def update(chain: Chain) -> float:
    """Weigh the prediction by the evidence, and return log P(this step's data | data before).

    Data that no reachable state could have produced count as missing.
    """
    filtered, exponent = chain.filtered, chain.exponent
    best = best_exponent(chain)
    if best == -math.inf:
        fill(chain.evidence, 0.0)
        best = best_exponent(chain)
    mass = 0.0
    for state in range(chain.size):
        exponent[state] = exponent[state] + chain.evidence[state] - best
        filtered[state] = (
            0.0 if exponent[state] < NEGLIGIBLE else chain.factor[state] * math.exp(exponent[state])
        )
        mass += filtered[state]
    log_mass, scale = math.log(mass), 1 / mass
    for state in range(chain.size):
        filtered[state] *= scale
        exponent[state] -= log_mass
    chain.log_likelihood += best + log_mass
    return best + log_mass
