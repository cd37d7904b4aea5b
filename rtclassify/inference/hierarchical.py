"""One step of a hierarchical model, as one chain over (coarse state, fine state).

A dive has one coarse state throughout. While it lasts, each coarse state is also weighed by the chance that
such a dive lasts at least this long; on surfacing, by the density of its duration instead. At the surface
the chain stands still. Without dives, a new coarse state is drawn every so many steps.
"""

import math

from rtclassify.inference.chain import Chain, log_belief, predict, restart, update
from rtclassify.inference.markov import Observations
from rtclassify.inference.transitions import Transitions, matrix_at
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import copy
from rtclassify.native.structs import Cube, Matrix, Scratch, Stages, State, Struct, Vector
from rtclassify.native.vectors import fill, log_add, normalise_logs

# The rows of the record of a dive. Live, it has the last two only if the model reads them. They are the logs
# of the dive before, in these units, or NaN unless that one was seen whole.
START, DURATION, MAX_DEPTH, SEEN_WHOLE, PAST_DURATION, PAST_DEPTH, RECORD_ROWS = range(7)
PAST_UNIT_S, PAST_UNIT_M, LEAST_PAST_M = 60.0, 10.0, 0.01


class Levels(Struct):
    chain: Chain
    data: Observations
    coarse: Transitions
    fine: Scratch[Cube]
    fine_initial: Matrix
    """Both for each coarse state."""
    write_fine: Stages
    """Fills `fine` for a step."""
    initial: Vector
    entered_by: State[Matrix]
    """The coarse transition matrix that led into the present dive or segment."""
    matrix: Scratch[Matrix]


class FineWriter(Struct):
    transitions: Transitions
    out: Scratch[Matrix]


def write_fine(writer: FineWriter, row: int) -> None:
    copy(writer.out, 0, matrix_at(writer.transitions, row), 0, writer.out.size)


STAND, CONTINUE, BEGIN, BEGIN_FIRST = range(4)


