"""One step of a plain hidden Markov model, and the columns that every state process reads."""

from rtclassify.inference.chain import Chain, predict, restart, update
from rtclassify.inference.transitions import Transitions, matrix_at
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import Matrix, Scratch, Struct, Vector


class Observations(Struct):
    first: Scratch[Vector]
    """1 where a series begins."""
    log_likelihoods: Scratch[Matrix]
    """States x steps; 0 where a step is missing."""
    log_density: Scratch[Vector]
    """Takes each step's one-step predictive log density."""


@inlined
def observe(chain: Chain, data: Observations, row: int) -> None:
    for state in range(chain.size):
        chain.evidence[state] = data.log_likelihoods[state, row]
    data.log_density[row] = update(chain)


class MarkovProcess(Struct):
    chain: Chain
    data: Observations
    transitions: Transitions


def markov_step(process: MarkovProcess, row: int) -> None:
    chain = process.chain
    if process.data.first[row]:
        restart(chain, process.transitions.initial)
    else:
        chain.moves = matrix_at(process.transitions, row)
        predict(chain, chain.moves)
    observe(chain, process.data, row)
