"""Makes a state's number mean the same in every draw (Stephens' algorithm; Chen and Finkenstädt, A.4)."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from rtclassify.blocks import Floats, Ints
from rtclassify.fitting.bayes.sampler import Draw, Problem
from rtclassify.fitting.likelihood.ordering import rising_order
from rtclassify.model.processes import stationary
from rtclassify.schema import normalised

MAX_ROUNDS = 20


def agreeing_orders(memberships: Floats, counts: Floats) -> Ints:
    """For draws x states x cells, the orders of states that bring each draw nearest their mean."""
    orders, consensus = np.full(memberships.shape[:2], -1), memberships[0]
    for _ in range(MAX_ROUNDS):
        agreement = (np.log(consensus + 1e-300) * counts) @ memberships.swapaxes(1, 2)
        before = orders
        orders = np.array([linear_sum_assignment(each, maximize=True)[1] for each in agreement])
        if (orders == before).all():
            break
        consensus = np.take_along_axis(memberships, orders[..., None], 1).mean(axis=0)
    return orders


def standard_orders(problem: Problem, draws: Sequence[Draw]) -> Ints:
    """Draws x states: labelled states stay where they are, and the rest rise with their mean value."""
    named, counts = int(problem.labels.max()) + 1, problem.cells.counts()[:-1]
    orders = np.tile(np.arange(problem.states), (len(draws), 1))
    if problem.states - named > 1:
        joint = np.array([stationary(each.transitions)[:, None] * each.emissions for each in draws]) + 1e-300
        memberships = normalised(joint.swapaxes(1, 2)).swapaxes(1, 2)[:, named:]
        free = agreeing_orders(memberships, counts)
        consensus = np.take_along_axis(memberships, free[..., None], 1).mean(axis=0)
        orders[:, named:] = named + free[:, rising_order(consensus * counts, problem.cells.values)]
    return orders


def reordered(draw: Draw, order: Ints) -> Draw:
    return Draw(
        draw.log_likelihood,
        draw.transitions[np.ix_(order, order)],
        draw.shares[order],
        draw.emissions[order],
        [draw.curves[state] for state in order],
    )
