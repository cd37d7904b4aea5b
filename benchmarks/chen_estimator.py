"""The truncated harmonic mean by which Chen and Finkenstädt (3.3) choose the number of states.

It is not in the product, so this reaches into the sampler: python -m benchmarks.chen_estimator [--quick]
"""

import math
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from benchmarks.papers.chen_models import MODELS
from benchmarks.papers.table import HEADER, Row, within
from rtclassify.fitting.bayes.basis import ORDER
from rtclassify.fitting.bayes.cells import cells_of
from rtclassify.fitting.bayes.chain import SampledChain
from rtclassify.fitting.bayes.curves import MIN_KNOTS
from rtclassify.fitting.bayes.sampler import Problem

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


def problem_of(values, states):
    bounds, labels = np.array([0, len(values)]), np.full(len(values), -1)
    return Problem(cells=cells_of(values), bounds=bounds, states=states, labels=labels)


def prior_rows(quick):
    """With every step hidden there is no likelihood, and the marginal likelihood is exactly 1."""
    hidden, estimates = np.zeros((1, 10), bool), []
    for states in (2, 3, 4, 5):
        problem = replace(problem_of(np.arange(10.0), states), max_knots=6)
        estimates.append(harmonic_mean(problem, SampledChain(problem, 2000, 1, 0, hidden)(0).draws))
    for what, own in zip(("as published", "with the ball's volume"), np.transpose(estimates), strict=True):
        shown = ", ".join(f"{each:.0f}" for each in own)
        yield Row(f"The paper's log evidence {what}, with no data, 2 to 5 states", shown, "truly 0")
    chain = SampledChain(replace(problem, states=2), 10_000 if quick else 40_000, 1, 0, hidden)
    counts = [draw.curves[0].inner_count for number in range(8) for draw in chain(number).draws]
    shares = np.bincount(counts)[2:] / len(counts)
    shown = ", ".join(f"{share:.3f}" for share in shares)
    yield Row("Shares of 2 to 6 knots with no likelihood", shown, "0.2 each", within(shares, 0.2, 0.05))


def papers_choices(values):
    """As published, and with the ball's volume."""
    problems = [problem_of(values, states) for states in (2, 3, 4, 5)]
    return 2 + np.argmax(
        [harmonic_mean(each, SampledChain(each, 3000, 3, 0)(0).draws) for each in problems], axis=0
    )


def main(quick):
    print(HEADER, *prior_rows(quick), sep="\n")
    replicates = 1 if quick else 10
    for name, truth in MODELS.items():
        right = np.sum([papers_choices(truth.simulate(seed)[1]) == 2 for seed in range(replicates)], axis=0)
        shown = f"{right[0]} of {replicates} ({right[1]} with the ball's volume)"
        print(Row(f"{name}: 2 states chosen of 2 to 5 by the paper's estimator", shown, "60 of 60"))


if __name__ == "__main__":
    main("--quick" in sys.argv)
