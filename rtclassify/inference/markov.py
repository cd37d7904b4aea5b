"""One step of a plain hidden Markov model, and the columns that every state process reads."""

import math

import numpy as np

from rtclassify.inference.chain import Chain, predict, predict_sized, restart, update
from rtclassify.inference.transitions import Transitions, matrix_at
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.exponential import exponential
from rtclassify.native.lanes import LANES, across, from_four, splat, store
from rtclassify.native.structs import Matrix, Scratch, Struct, Vector


class Observations(Struct):
    first: Scratch[Vector]
    """1 where a series begins."""
    log_likelihoods: Scratch[Matrix]
    """States x steps; 0 where a step is missing."""
    log_density: Scratch[Vector]
    """Takes each step's one-step predictive log density."""


@subroutine
def observe(chain: Chain, data: Observations, row: int) -> None:
    for state in range(chain.size):
        chain.evidence[state] = data.log_likelihoods[state, row]
    data.log_density[row] = update(chain)


class MarkovProcess(Struct):
    chain: Chain
    data: Observations
    transitions: Transitions


@inlined
def small_step(chain: Chain, data: Observations, row: int, size: int) -> bool:
    """`predict` and `update` for three or four states, in registers. Declines a step that needs logs."""
    column = data.log_likelihoods[:, np.uint64(row)]
    evidence = (column[0], column[1], column[2], column[size - 1])
    best = max(max(evidence[0], evidence[1]), max(evidence[2], evidence[3]))
    weights = exponential(from_four(evidence[0], evidence[1], evidence[2], evidence[3]) - splat(best))
    if not (predict_sized(chain, chain.moves, size, LANES) and best > -math.inf):
        return False
    predicted = chain.predicted
    joint = from_four(predicted[0], predicted[1], predicted[2], predicted[3] if size > 3 else 0.0) * weights
    mass = across(joint)
    store(chain.filtered, 0, joint * splat(1 / mass))
    data.log_density[np.uint64(row)] = log_density = best + math.log(mass)
    chain.log_likelihood += log_density
    for state in range(size):
        chain.evidence[state], chain.factor[state] = evidence[state], predicted[state]
        chain.exponent[state] = evidence[state] - log_density
    return True


def markov_step(process: MarkovProcess, row: int) -> None:
    chain, data = process.chain, process.data
    if data.first[row]:
        restart(chain, process.transitions.initial)
    else:
        chain.moves = matrix_at(process.transitions, row)
        # Constant sizes let the compiler unroll every loop.
        if (chain.size == LANES and small_step(chain, data, row, LANES)) or (
            chain.size == 3 and small_step(chain, data, row, 3)
        ):
            return
        predict(chain, chain.moves)
    observe(chain, data, row)
