"""One step of a sub-model that runs within one state of a main model (Chen and Finkenstädt, 4.2).

The two are one chain over (main state, sub-state). The main model moves, and sees its features, on every so
many steps. The sub-model moves on every step, and sees its features only while the main model's filter puts
`within` first; otherwise they count as missing. Its data therefore never bear on the main state.
"""

import math

from rtclassify.inference.chain import Chain, log_belief, predict, restart, update
from rtclassify.inference.markov import Observations
from rtclassify.inference.transitions import Transitions, matrix_at
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import Matrix, Scratch, State, Struct, Vector
from rtclassify.native.vectors import fill, log_add

MAIN, SUB = range(2)


class ConditionalProcess(Struct):
    chain: Chain
    data: Observations
    """With the sub-model's likelihoods."""
    main_log_likelihoods: Scratch[Matrix]
    main: Transitions
    sub: Transitions
    initial: Vector
    within: int
    period: int
    ignored: Scratch[Matrix]
    """Takes, for MAIN and SUB and each step, 0 if that model saw its features and NaN if not."""
    matrix: Scratch[Matrix]
    position: State[int] = 0
    is_within: State[int] = 0


@inlined
def move(p: ConditionalProcess, row: int) -> None:
    main, sub = matrix_at(p.main, row), matrix_at(p.sub, row)
    for to in range(p.chain.size):
        fill(p.matrix[to], 0.0)
        for origin in range(p.chain.size):
            main_to, main_origin = to // len(sub), origin // len(sub)
            chance = 1.0 * (main_to == main_origin) if p.position else main[main_to, main_origin]
            p.matrix[to, origin] = chance * sub[to % len(sub), origin % len(sub)]
    p.chain.moves = p.matrix
    predict(p.chain, p.matrix)


@inlined
def likeliest_main_state(p: ConditionalProcess, row: int) -> int:
    sub_count, best, best_log = len(p.sub.base), 0, -math.inf
    for main in range(len(p.main.base)):
        prior = -math.inf
        for state in range(main * sub_count, (main + 1) * sub_count):
            prior = log_add(prior, log_belief(p.chain, state))
        if prior + p.main_log_likelihoods[main, row] > best_log:
            best, best_log = main, prior + p.main_log_likelihoods[main, row]
    return best


def conditional_step(p: ConditionalProcess, row: int) -> None:
    chain, sub_count = p.chain, len(p.sub.base)
    if p.data.first[row]:
        p.position = 0
        restart(chain, p.initial)
    else:
        move(p, row)
    if not p.position:
        p.is_within = likeliest_main_state(p, row) == p.within
    for state in range(chain.size):
        chain.evidence[state] = 0.0 if p.position else p.main_log_likelihoods[state // sub_count, row]
        if p.is_within:
            chain.evidence[state] += p.data.log_likelihoods[state % sub_count, row]
    p.ignored[MAIN, row] = math.nan if p.position else 0.0
    p.ignored[SUB, row] = 0.0 if p.is_within else math.nan
    log_density = update(chain)
    p.data.log_density[row] = log_density if p.is_within or not p.position else math.nan
    p.position = (p.position + 1) % p.period
