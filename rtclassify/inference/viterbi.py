"""The likeliest path, online.

A step is decided as soon as every surviving path agrees on it. One that reaches the lag undecided takes the
state of the best path, and the search is then redone from that state, so later decisions always follow on
from earlier ones.

Paths run over (state, age of the bout); a Markov chain has one age. A series' opening bout, whose age is
unknown, has a column of its own after the ages.
"""

import math

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.inference.chain import Chain
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import copy
from rtclassify.native.structs import Cube, IntMatrix, IntVector, Matrix, Scratch, State, Struct, Vector
from rtclassify.native.vectors import fill


class Viterbi(Struct):
    chain: Chain
    log_initial: Vector
    log_leave: Matrix
    log_stay: Matrix
    """States x ages."""
    log_opening_leave: Matrix
    log_opening_stay: Matrix
    """The same for the opening bout, by steps since the series began."""
    early: int
    """Whether to decide steps before they reach the lag."""
    scores: State[Matrix]
    anchor: State[Matrix]
    """The scores at the last decided step, of paths that agree with every decision."""
    log_moves: State[Cube]
    evidence: State[Matrix]
    elapsed: State[IntVector]
    entered_from: State[IntMatrix]
    was_in_tail: State[IntMatrix]
    """These five are rings over the undecided steps. A node is a flat index into `scores`."""
    path: Scratch[IntVector]
    """Takes the decided states, oldest first."""
    decided: Scratch[IntVector]
    """Takes how many."""
    best_exit: Scratch[Vector]
    exit_node: Scratch[IntVector]
    survivors: Scratch[IntVector]
    newest: State[int] = 0


def new_viterbi(
    chain: Chain,
    lag: int,
    initial: Floats,
    leave: Floats,
    stay: Floats,
    early: bool,
    path: Ints,
    decided: Ints,
) -> Viterbi:
    (size, ages), slots = leave.shape, lag + 1
    with np.errstate(divide="ignore"):
        log_initial, log_leave, log_stay = np.log(initial), np.log(leave), np.log(stay)
    # The opening bout has n more steps to go as often as bouts are n steps old.
    at_age = np.cumsum(np.insert(log_stay[:, :-1], 0, 0, axis=1), axis=1)
    at_age[:, -1] -= log_leave[:, -1]
    from_age = np.logaddexp.accumulate(at_age[:, ::-1], axis=1)[:, ::-1]
    return Viterbi(
        chain=chain,
        log_initial=log_initial,
        log_leave=log_leave,
        log_stay=log_stay,
        log_opening_leave=np.column_stack([(at_age - from_age)[:, :-1], log_leave[:, -1]]),
        log_opening_stay=np.column_stack([np.diff(from_age), log_stay[:, -1]]),
        early=early,
        scores=np.zeros((size, ages + 1)),
        anchor=np.zeros((size, ages + 1)),
        log_moves=np.zeros((slots, size, size)),
        evidence=np.zeros((slots, size)),
        elapsed=np.zeros(slots, np.int64),
        entered_from=np.zeros((slots, size), np.int64),
        was_in_tail=np.zeros((slots, size), np.int64),
        path=path,
        decided=decided,
        best_exit=np.empty(size),
        exit_node=np.empty(size, np.int64),
        survivors=np.empty(size * (ages + 1), np.int64),
    )


