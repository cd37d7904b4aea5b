"""Runs one chain from its own start to its last draw."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Ints
from rtclassify.fitting.bayes.sampler import Draw, Problem, SplineSampler
from rtclassify.fitting.bayes.starts import find_start

DRAWS = 250  # kept of each chain, at most
PATHS = 25


class Run(NamedTuple):
    draws: list[Draw]
    paths: dict[int, Ints]
    """For a few of the draws, by their place among them."""


@dataclass(frozen=True)
class SampledChain:
    """It can be sent to another process."""

    problem: Problem
    iterations: int
    """Half of them are burn-in."""
    starts: int
    seed: int
    masks: NDArray[np.bool_] | None = None
    """Draws x steps, of which steps are seen. The chain goes from one to another as it runs."""

    def __call__(self, number: int) -> Run:
        sampler, run = SplineSampler(self.problem, np.random.default_rng([self.seed, number])), Run([], {})
        count = min(DRAWS, self.iterations // 2)
        self.choose_steps(sampler)
        find_start(sampler, self.starts)
        for index, length in enumerate(
            np.diff(np.linspace(0, self.iterations, 2 * count + 1).astype(int)), -count
        ):
            self.choose_steps(sampler)
            sampler.run(length, tuning=index < 0)
            if index >= 0:
                run.draws.append(sampler.draw())
                if index % -(-count // PATHS) == 0:
                    run.paths[index] = sampler.paths.path.astype(np.int8)
        return run

    def choose_steps(self, sampler: SplineSampler) -> None:
        if self.masks is not None:
            cells, mask = self.problem.cells, self.masks[sampler.rng.integers(len(self.masks))]
            sampler.paths.cell_of[:] = np.where(mask, cells.of_step, cells.missing)
