"""One step of a plain hidden Markov model, and the columns that every state process reads."""

import math

import numpy as np

from rtclassify.inference.chain import SAFE, Chain, predict, restart, update
from rtclassify.inference.transitions import Transitions, matrix_at
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.exponential import exponential
from rtclassify.native.lanes import LANES, across, across_each, from_four, lane, load, splat, store
from rtclassify.native.structs import Matrix, Scratch, Struct, Vector
from rtclassify.native.vectors import store_first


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
    column, last = data.log_likelihoods[:, np.uint64(row)], size - 1
    best = max(max(column[0], column[1]), max(column[2], column[last]))
    evidence = from_four(column[0], column[1], column[2], column[last])
    weights = exponential(evidence - splat(best)) * from_four(1.0, 1.0, 1.0, 1.0 if size == LANES else 0.0)
    before, moves = load(chain.filtered, 0), chain.moves
    flows = (
        before * load(moves, 0),
        before * load(moves, LANES),
        before * load(moves, 2 * LANES),
        before * load(moves, last * LANES),
    )
    predicted = across_each(flows[0], flows[1], flows[2], flows[3])
    least = min(min(lane(predicted, 0), lane(predicted, 1)), min(lane(predicted, 2), lane(predicted, 3)))
    if not (least >= SAFE and best > -math.inf):
        return False
    joint, scales = predicted * weights, splat(1.0) / predicted
    mass = across(joint)
    store(chain.filtered, 0, joint / splat(mass))
    chain.is_first = 0
    for to in range(size):
        store(chain.backward, to * LANES, flows[to] * splat(lane(scales, to)))
    store_first(chain.predicted, predicted, size)
    store_first(chain.factor, predicted / splat(mass), size)
    store_first(chain.evidence, evidence, size)
    store_first(chain.exponent, evidence - splat(best), size)
    data.log_density[np.uint64(row)] = log_density = best + math.log(mass)  # last: a call empties registers
    chain.log_likelihood += log_density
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
