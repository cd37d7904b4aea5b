"""Finds a chain a good place to start, as a sampler seldom leaves the mode that it is in."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtclassify.blocks import Ints
from rtclassify.fitting.bayes.sampler import Problem, SplineSampler
from rtclassify.fitting.likelihood.starts import cluster, slices

PILOT_ITERATIONS = 60
BANDS = 16


def guess_path(problem: Problem, attempt: int, rng: np.random.Generator) -> Ints:
    """By the level of the values, their level nearby, or their histogram nearby.

    The last tells apart states that cover the same range in different ways.
    """
    cells, cell_of = problem.cells, problem.cells.of_step
    seen = cell_of < cells.missing
    guess = rng.integers(problem.states, size=len(cell_of))
    if seen.any():
        places = cells.values[cell_of[seen]]
        ranks = np.searchsorted(np.sort(places), places) / len(places)
        window = int(rng.integers(5, 30))
        if attempt % 3 == 2:
            bands = 1.0 * ((ranks * BANDS).astype(int) == np.arange(BANDS)[:, None])
            guess[seen] = cluster(uniform_filter1d(bands, window), problem.states, rng, rounds=10)
        else:
            level = uniform_filter1d(ranks, window) if attempt % 3 else ranks
            guess[seen] = slices(level, problem.states, rng if attempt > 1 else None)
    return np.where(problem.labels >= 0, problem.labels, guess)


def find_start(sampler: SplineSampler, attempts: int) -> None:
    """Leaves the sampler at the end of the best of several short runs."""
    blank = best = sampler.snapshot()
    best_score = -np.inf
    for attempt in range(attempts):
        sampler.restore(blank)
        sampler.start_from(guess_path(sampler.problem, attempt, sampler.rng))
        sampler.run(PILOT_ITERATIONS, tuning=True)
        if sampler.log_likelihood > best_score:
            best, best_score = sampler.snapshot(), sampler.log_likelihood
    sampler.restore(best)
