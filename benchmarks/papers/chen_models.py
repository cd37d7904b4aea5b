"""The simulation models of Chen and Finkenstädt's supplement, as scipy's distributions."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.stats import laplace, norm, t


def normalised(values):
    return values / np.sum(values, axis=-1, keepdims=True)


class Truth(NamedTuple):
    steps: int
    transitions: list
    mixtures: list
    """For each state, pairs of a weight and a distribution."""

    def simulate(self, seed, steps=None):
        rng, below = np.random.default_rng([self.steps, seed]), normalised(self.transitions).cumsum(axis=1)
        states = [rng.integers(len(below))]
        for draw in rng.random((steps or self.steps) - 1):
            states.append(np.searchsorted(below[states[-1]], draw))
        states, values = np.array(states), np.empty(len(states))
        for state, mixture in enumerate(self.mixtures):
            rows = np.flatnonzero(states == state)
            chosen = rng.choice(len(mixture), len(rows), p=normalised([weight for weight, _ in mixture]))
            values[rows] = np.choose(chosen, [part.rvs(len(rows), random_state=rng) for _, part in mixture])
        return states, values

    def coverage(self, model):
        """The share of the points of a Bayesian fit's bands that hold the true density."""
        record = model.fit.details["posterior"]
        true = np.array([sum(share * part.pdf(record["x"]) for share, part in own) for own in self.mixtures])
        return ((record["low"] < true) & (true < record["high"])).mean()

    def decode(self, values):
        """With the true parameters."""
        weights = np.transpose(
            [sum(share * part.pdf(values) for share, part in own) for own in self.mixtures]
        )
        matrix, forward, backward = np.array(self.transitions), normalised(weights), np.ones_like(weights)
        for row in range(1, len(values)):
            forward[row] = normalised(forward[row - 1] @ matrix * weights[row])
            backward[-1 - row] = normalised(matrix @ (weights[-row] * backward[-row]))
        return (forward * backward).argmax(axis=1)


def accuracy(decoded, states):
    """Under the best naming of the states."""
    orders = itertools.permutations(range(max(decoded.max(), states.max()) + 1))
    return max((np.array(order)[decoded] == states).mean() for order in orders)


def switching(chance):
    return [[1 - chance, chance], [chance, 1 - chance]]


MODELS = {
    "Model 1": Truth(
        800, switching(0.1), [[(1, norm(-15, 11))], [(0.35, norm(-5, 9)), (0.65, norm(30, 10))]]
    ),
    "Model 3": Truth(
        2000, switching(0.05), [[(0.5, laplace(-1 + by, 0.2)), (0.5, t(3, 2 + by, 2))] for by in (0, 1.5)]
    ),
    "Model 4": Truth(5000, switching(0.05), [[(1 / 3, norm(at + by)) for at in (-4, 0, 8)] for by in (0, 1)]),
}
FIVE_STATES = Truth(
    3000,
    (
        0.05 + np.diag([0.7, 0.75, 0.7, 0.75, 0.75]) + 0.05 * np.outer([1, 0, 1, 0, 0], [0, 1, 0, 0, 0])
    ).tolist(),
    [
        [(1, norm(-3, 2))],
        [(0.5, norm(0.5, 0.5)), (0.5, norm(2, 0.5))],
        *([(1, norm(mean, sd))] for mean, sd in ((4, 1.5), (8, 3), (11, 1))),
    ],
)
# The transitions are those that the paper fitted to its shark. The densities are made up.
WHITETIP = Truth(
    5760,
    [[0.944, 0.055, 0.001], [0.029, 0.96, 0.012], [0.009, 0.052, 0.939]],
    [
        [(0.4, norm(-4.2, 0.15)), (0.6, norm(-3.8, 0.15))],
        [(0.8, norm(-3.4, 0.12)), (0.2, norm(-3.1, 0.25))],
        [(0.7, norm(-2.8, 0.25)), (0.3, norm(-2.3, 0.4))],
    ],
)
