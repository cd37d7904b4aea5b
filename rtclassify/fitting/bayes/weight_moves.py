"""Updates the splines' weights and their concentration (steps d and e of Algorithm 1).

Each weight takes its own step, sized by how many steps of data it explains. As a spline reaches only a few
cells, a sweep costs little more than the paper's one joint step, and mixes far faster.
"""

import math

from rtclassify.fitting.bayes.basis import LEAST_CHANCE, ORDER, cell_mass, integrate, score_cells
from rtclassify.fitting.bayes.chance import accepts, log_gamma_draw, normal
from rtclassify.fitting.bayes.curves import (
    CONCENTRATION_STEP,
    LEAST_CONCENTRATION,
    WEIGHT_STEP,
    Curves,
    load_weights,
    tune,
)
from rtclassify.native.compiler import subroutine
from rtclassify.native.lanes import copy
from rtclassify.native.vectors import total


@subroutine
def step_weights(c: Curves, state: int, tuning: int) -> None:
    basis, count, concentration = c.basis, c.current.count, c.concentration[0]
    logs, weights, counts = c.current.logs[state], c.weights[: count + ORDER], c.counts[state]
    log_scale, seen = load_weights(c, c.current, state), total(counts[: len(c.scores)])
    score_cells(basis, weights, counts, c.scores, 0, len(c.scores))
    prior_precision = concentration**2 / (1 + concentration)
    for spline in range(len(weights)):
        old, old_mass, size = weights[spline], total(weights), c.step_sizes[WEIGHT_STEP]
        precision, draw = seen * old / old_mass + prior_precision, normal()
        change = size * draw / math.sqrt(precision)
        new = weights[spline] = math.exp(logs[spline] + change - log_scale)
        new_mass = total(weights)
        back = (seen * new / new_mass + prior_precision) / precision
        log_ratio = (math.log(back) + draw**2 * (1 - back)) / 2
        log_ratio += concentration * change - (new - old) * math.exp(log_scale)
        start, stop = basis.first_cell[max(spline - 3, 0)], basis.end_cell[min(spline, count)]
        log_ratio += score_cells(basis, weights, counts, c.trial_scores, start, stop)
        accepted = accepts(log_ratio - total(c.scores[start:stop]) - seen * math.log(new_mass / old_mass))
        if accepted:
            logs[spline] += change
            copy(c.scores, start, c.trial_scores, start, stop - start)
        else:
            weights[spline] = old
        tune(c, WEIGHT_STEP, accepted, tuning)


@subroutine
def concentration_score(concentration: float, states: int, splines: int, log_weights: float) -> float:
    """Dirichlet likelihood x exponential prior, on the log scale."""
    normaliser = math.lgamma(splines * concentration) - splines * math.lgamma(concentration)
    return states * normaliser + concentration * (log_weights - 1) + math.log(concentration)


def update_weights(c: Curves, tuning: int) -> None:
    """Also writes the chances of the cells."""
    shape, log_weights = c.current, 0.0
    states, splines = len(shape.logs), shape.count + ORDER
    integrate(c.basis, shape.knots, shape.count)
    for state in range(states):
        step_weights(c, state, tuning)
        log_scale = load_weights(c, shape, state)
        for spline in range(splines):
            shape.logs[state, spline] -= log_scale
            log_weights += shape.logs[state, spline]
        for cell in range(len(c.scores)):
            c.chances[state, cell] = cell_mass(c.basis, c.weights, cell) + LEAST_CHANCE
    old = c.concentration[0]
    new = old * math.exp(c.step_sizes[CONCENTRATION_STEP] * normal())
    accepted = new > LEAST_CONCENTRATION and accepts(
        concentration_score(new, states, splines, log_weights)
        - concentration_score(old, states, splines, log_weights)
    )
    if accepted:
        c.concentration[0] = new
    tune(c, CONCENTRATION_STEP, accepted, tuning)
    # The data say nothing of the weights' sum, so it was left out above, and is now drawn from its prior.
    for state in range(states):
        log_scale = log_gamma_draw(splines * c.concentration[0])
        for spline in range(splines):
            shape.logs[state, spline] += log_scale
