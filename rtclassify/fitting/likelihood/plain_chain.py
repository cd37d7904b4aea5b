"""Forward-backward for the commonest case: one transition matrix, in which every move is possible.

No prediction can then underflow, so plain scaled probabilities give what the live filter gives, several
times faster. Arrays of steps x states have rows padded by zeros to whole vectors.
"""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.inference.chain import to_from
from rtclassify.native.compiler import inlined
from rtclassify.native.exponential import exponential
from rtclassify.native.lanes import LANES, across, load, load_splat, multiply_add, padded, splat, store
from rtclassify.native.structs import Matrix, Scratch, Struct, Vector
from rtclassify.native.vectors import fill
from rtclassify.pipeline.offline import CHUNK

LEAST_CHANCE = 1e-30  # of any transition or initial state
LEAST_LOG_WEIGHT = -230.0  # a state so much worse than the best cannot matter; lower, and sums turn subnormal
SMALL_PRODUCT = 1e-200


class PlainChain(Struct):
    log_likelihoods: Scratch[Matrix]
    """States x steps."""
    first: Scratch[Vector]
    initial: Vector
    from_to: Matrix
    to_from: Matrix
    weights: Scratch[Matrix]
    """Each step's likelihoods, scaled so that the filter's belief sums to 1."""
    filtered: Scratch[Matrix]
    best: Scratch[Vector]
    later: Scratch[Vector]
    arriving: Scratch[Vector]
    pairs: Scratch[Matrix]
    """From x to: the expected transitions, each divided by its probability."""
    posterior: Scratch[Matrix]
    """States x steps."""
    log_likelihood: Scratch[float] = 0.0


def new_plain_chain(matrix: Floats, initial: Floats, first: Floats, space: Floats) -> PlainChain:
    """`space` is what `plain_space` gave."""
    size, steps = len(matrix), len(first)
    weights, filtered, log_likelihoods = space
    return PlainChain(
        log_likelihoods=log_likelihoods.reshape(-1, steps)[:size],
        first=first,
        initial=np.append(initial, np.zeros(padded(size) - size)),
        from_to=to_from(matrix.T),
        to_from=to_from(matrix),
        weights=weights,
        filtered=filtered,
        best=np.empty(CHUNK),
        later=np.empty(padded(size)),
        arriving=np.empty(padded(size)),
        pairs=np.zeros((size, padded(size))),
        posterior=np.empty((size, steps)),
    )


def plain_space(size: int, steps: int) -> Floats:
    return np.zeros((3, steps, padded(size)))


@inlined
def weigh(c: PlainChain, start: int, stop: int) -> None:
    """A step that no state could have produced counts as missing."""
    size, width = c.from_to.shape
    best = c.best[: stop - start]
    fill(best, -math.inf)
    for state in range(size):
        own = c.log_likelihoods[state, start:stop]
        for i in range(len(best)):
            best[i] = own[i] if own[i] > best[i] else best[i]
    for state in range(size):
        own, out = c.log_likelihoods[state, start:stop], c.weights[start:stop]
        for i in range(len(best)):
            out[i, state] = max(own[i] - best[i], LEAST_LOG_WEIGHT) if best[i] > -math.inf else 0.0
    for i in range(len(best)):
        fill(c.weights[start + i, size:], 0.0)
    for k in range(start * width, stop * width, LANES):
        store(c.weights, k, exponential(load(c.weights, k)))
    total = 0.0
    for i in range(len(best)):
        total += best[i] if best[i] > -math.inf else 0.0
    c.log_likelihood += total


def filter_forward(c: PlainChain, start: int, stop: int) -> None:
    weigh(c, start, stop)
    size, width = c.from_to.shape
    weights, filtered, from_to, product = c.weights, c.filtered, c.from_to, 1.0
    for row in range(start, stop):
        at, masses = row * width, splat(0.0)
        for k in range(0, width, LANES):
            if c.first[row]:
                predicted = load(c.initial, k)
            else:
                predicted = splat(0.0)
                for origin in range(size):
                    before = load_splat(filtered, at - width + origin)
                    predicted = multiply_add(before, load(from_to, origin * width + k), predicted)
            joint = predicted * load(weights, at + k)
            store(filtered, at + k, joint)
            masses = masses + joint
        mass = across(masses)
        scale = splat(1 / mass)
        for k in range(at, at + width, LANES):
            store(filtered, k, load(filtered, k) * scale)
            store(weights, k, load(weights, k) * scale)
        product *= mass
        if product < SMALL_PRODUCT:
            c.log_likelihood += math.log(product)
            product = 1.0
    c.log_likelihood += math.log(product)


def sweep_back(c: PlainChain, start: int, stop: int) -> None:
    size, width = c.from_to.shape
    later, arriving, filtered, pairs, to_from = c.later, c.arriving, c.filtered, c.pairs, c.to_from
    fill(later, 1.0)
    for row in range(stop - 1, start - 1, -1):
        at = row * width
        for state in range(size):
            c.posterior[state, np.uint64(row)] = filtered[np.uint64(row), state] * later[state]
        if row > start:
            for k in range(0, width, LANES):
                store(arriving, k, load(c.weights, at + k) * load(later, k))
            for k in range(0, width, LANES):
                onward, own = splat(0.0), load(arriving, k)
                for state in range(size):
                    place = state * width + k
                    onward = multiply_add(load_splat(arriving, state), load(to_from, place), onward)
                    before = load_splat(filtered, at - width + state)
                    store(pairs, place, multiply_add(before, own, load(pairs, place)))
                store(later, k, onward)
