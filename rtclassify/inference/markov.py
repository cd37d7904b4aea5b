"""One step of a plain hidden Markov model, and the columns that every state process reads."""

from rtclassify.inference.chain import Chain, predict, predict_sized, restart, update, update_sized
from rtclassify.inference.transitions import Transitions, matrix_at
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import LANES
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
def small_step(chain: Chain, data: Observations, row: int, size: int) -> None:
    predict_sized(chain, chain.moves, size, LANES)
    for state in range(size):
        chain.evidence[state] = data.log_likelihoods[state, row]
    data.log_density[row] = update_sized(chain, size)


def markov_step(process: MarkovProcess, row: int) -> None:
    chain, data = process.chain, process.data
    if data.first[row]:
        restart(chain, process.transitions.initial)
        observe(chain, data, row)
        return
    chain.moves = matrix_at(process.transitions, row)
    if chain.size == LANES:  # constant sizes let the compiler unroll every loop
        small_step(chain, data, row, LANES)
    elif chain.size == 3:
        small_step(chain, data, row, 3)
    else:
        predict(chain, chain.moves)
        observe(chain, data, row)
