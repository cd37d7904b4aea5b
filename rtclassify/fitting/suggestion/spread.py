"""Points that together stand for a cloud: k-means, in which points chosen earlier are fixed centres."""

import numpy as np
from scipy.spatial.distance import cdist

from rtclassify.blocks import Floats

ROUNDS = 12
TRIES = 4  # for each starting centre
MOST_FIXED = 1000


def squared_distances(points: Floats, centres: Floats) -> Floats:
    return np.asarray(cdist(points, centres, "sqeuclidean"))


def distances_to_nearest(points: Floats, fixed: Floats, rng: np.random.Generator) -> Floats:
    """Squared. With nothing fixed, all points are alike far away."""
    if not len(fixed):
        return np.full(len(points), 4 * (points**2).sum(axis=1).max() + 1)
    return squared_distances(points, rng.permutation(fixed)[:MOST_FIXED]).min(axis=1)


def spread_centres(
    points: Floats, weights: Floats, covered: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Centres that lessen the weighted sum of squared distances, which are `covered` without them.

    Those that lessen it most tend to come first.
    """
    centres, nearest = np.empty((count, points.shape[1])), covered
    for centre in centres:
        chances = weights * nearest + 1e-300
        tried = points[rng.choice(len(points), TRIES, p=chances / chances.sum())]
        after = np.minimum(nearest[:, None], squared_distances(points, tried))
        best = np.argmin(weights @ after)
        centre[:], nearest = tried[best], after[:, best]
    for _ in range(ROUNDS):
        distances = squared_distances(points, centres)
        owner, pull = distances.argmin(axis=1), weights * (distances.min(axis=1) < covered)
        totals = np.bincount(owner, pull, count)
        sums = np.column_stack([np.bincount(owner, pull * column, count) for column in points.T])
        centres[totals > 0] = sums[totals > 0] / totals[totals > 0, None]
    return centres