@subroutine
def move(levels: Levels, row: int, how: int) -> None:
    if levels.data.first[row]:
        restart(levels.chain, levels.initial)
        return
    matrix = levels.matrix
    coarse_count, fine_count = levels.fine_initial.shape
    coarse = levels.entered_by
    if how == BEGIN:
        copy(coarse, 0, matrix_at(levels.coarse, row), 0, coarse.size)
    elif how == CONTINUE:
        levels.write_fine.run(row)
    for kind in range(coarse_count):
        for state in range(fine_count):
            into = matrix[kind * fine_count + state]
            fill(into, 0.0)
            if how == STAND:
                into[kind * fine_count + state] = 1.0
            elif how == CONTINUE:
                for origin in range(fine_count):
                    into[kind * fine_count + origin] = levels.fine[kind, state, origin]
            elif how == BEGIN_FIRST:
                fill(into[: coarse_count * fine_count], levels.initial[kind * fine_count + state])
            else:
                for origin in range(coarse_count * fine_count):
                    into[origin] = coarse[kind, origin // fine_count] * levels.fine_initial[kind, state]
    levels.chain.moves = matrix
    predict(levels.chain, matrix)


@subroutine
def weigh(levels: Levels, row: int, by_coarse_state: Vector) -> None:
    chain, fine_count = levels.chain, levels.fine_initial.shape[1]
    for kind in range(len(levels.fine_initial)):
        for state in range(kind * fine_count, (kind + 1) * fine_count):
            chain.evidence[state] = levels.data.log_likelihoods[state, row] + by_coarse_state[kind]
    levels.data.log_density[row] = update(chain)


class Segments(Struct):
    levels: Levels
    length: int
    nothing: Vector
    position: State[int] = 0


def segment_step(segments: Segments, row: int) -> None:
    if segments.levels.data.first[row]:
        segments.position = 0
    move(segments.levels, row, CONTINUE if segments.position else BEGIN)
    segments.position = (segments.position + 1) % segments.length
    weigh(segments.levels, row, segments.nothing)


class Dives(Struct):
    levels: Levels
    times: Scratch[Vector]
    kinds: Scratch[Vector]
    depths: Scratch[Vector]
    observed: float
    surface: float
    """The two codes in `kinds`; any other is a missing step."""
    step_s: float
    dive: State[Vector]
    record: Scratch[Matrix]
    """A copy of `dive` as one step of a table, for the two stages below to read."""
    survival: Stages
    density: Stages
    by_type: Scratch[Matrix]
    """Where those two write their logs."""
    finished: Stages
    """Run on surfacing; takes whether this is the series' first dive."""
    survived: State[Vector]
    change: Scratch[Vector]
    under_water: State[int] = 0
    count: State[int] = 0


@subroutine
def coarse_evidence(dives: Dives, evaluate: Stages) -> None:
    """Swap what the dive's duration has counted for so far for what `evaluate` gives."""
    if len(dives.dive) > PAST_DURATION and math.isnan(dives.dive[PAST_DURATION]):
        return
    for field in range(len(dives.dive)):
        dives.record[field, 0] = dives.dive[field]
    evaluate.run(0, 1)
    for kind in range(len(dives.change)):
        now = dives.by_type[kind, 0]
        if now > -math.inf:
            dives.change[kind] = now - dives.survived[kind]
            dives.survived[kind] = now
        else:
            dives.change[kind] = -math.inf


@inlined
def remember(dive: Vector, is_known: bool) -> None:
    """Just before the next dive takes over the record."""
    dive[PAST_DURATION] = math.log(dive[DURATION] / PAST_UNIT_S) if is_known else math.nan
    dive[PAST_DEPTH] = math.log(max(dive[MAX_DEPTH], LEAST_PAST_M) / PAST_UNIT_M) if is_known else math.nan


def dive_step(dives: Dives, row: int) -> None:
    levels, dive, kind = dives.levels, dives.dive, dives.kinds[row]
    if levels.data.first[row]:
        dives.under_water = dives.count = 0
    surfacing = dives.under_water and kind == dives.surface
    how = CONTINUE if dives.under_water and not surfacing else STAND
    fill(dives.change, 0.0)
    if kind == dives.observed:
        if not dives.under_water:
            how = BEGIN if dives.count else BEGIN_FIRST
            if len(dive) > PAST_DURATION:
                remember(dive, dives.count > 0 and dive[SEEN_WHOLE] > 0)
            dives.under_water = 1
            dives.count += 1
            dive[START], dive[MAX_DEPTH], dive[SEEN_WHOLE] = dives.times[row], 0.0, 1 - levels.data.first[row]
            fill(dives.survived, 0.0)
        dive[DURATION] = dives.times[row] - dive[START] + dives.step_s
        dive[MAX_DEPTH] = max(dive[MAX_DEPTH], dives.depths[row])
        coarse_evidence(dives, dives.survival)
    elif surfacing:
        dives.under_water = 0
        dive[DURATION] = dives.times[row] - dive[START]
        if dive[SEEN_WHOLE]:
            coarse_evidence(dives, dives.density)
        else:
            coarse_evidence(dives, dives.survival)
    move(levels, row, how)
    weigh(levels, row, dives.change)
    if surfacing:
        dives.finished.run(dives.count == 1)
    elif kind != dives.observed:
        levels.data.log_density[row] = math.nan


class DiveChain(Struct):
    """The coarse chain alone, a step a dive, so that it can be smoothed over dives."""

    levels: Levels
    dive: State[Vector]
    chain: Chain
    notes: Scratch[Matrix]
    """The record as a table of one step: time, kind, duration, greatest depth."""
    kept: float
    dropped: float
    """The kinds for a dive that was seen whole, and for one that was not."""
    decide: Stages


@inlined
def log_coarse_belief(levels: Levels, kind: int) -> float:
    fine_count, result = levels.fine_initial.shape[1], -math.inf
    for state in range(kind * fine_count, (kind + 1) * fine_count):
        result = log_add(result, log_belief(levels.chain, state))
    return result


def record_dive(over: DiveChain, is_first: int) -> None:
    chain, dive = over.chain, over.dive
    chain.is_first = is_first
    if not is_first:
        predict(chain, over.levels.entered_by)
    for kind in range(chain.size):
        chain.factor[kind] = 1.0
        chain.exponent[kind] = chain.filtered[kind] = log_coarse_belief(over.levels, kind)
    normalise_logs(chain.filtered[: chain.size])
    over.notes[0, 0], over.notes[1, 0] = dive[START], over.kept if dive[SEEN_WHOLE] else over.dropped
    over.notes[2, 0], over.notes[3, 0] = dive[DURATION], dive[MAX_DEPTH]
    over.decide.run(0, 1)
