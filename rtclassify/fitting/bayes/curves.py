"""The densities of states that share knots, and their priors.

The number of inner knots is uniform, as are their places. Each unnormalised weight is Gamma(concentration),
which makes a state's weights Dirichlet; the concentration is exponential, above a least value.
"""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.fitting.bayes.basis import ORDER, Basis, integrate, new_basis, score_cells
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.structs import Matrix, Scratch, State, Struct, Vector
from rtclassify.native.vectors import total

MIN_KNOTS, MAX_KNOTS = 2, 50
LEAST_CONCENTRATION = 0.01
KNOT_STEP, WEIGHT_STEP, CONCENTRATION_STEP = range(3)
TARGET_ACCEPTANCE = 0.4  # the best for a step in one dimension
TUNING_GAIN = 0.02


class Shape(Struct):
    count: State[int] = 0
    """Of inner knots."""
    knots: State[Vector]
    logs: State[Matrix]
    """States x splines: the logs of the unnormalised weights."""


class Curves(Struct):
    current: Shape
    trial: Shape
    basis: Basis
    counts: Scratch[Matrix]
    """States x cells, and beyond: how many steps the present path puts in each."""
    chances: Scratch[Matrix]
    """Takes each state's probability of each cell."""
    concentration: State[Vector]
    step_sizes: State[Vector]
    log_likelihood: State[float] = 0.0
    """Of `current`, given the path."""
    weights: Scratch[Vector]
    scores: Scratch[Vector]
    trial_scores: Scratch[Vector]


def new_curves(low: Floats, high: Floats, counts: Floats, chances: Floats, max_knots: int) -> Curves:
    def shape() -> Shape:
        return Shape(knots=np.zeros(max_knots + 2 * ORDER), logs=np.zeros((len(counts), max_knots + ORDER)))

    return Curves(
        current=shape(),
        trial=shape(),
        basis=new_basis(low, high, max_knots),
        counts=counts,
        chances=chances,
        concentration=np.ones(1),
        step_sizes=np.array([0.1, 3.0, 0.4]),
        weights=np.zeros(max_knots + ORDER),
        scores=np.zeros(len(low)),
        trial_scores=np.zeros(len(low)),
    )


@inlined
def tune(c: Curves, step: int, accepted: bool, tuning: int) -> None:
    """Stochastic approximation, during the burn-in only."""
    if tuning:
        c.step_sizes[step] *= 1 + TUNING_GAIN * (accepted - TARGET_ACCEPTANCE)


@subroutine
def copy_shape(target: Shape, source: Shape) -> None:
    target.count = source.count
    for k in range(source.count + 2 * ORDER):
        target.knots[k] = source.knots[k]
    for state in range(len(source.logs)):
        for spline in range(source.count + ORDER):
            target.logs[state, spline] = source.logs[state, spline]


@subroutine
def load_weights(c: Curves, shape: Shape, state: int) -> float:
    """Leaves a state's normalised weights in `c.weights`, and returns the log of what they summed to."""
    logs, weights = shape.logs[state, : shape.count + ORDER], c.weights[: shape.count + ORDER]
    top = -math.inf
    for spline in range(len(logs)):
        top = max(top, logs[spline])
    for spline in range(len(logs)):
        weights[spline] = math.exp(logs[spline] - top)
    mass = total(weights)
    for spline in range(len(logs)):
        weights[spline] /= mass
    return top + math.log(mass)


@subroutine
def log_likelihood_of(c: Curves, shape: Shape) -> float:
    integrate(c.basis, shape.knots, shape.count)
    score = 0.0
    for state in range(len(shape.logs)):
        load_weights(c, shape, state)
        score += score_cells(c.basis, c.weights, c.counts[state], c.scores, 0, len(c.scores))
    return score
