"""The backward pass of forward-backward, which adds up what the posterior expects."""

import math

from rtclassify.inference.sweep import Sweep, begin_ages, retreat_ages
from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import LANES, copy, load, load_splat, splat, store
from rtclassify.native.structs import Cube, IntVector, Matrix, Scratch, Stages, Struct, Vector
from rtclassify.native.vectors import total


class Known(Struct):
    log_likelihoods: Scratch[Matrix]
    labels: IntVector
    state_of: IntVector


def impose_labels(known: Known, start: int, stop: int) -> None:
    for state in range(len(known.state_of)):
        for row in range(start, stop):
            if known.labels[row] >= 0 and known.labels[row] != known.state_of[state]:
                known.log_likelihoods[state, row] = -math.inf


class Forward(Struct):
    step: Stages


def filter_steps(forward: Forward, start: int, stop: int) -> None:
    for row in range(start, stop):
        forward.step.run(row)


class Tally(Struct):
    sweep: Sweep
    posterior: Scratch[Matrix]
    """States x steps."""
    bucket: IntVector
    """Where in `pairs` the transition into each step is added."""
    pairs: Scratch[Cube]
    at_age: Scratch[Matrix]
    exits: Scratch[Matrix]
    openings: Scratch[Matrix]
    """States x ages: steps that have a next one, bouts that end, and series that begin."""
    later: Scratch[Vector]


@inlined
def add_pairs(t: Tally, arriving: Vector, slot: int, bucket: int) -> None:
    """Also leaves, in the sweep's `leaving`, the states that the arrivals came from."""
    size, width = t.sweep.chain.backward.shape
    for k in range(0, width, LANES):
        before = splat(0.0)
        for to in range(size):
            pair = load_splat(arriving, to) * load(t.sweep.backward, (slot * size + to) * width + k)
            at = (bucket * size + to) * width + k
            store(t.pairs, at, load(t.pairs, at) + pair)
            before = before + pair
        store(t.sweep.leaving, k, before)


def tally_markov(t: Tally, start: int, stop: int) -> None:
    sweep, later = t.sweep, t.later
    slot = sweep.newest
    copy(later, 0, sweep.chain.filtered, 0, len(later))
    for row in range(stop - 1, start - 1, -1):
        for state in range(len(t.posterior)):
            t.posterior[state, row] = later[state]
        if row > start:
            add_pairs(t, later, slot, t.bucket[row])
            for k in range(0, len(later), LANES):
                store(later, k, load(sweep.leaving, k))
            slot = (slot if slot else len(sweep.backward)) - 1


def tally_semi_markov(t: Tally, start: int, stop: int) -> None:
    sweep = t.sweep
    slot = sweep.newest
    begin_ages(sweep)
    for row in range(stop - 1, start - 1, -1):
        for state in range(len(t.posterior)):
            t.posterior[state, row] = total(sweep.by_age[state])
        if row > start:
            retreat_ages(sweep, slot)
            add_pairs(t, sweep.entering, slot, t.bucket[row])
            for state in range(len(t.posterior)):
                at_age, exits, by_age = t.at_age[state], t.exits[state], sweep.by_age[state]
                exit_ages, leaving = sweep.exit_ages[slot, state], sweep.leaving[state]
                for age in range(len(by_age)):
                    at_age[age] += by_age[age]
                    exits[age] += leaving * exit_ages[age]
            slot = (slot if slot else len(sweep.backward)) - 1
    for state in range(len(t.posterior)):
        for age in range(t.openings.shape[1]):
            t.openings[state, age] += sweep.by_age[state, age]