@inlined
def move_scores(v: Viterbi, scores: Matrix, slot: int) -> None:
    size, ages = v.log_leave.shape
    so_far = min(v.elapsed[slot], ages) - 1
    for state in range(size):
        v.best_exit[state] = scores[state, ages] + v.log_opening_leave[state, so_far]
        v.exit_node[state] = state * (ages + 1) + ages
        scores[state, ages] += v.log_opening_stay[state, so_far]
        for age in range(ages):
            if scores[state, age] + v.log_leave[state, age] > v.best_exit[state]:
                v.best_exit[state] = scores[state, age] + v.log_leave[state, age]
                v.exit_node[state] = state * (ages + 1) + age
    for to in range(size):
        own, stay = scores[to, :ages], v.log_stay[to]
        in_tail = own[-1] + stay[-1]
        for age in range(ages - 1, 0, -1):
            own[age] = own[age - 1] + stay[age - 1]
        v.was_in_tail[slot, to] = in_tail > own[-1]
        own[-1] = max(own[-1], in_tail)
        own[0], v.entered_from[slot, to] = -math.inf, 0
        for origin in range(size):
            if v.best_exit[origin] + v.log_moves[slot, to, origin] > own[0]:
                own[0] = v.best_exit[origin] + v.log_moves[slot, to, origin]
                v.entered_from[slot, to] = v.exit_node[origin]


@subroutine
def extend(v: Viterbi, scores: Matrix, slot: int) -> None:
    """Take scores through one stored step. Evidence that rules out every remaining path counts as missing."""
    if v.elapsed[slot]:
        move_scores(v, scores, slot)
    else:
        for state in range(len(scores)):
            fill(scores[state], -math.inf)
            scores[state, -1] = v.log_initial[state]
    best = -math.inf
    for state in range(len(scores)):
        for score in scores[state]:
            best = max(best, score + v.evidence[slot, state])
    if best > -math.inf:
        for state in range(len(scores)):
            for age in range(scores.shape[1]):
                scores[state, age] += v.evidence[slot, state] - best


def viterbi_step(v: Viterbi) -> None:
    chain = v.chain
    v.newest = slot = (v.newest + 1) % len(v.evidence)
    v.elapsed[slot] = 0 if chain.is_first else v.elapsed[slot - 1] + 1
    for to in range(chain.size):
        v.evidence[slot, to] = chain.evidence[to]
        for origin in range(0 if chain.is_first else chain.size):
            v.log_moves[slot, to, origin] = math.log(chain.moves[to, origin])
    extend(v, v.scores, slot)


@inlined
def slot_of(v: Viterbi, pending: int, step: int) -> int:
    return (v.newest - (pending - 1 - step)) % len(v.evidence)


@subroutine
def trace_back(v: Viterbi, pending: int, every_survivor: bool) -> int:
    """Write the best path, and return on how many of its oldest steps the survivors agree."""
    width, survivors = v.scores.shape[1], v.survivors
    count, best = 1, -math.inf
    survivors[0] = 0
    for node in range(v.scores.size):
        if v.scores[node // width, node % width] > best:
            best, survivors[0] = v.scores[node // width, node % width], node
    for node in range(v.scores.size if every_survivor else 0):
        if v.scores[node // width, node % width] > -math.inf and node != survivors[0]:
            survivors[count] = node
            count += 1
    agreed = pending
    for step in range(pending - 1, -1, -1):
        slot = slot_of(v, pending, step)
        v.path[step] = survivors[0] // width
        for k in range(count):
            state, age = divmod(survivors[k], width)
            if state != v.path[step]:
                agreed = step
            if age == 0:
                survivors[k] = v.entered_from[slot, state]
            elif age < width - 2 or (age == width - 2 and not v.was_in_tail[slot, state]):
                survivors[k] -= 1
    return agreed


@subroutine
def commit(v: Viterbi, pending: int, count: int) -> None:
    for step in range(count):
        extend(v, v.anchor, slot_of(v, pending, step))
        for state in range(len(v.anchor)):
            if state != v.path[step]:
                fill(v.anchor[state], -math.inf)


def settle(v: Viterbi, pending: int, due: int) -> None:
    """Decide the `due` oldest steps, which are one or all, and any more on which the survivors agree."""
    v.decided[0] = due
    if due or v.early:
        agreed = trace_back(v, pending, due < pending)
        v.decided[0] = max(due, agreed) if v.early else due
        commit(v, pending, v.decided[0])
        if due > agreed or due == pending:
            copy(v.scores, 0, v.anchor, 0, v.scores.size)
            for step in range(due, pending):
                extend(v, v.scores, slot_of(v, pending, step))
