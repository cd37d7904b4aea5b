"""One step of a hidden semi-Markov model, in O(states x ages).

Given the state, the age of its bout has a distribution of its own. Averaging the chance of leaving over it
gives an ordinary transition matrix for this one step. The last age stands for all greater ones, which makes
the dwell time's tail geometric.
"""

from rtclassify.inference.chain import Chain, predict, restart
from rtclassify.inference.markov import Observations, observe
from rtclassify.inference.transitions import Transitions, matrix_at
from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import copy
from rtclassify.native.structs import Matrix, Scratch, Struct, Vector
from rtclassify.native.vectors import dot, fill

NEGLIGIBLE = 1e-290  # arithmetic on numbers much smaller than this is slow


class SemiMarkovProcess(Struct):
    chain: Chain
    data: Observations
    transitions: Transitions
    """Where a bout leads when it ends."""
    leave: Matrix
    stay: Matrix
    """States x ages; the two sum to 1."""
    initial_ages: Matrix
    averaged: Scratch[Matrix]
    staying: Scratch[Vector]
    older: Scratch[Vector]


@inlined
def reciprocal(value: float) -> float:
    return 1 / value if value > NEGLIGIBLE else 0.0


@inlined
def average_over_ages(p: SemiMarkovProcess, switches: Matrix) -> None:
    chain = p.chain
    for to in range(chain.size):
        fill(p.averaged[to, chain.size :], 0.0)
    for state in range(chain.size):
        ages, leave, exit_ages = chain.ages[state], p.leave[state], chain.exit_ages[state]
        leaving = dot(ages, leave)
        scale = reciprocal(leaving)
        for age in range(len(ages)):
            exit_ages[age] = ages[age] * leave[age] * scale
        for to in range(chain.size):
            p.averaged[to, state] = leaving * switches[to, state]
        p.averaged[state, state] = p.staying[state] = dot(ages, p.stay[state])


@inlined
def grow_older(p: SemiMarkovProcess, state: int) -> None:
    chain, older = p.chain, p.older
    ages, stay, origins = chain.ages[state], p.stay[state], chain.backward[state]
    scale = origins[state] * reciprocal(p.staying[state])
    origins[state] = 0.0
    entering = 0.0
    for origin in range(chain.size):
        entering += origins[origin]
    for origin in range(chain.size):
        origins[origin] *= reciprocal(entering)
    for age in range(len(ages)):
        value = ages[age] * stay[age] * scale
        older[age] = value if value > NEGLIGIBLE else 0.0
    ages[0] = entering
    copy(ages, 1, older, 0, len(ages) - 1)
    ages[-1] += older[-1]
    chain.exit_ages[state, -1] = older[-1] * reciprocal(ages[-1])


def semi_markov_step(p: SemiMarkovProcess, row: int) -> None:
    chain = p.chain
    if p.data.first[row]:
        restart(chain, p.transitions.initial)
        copy(chain.ages, 0, p.initial_ages, 0, p.initial_ages.size)
    else:
        chain.moves = matrix_at(p.transitions, row)
        average_over_ages(p, chain.moves)
        predict(chain, p.averaged)
        for state in range(chain.size):
            grow_older(p, state)
    observe(chain, p.data, row)
