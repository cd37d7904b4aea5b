"""Pools chains' draws, and sums them up for the model file."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import nnls

from rtclassify.blocks import Floats
from rtclassify.emissions.inflated import Inflated
from rtclassify.emissions.spline import Spline
from rtclassify.fitting.bayes.chain import Run
from rtclassify.fitting.bayes.diagnostics import effective_size, r_hat
from rtclassify.fitting.bayes.relabelling import reordered, standard_orders
from rtclassify.fitting.bayes.sampler import Problem
from rtclassify.fitting.bayes.summary import PosteriorSummary
from rtclassify.fitting.likelihood.smoothing import design_matrix
from rtclassify.schema import as_tuples, normalised

STUCK = (
    10.0  # a chain whose mean log-likelihood is this much, and three SD, below the best is in a lesser mode
)
MEAN_KNOTS = 61  # of the spline that stands for the mean of splines with differing knots
POINTS_PER_KNOT, BAND_POINTS_PER_KNOT = 6, 2
TRACE_POINTS = 50
LEAST_WEIGHT = 1e-9


def rounded(values: Any, digits: int = 3) -> Any:
    values = np.asarray(values)
    return [rounded(each, digits) for each in values] if values.ndim else float(f"{values:.{digits}g}")


def in_best_mode(runs: Sequence[Run]) -> list[Run]:
    scores = np.array([[draw.log_likelihood for draw in run.draws] for run in runs])
    best = scores[scores.mean(axis=1).argmax()]
    least = best.mean() - max(STUCK, 3 * best.std())
    return [run for run, own in zip(runs, scores, strict=True) if own.mean() > least]


class Posterior:
    def __init__(self, problem: Problem, runs: Sequence[Run]) -> None:
        runs = in_best_mode(runs)
        self.problem, self.chains = problem, len(runs)
        draws = [draw for run in runs for draw in run.draws]
        orders = standard_orders(problem, draws)
        self.draws = [reordered(draw, order) for draw, order in zip(draws, orders, strict=True)]
        renamed = np.argsort(orders).astype(np.int8).reshape(self.chains, -1, problem.states)
        self.paths = np.array(
            [
                renamed[chain, index][path]
                for chain, run in enumerate(runs)
                for index, path in run.paths.items()
            ]
        )
        self.transitions = np.array([draw.transitions for draw in self.draws])
        self.shares = np.array([draw.shares for draw in self.draws])
        self.knot_counts = np.array([[curve.inner_count for curve in draw.curves] for draw in self.draws])

    @cached_property
    def grid(self) -> Floats:
        """Over the values seen, closest where they are. The model's tails carry on from its ends."""
        cells = self.problem.cells
        edges, counts = np.column_stack([cells.low, cells.high]).ravel(), cells.counts()[: len(cells.low)]
        below = np.append(0, np.repeat(np.cumsum(counts), 2)[:-1]) / counts.sum()
        progress = below + (edges - edges[0]) / np.ptp(edges)
        return np.interp(np.linspace(0, 2, (MEAN_KNOTS - 1) * POINTS_PER_KNOT + 1), progress, edges)

    @cached_property
    def densities(self) -> Floats:
        """Draws x states x the grid, in the feature's units, leaving room for the point masses."""
        cells = self.problem.cells
        heights = np.array([[curve.density(self.grid) for curve in draw.curves] for draw in self.draws])
        return heights * self.shares[..., :1] / (cells.stop - cells.start)

    def mean_distribution(self, state: int) -> Spline | Inflated:
        """By least squares, weighted so that the tails count as the peaks do."""
        cells, mean = self.problem.cells, self.densities[:, state].mean(axis=0)
        x = cells.in_units(self.grid)
        knots, mean = as_tuples(x[::POINTS_PER_KNOT]), mean + 1e-12 * mean.max()
        design = design_matrix(knots, x).toarray() / mean[:, None]
        scales = np.linalg.norm(design, axis=0)
        weights = nnls(design / scales, np.ones(len(x)), maxiter=100 * MEAN_KNOTS)[0] / scales
        spline = Spline(knots=knots, weights=as_tuples(normalised(normalised(weights) + LEAST_WEIGHT)))
        if not cells.masses:
            return spline
        return Inflated(
            at=cells.masses, probabilities=as_tuples(self.shares[:, state, 1:].mean(axis=0)), base=spline
        )

    def standard_deviations(self) -> dict[str, float]:
        """By the parameter's path in the model file."""
        transitions, masses = self.transitions.std(axis=0), self.shares[..., 1:].std(axis=0)
        return {
            path.format(*index): rounded(value, 4)
            for path, values in (
                ("process.transitions[{}][{}]", transitions),
                ("emissions[0].by_state[{}].probabilities[{}]", masses),
            )
            for index, value in np.ndenumerate(values)
            if value
        }

    def by_chain(self, values: Any) -> Floats:
        return np.reshape(values, (self.chains, -1))

    def monitored(self, names: Sequence[str]) -> dict[str, Floats]:
        """The traces by which convergence is judged."""
        emissions = normalised([draw.emissions for draw in self.draws])
        means = emissions @ self.problem.cells.values
        traces = {f"mean in {name}": means[:, k] for k, name in enumerate(names)}
        for origin, to in np.ndindex(self.transitions.shape[1:]) if len(names) > 1 else ():
            what = f"staying in {names[to]}" if origin == to else f"{names[origin]} to {names[to]}"
            traces[what] = self.transitions[:, origin, to]
        return {what: self.by_chain(trace) for what, trace in traces.items()}

    def record(self, names: Sequence[str], iterations: int) -> PosteriorSummary:
        cells, monitored = self.problem.cells, self.monitored(names)
        groups = {"": 0} if self.problem.shared_knots else {f" in {name}": k for k, name in enumerate(names)}
        scores = np.array([draw.log_likelihood for draw in self.draws])
        traces = {"log-likelihood": self.by_chain(scores)}
        traces |= {f"knots{where}": self.by_chain(self.knot_counts[:, k]) for where, k in groups.items()}
        traces |= {what: trace for what, trace in monitored.items() if what.startswith("staying in ")}
        thinning = -(-len(scores) // self.chains // TRACE_POINTS)
        every = POINTS_PER_KNOT // BAND_POINTS_PER_KNOT
        low, high = np.quantile(self.densities[..., ::every], [0.025, 0.975], axis=0)
        diagnostics = {
            what: (rounded(r_hat(trace), 4), round(effective_size(trace)))
            for what, trace in (traces | monitored).items()
        }
        return PosteriorSummary(
            chains=self.chains,
            iterations=iterations,
            r_hat=max(diagnostics[what][0] for what in monitored),
            effective_size=min(diagnostics[what][1] for what in monitored),
            diagnostics=diagnostics,
            knot_counts=[rounded(np.bincount(self.knot_counts[:, k]) / len(scores)) for k in groups.values()],
            x=rounded(cells.in_units(self.grid[::every]), 8),
            low=rounded(low),
            high=rounded(high),
            traces={
                what: rounded(trace[:, ::thinning], 7 if what == "log-likelihood" else 3)
                for what, trace in traces.items()
            },
        )
