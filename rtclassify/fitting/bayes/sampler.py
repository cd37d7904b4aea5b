"""One Markov chain over a spline model's parameters, driven from Python."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from rtclassify.blocks import Floats, Ints
from rtclassify.fitting.bayes.basis import ORDER
from rtclassify.fitting.bayes.cells import Cells
from rtclassify.fitting.bayes.curves import MAX_KNOTS, MIN_KNOTS, Curves, new_curves
from rtclassify.fitting.bayes.knot_moves import update_knots
from rtclassify.fitting.bayes.paths import Paths, count_path, draw_path, new_paths
from rtclassify.fitting.bayes.sweep import Sweep, iterate
from rtclassify.fitting.bayes.weight_moves import update_weights
from rtclassify.native.program import InPlace
from rtclassify.native.structs import in_order, stage
from rtclassify.progress import checkpoint
from rtclassify.schema import normalised, softmax


@dataclass(frozen=True, kw_only=True)
class Problem:
    cells: Cells
    bounds: Ints
    """Where each series starts, and the last one ends."""
    states: int
    labels: Ints
    """A state, or -1."""
    shared_knots: bool = True
    max_knots: int = MAX_KNOTS

    def new_paths(self) -> Paths:
        return new_paths(self.bounds, self.cells.of_step, self.labels, self.states, self.cells.missing + 1)


class SplineDraw(NamedTuple):
    """One state's spline, on the scale of the cells."""

    knots: Floats
    logs: Floats
    concentration: float

    @property
    def inner_count(self) -> int:
        return len(self.logs) - ORDER

    def density(self, x: Floats) -> Floats:
        return BSpline.construct_fast(self.knots, softmax(self.logs) / areas(self.knots), ORDER - 1)(x)


class Draw(NamedTuple):
    log_likelihood: float
    transitions: Floats
    shares: Floats
    emissions: Floats
    """States x cells and point masses."""
    curves: list[SplineDraw]


def areas(knots: Floats) -> Floats:
    return (knots[ORDER:] - knots[:-ORDER]) / ORDER


def cell_masses(cells: Cells, knots: Floats) -> Floats:
    """Cells x splines."""
    below = BSpline(knots, np.diag(1 / areas(knots)), ORDER - 1).antiderivative()
    return np.maximum(below(cells.high) - below(cells.low), 0)


class SplineSampler:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        cells, size = problem.cells, problem.states
        self.paths = paths = problem.new_paths()
        chances = np.zeros((size, len(cells.low)))
        rows = [slice(None)] if problem.shared_knots else [slice(k, k + 1) for k in range(size)]
        self.groups = [
            new_curves(cells.low, cells.high, paths.counts[own], chances[own], problem.max_knots)
            for own in rows
        ]
        self.sweep = Sweep(
            paths=paths,
            draw_path=stage(draw_path, paths),
            update_curves=in_order(stage(update_knots, c) + stage(update_weights, c) for c in self.groups),
            chances=chances,
            shares=np.zeros((size, 1 + len(cells.masses))),
            tuning=np.zeros(1, np.int64),
        )
        self.kernel = InPlace(stage(iterate, self.sweep))

    def start_from(self, guess: Ints) -> None:
        """Takes a path as given, with splines roughly fitted to it."""
        count_path(self.paths, guess)
        for group in self.groups:
            self.start_curves(group)

    def start_curves(self, group: Curves) -> None:
        cells = self.problem.cells
        counts = group.counts[:, : len(cells.low)]
        count = int(np.clip(counts.sum() ** (1 / 3), MIN_KNOTS, self.problem.max_knots // 2))
        levels = (np.arange(count) + self.rng.uniform(0.2, 0.8, count)) / count
        knots = np.pad(cells.quantiles(levels, counts.sum(axis=0)), ORDER, constant_values=(0, 1))
        design = cell_masses(cells, knots)
        weights = np.ones((len(counts), count + ORDER))
        for _ in range(10):
            weights = normalised(weights * ((counts / (weights @ design.T)) @ design) + 0.5)
        self.kernel.linker.placed[id(group.current), "count"][...] = count
        group.current.knots[: len(knots)] = knots
        group.current.logs[:, : count + ORDER] = np.log(weights * count)
        group.concentration[0] = 0.5

    def run(self, iterations: int, tuning: bool = False) -> None:
        checkpoint()
        self.sweep.tuning[0] = tuning
        self.kernel(int(iterations), int(self.rng.integers(2**32)))

    @property
    def log_likelihood(self) -> float:
        widths = self.problem.cells.log_widths(self.paths.counts.sum(axis=0))
        return self.kernel.linker.number(self.paths, "log_likelihood") - widths

    def draw(self) -> Draw:
        size, curves = self.problem.states, []
        for group in self.groups:
            splines = int(self.kernel.linker.number(group.current, "count")) + ORDER
            knots = group.current.knots[: splines + ORDER].copy()
            curves += [
                SplineDraw(knots, logs[:splines].copy(), group.concentration[0])
                for logs in group.current.logs
            ]
        transitions = self.paths.leaving[:, :size].copy()
        emissions = self.paths.emissions[:-1, :size].T.copy()
        return Draw(self.log_likelihood, transitions, self.sweep.shares.copy(), emissions, curves)

    def snapshot(self) -> list[NDArray[Any]]:
        return [array.copy() for array in self.kernel.linker.placed.values()]

    def restore(self, snapshot: list[NDArray[Any]]) -> None:
        for array, saved in zip(self.kernel.linker.placed.values(), snapshot, strict=True):
            array[...] = saved
