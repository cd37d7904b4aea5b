"""The marginal likelihood of a number of states, by its variational lower bound.

An idle extra state costs only some ten units of log marginal likelihood, which is within the error of
estimators that sample. The bound has no such error. Its knots are fixed, and the same for any number of
states, so that they add no noise to a comparison; so is the weights' concentration. Its other priors are the
sampler's.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, gammaln

from rtclassify.blocks import Floats, Ints
from rtclassify.fitting.bayes.basis import LEAST_CHANCE, ORDER
from rtclassify.fitting.bayes.curves import MIN_KNOTS
from rtclassify.fitting.bayes.paths import count_path, expect_paths
from rtclassify.fitting.bayes.sampler import Problem, cell_masses
from rtclassify.fitting.bayes.starts import guess_path
from rtclassify.native.program import InPlace
from rtclassify.native.structs import stage

CONCENTRATION = 0.5
TRIAL_ROUNDS, MAX_ROUNDS = 30, 600
FINALISTS = 2
SETTLED = 2e-3  # gain in a round


def dirichlet_terms(counts: Floats, prior: float) -> tuple[Floats, float]:
    """For rows of counts: exp E log of the shares, and the posteriors' divergence from the prior."""
    seen = counts + prior
    sums = seen.sum(axis=1, keepdims=True)
    logs = digamma(seen) - digamma(sums)
    normalisers = gammaln(sums).sum() - gammaln(seen).sum()
    normalisers -= len(seen) * math.lgamma(prior * seen.shape[1]) - seen.size * math.lgamma(prior)
    return np.exp(logs), normalisers + (counts * logs).sum()


def fixed_knots(problem: Problem) -> Floats:
    cells = problem.cells
    counts = cells.counts()[: len(cells.low)]
    count = int(np.clip(1.5 * counts.sum() ** (1 / 3), MIN_KNOTS, problem.max_knots))
    return np.pad(cells.quantiles((np.arange(count) + 0.5) / count, counts), ORDER, constant_values=(0, 1))


class Bound:
    """Climbs from one guess at the path, by variational EM."""

    def __init__(self, problem: Problem, guess: Ints) -> None:
        self.problem, self.paths = problem, problem.new_paths()
        self.design = cell_masses(problem.cells, fixed_knots(problem))
        self.weights = np.ones((problem.states, self.design.shape[1]))
        self.expect, self.value = InPlace(stage(expect_paths, self.paths)), -math.inf
        count_path(self.paths, guess)

    def improve(self) -> None:
        paths, design, size = self.paths, self.design, self.problem.states
        in_cells, at_masses = paths.counts[:, : len(design)], paths.counts[:, len(design) : -1]
        by_spline = self.weights * ((in_cells / (self.weights @ design.T + LEAST_CHANCE)) @ design)
        self.weights, of_weights = dirichlet_terms(by_spline, CONCENTRATION)
        shares, of_shares = dirichlet_terms(np.column_stack([in_cells.sum(axis=1), at_masses]), 1.0)
        paths.leaving[:, :size], of_transitions = dirichlet_terms(paths.pairs[:, :size], 1.0)
        chances = shares[:, :1] * (self.weights @ design.T) + LEAST_CHANCE
        paths.emissions[:, :size] = np.column_stack([chances, shares[:, 1:], np.ones(size)]).T
        self.expect()
        divergence = of_weights + of_shares + of_transitions
        self.value = self.expect.linker.number(paths, "log_likelihood") - divergence

    def climb(self, rounds: int) -> "Bound":
        for _ in range(rounds):
            before = self.value
            self.improve()
            if self.value - before < SETTLED:
                break
        return self

    @property
    def is_used(self) -> NDArray[np.bool_]:
        return self.paths.counts[:, :-1].sum(axis=1) >= 1

    def with_copies(self) -> float:
        """The bound covers one naming of the states. Those with labels or without steps have no others."""
        free = self.is_used[self.problem.labels.max() + 1 :]
        return self.value + math.lgamma(len(free) + 1) - math.lgamma((~free).sum() + 1)


def weigh_evidence(
    problem: Problem, attempts: int, seed: int, paths: Iterable[Ints] = ()
) -> tuple[float, int]:
    """The best log bound from fresh guesses and from the given paths, and how many states it uses."""
    rng, finalists, cells = np.random.default_rng(seed), list[Bound](), problem.cells
    for attempt in range(attempts):
        finalists.append(Bound(problem, guess_path(problem, attempt, rng)).climb(TRIAL_ROUNDS))
        finalists = sorted(finalists, key=lambda bound: -bound.value)[:FINALISTS]
    finalists += [Bound(problem, path) for path in paths]
    best = max((each.climb(MAX_ROUNDS) for each in finalists), key=Bound.with_copies)
    return float(best.with_copies() - cells.log_widths(cells.counts())), int(best.is_used.sum())
