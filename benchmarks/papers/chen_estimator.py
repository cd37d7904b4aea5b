"""The truncated harmonic mean by which Chen and Finkenstädt (3.3) choose the number of states."""

import math
from collections import defaultdict

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from rtclassify.fitting.bayes.basis import ORDER
from rtclassify.fitting.bayes.curves import MIN_KNOTS

TOP_SHARE, RADIUS = 0.2, 0.01  # their beta and xi


def log_prior(problem, draw):
    """Their eq. 4, with knots in the feature's units."""
    curve, size = draw.curves[0], problem.states
    logs, count = np.array([each.logs for each in draw.curves]), curve.inner_count
    of_knots = math.lgamma(count + 1) - count * math.log(problem.cells.stop - problem.cells.start)
    of_weights = (curve.concentration * logs - np.exp(logs) - math.lgamma(curve.concentration)).sum()
    of_count = -math.log(problem.max_knots - MIN_KNOTS + 1)
    return of_count + of_knots + of_weights - curve.concentration + size * math.lgamma(size)


def as_point(problem, draw):
    curve = draw.curves[0]
    parts = [[curve.concentration], problem.cells.in_units(curve.knots[ORDER:-ORDER])]
    return np.concatenate([*parts, *(each.logs for each in draw.curves), draw.transitions[:, 1:].ravel()])


def harmonic_mean(problem, draws):
    """The log evidence as they give it, leaving out the ball's volume; and with that volume."""
    joint = np.array([draw.log_likelihood + log_prior(problem, draw) for draw in draws])
    is_top, by_size = joint > np.quantile(joint, 1 - TOP_SHARE), defaultdict(list)
    points = [as_point(problem, draw) for draw in draws]
    for index, point in enumerate(points):
        by_size[len(point)].append(index)
    near, log_volume = np.zeros(len(draws)), np.zeros(len(draws))
    for size, rows in by_size.items():
        own = np.array([points[row] for row in rows])
        near[rows] = (cdist(own, own[is_top[rows]]) < RADIUS).sum(axis=1)
        log_volume[rows] = size * math.log(RADIUS * math.sqrt(math.pi)) - math.lgamma(size / 2 + 1)
    weights = near / is_top.sum() / len(draws)
    return -logsumexp(-joint, b=weights), -logsumexp(-joint - log_volume, b=weights)
