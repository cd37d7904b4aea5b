"""P-splines: a penalty on a spline density's roughness, and the choice of its strength.

The penalty is on second differences of the logs of the splines' heights, so a state's density dies away
smoothly where it has no data. Its strength maximises Laplace's approximation to the marginal likelihood, by
Fellner and Schall's update, with each step's state probabilities taken as known.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.inflated import SAME_VALUE, Inflated
from rtclassify.emissions.spline import TAIL_SCALE, Spline
from rtclassify.fitting.likelihood.chains import Slope, joined
from rtclassify.schema import as_tuples, normalised, softmax

FIRST_STRENGTH, LEAST_STRENGTH, MOST_STRENGTH = 5.0, 1e-2, 1e4
SLOPE_STRENGTH = 0.05  # of a light penalty on first differences, which keeps far tails from underflowing
LONGEST_STEP = 2.0


def mass_index(x: Floats, masses: Sequence[float]) -> Ints:
    """Which point mass each value is at, or -1."""
    index = np.full(len(x), -1)
    for k, at in enumerate(masses):
        index[np.abs(x - at) <= SAME_VALUE] = k
    return index


def spline_areas(knots: Sequence[float]) -> Floats:
    padded = np.pad(knots, 3, "edge")
    areas = (padded[4:] - padded[:-4]) / 4
    areas[[0, -1]] += TAIL_SCALE * (knots[-1] - knots[0])
    return areas


def design_matrix(knots: Sequence[float], x: Floats) -> Any:
    """Sparse, values x normalised splines."""
    from scipy.interpolate import BSpline

    design = BSpline.design_matrix(x.clip(knots[0], knots[-1]), np.pad(knots, 3, "edge"), 3)
    design.data /= spline_areas(knots)[design.indices]
    return design


def spline_of(distribution: Any) -> Spline | None:
    base = distribution.base if isinstance(distribution, Inflated) else distribution
    return base if isinstance(base, Spline) else None


class Smoother:
    """Fits one state's spline, with or without point masses, to weighted steps.

    It moves values beyond the knots onto them, in place. A wild one would cost so much that the fit would do
    better to make it impossible in every state, which counts as missing.
    """

    def __init__(self, distribution: Any, x: Floats) -> None:
        spline, masses = spline_of(distribution), getattr(distribution, "at", ())
        assert spline
        self.part_of = np.where(np.isnan(x), 1 + len(masses), 1 + mass_index(x, masses))
        self.rows = np.flatnonzero(self.part_of == 0)
        x[self.rows] = x[self.rows].clip(spline.knots[0], spline.knots[-1])
        self.design = design_matrix(spline.knots, np.append(x[self.rows], 0))[:-1]  # scipy needs one row
        self.log_areas = np.log(spline_areas(spline.knots))
        first, second = (np.diff(np.eye(len(self.log_areas)), order, axis=0) for order in (1, 2))
        self.steepness, self.roughness = SLOPE_STRENGTH * first.T @ first, second.T @ second
        self.strength = FIRST_STRENGTH

    @property
    def precision(self) -> Floats:
        return self.strength * self.roughness + self.steepness

    def logs(self, distribution: Any) -> Floats:
        return np.append(0.0, distribution.working()[1 - len(self.log_areas) :])

    def masses(self, logs: Floats, weights: Floats) -> Floats:
        """The weight of the steps that each spline explains."""
        shares = softmax(logs)
        return shares * (weights[self.rows] / (self.design @ shares + 1e-200) @ self.design)

    def parts(self, distribution: Inflated, weights: Floats) -> Floats:
        return np.bincount(self.part_of, weights, len(distribution.at) + 2)[:-1].astype(np.float64)

    def log_prior(self, distribution: Any) -> float:
        heights = self.logs(distribution) - self.log_areas
        return -float(heights @ self.precision @ heights) / 2

    def slope(self, distribution: Any, weights: Floats) -> Slope:
        logs = self.logs(distribution)
        masses, pull = self.masses(logs, weights), self.precision @ (logs - self.log_areas)
        gradient = masses - masses.sum() * softmax(logs) - pull
        own = Slope(
            self.log_prior(distribution),
            gradient[1:],
            (masses / 2 + self.precision.diagonal())[1:],
        )
        if not isinstance(distribution, Inflated):
            return own
        parts, shares = self.parts(distribution, weights), distribution.all_weights()
        return joined([Slope(0.0, (parts - parts.sum() * shares)[1:], (parts * (1 - shares))[1:]), own])

    def estimate(self, distribution: Any, weights: Floats) -> Any:
        """A few rounds of EM over which spline explains each step."""
        logs = self.logs(distribution)
        for _ in range(3):
            logs = self.fitted_to(self.masses(logs, weights), logs)
        spline = replace(spline_of(distribution) or distribution, weights=as_tuples(softmax(logs)))
        if not isinstance(distribution, Inflated):
            return spline
        shares = normalised(self.parts(distribution, weights) + 1e-3)
        return replace(distribution, probabilities=as_tuples(shares[1:]), base=spline)

    def fitted_to(self, masses: Floats, logs: Floats) -> Floats:
        """By Newton's method."""
        for _ in range(30):
            shares = softmax(logs)
            gradient = masses - masses.sum() * shares - self.precision @ (logs - self.log_areas)
            curvature = masses.sum() * (np.diag(shares) - np.outer(shares, shares)) + self.precision
            step = np.linalg.solve(curvature[1:, 1:], gradient[1:])
            logs = logs + np.append(0, step) / max(1, np.abs(step).max() / LONGEST_STEP)
            if np.abs(step).max() < 1e-3:
                break
        return logs

    def covariance(self, distribution: Any, weights: Floats) -> Floats:
        """Of the logs but the first, from the outer products of the steps' scores."""
        logs = self.logs(distribution)
        shares, masses, own = softmax(logs), self.masses(logs, weights), weights[self.rows]
        parts = self.design.multiply(shares).multiply(
            (np.sqrt(own) / (self.design @ shares + 1e-200))[:, None]
        )
        information = (parts.T @ parts).toarray() + own.sum() * np.outer(shares, shares)
        information -= np.outer(masses, shares) + np.outer(shares, masses)
        return np.linalg.inv((information + self.precision)[1:, 1:])

    def retune(self, distribution: Any, weights: Floats) -> float:
        """Updates the strength, and returns the size of the change in its log."""
        heights, before = self.logs(distribution) - self.log_areas, self.strength
        learnt = np.linalg.inv(self.precision[1:, 1:]) - self.covariance(distribution, weights)
        factor = (learnt * self.roughness[1:, 1:]).sum() / (heights @ self.roughness @ heights + 1e-12)
        self.strength = float(np.clip(before * factor, LEAST_STRENGTH, MOST_STRENGTH))
        return abs(float(np.log(self.strength / before)))

    def held_back(self, distribution: Any, weights: Floats) -> float:
        """How many parameters the penalty takes away, in effect."""
        return float((self.covariance(distribution, weights) * self.precision[1:, 1:]).sum())


def smoother_for(distribution: Any, x: Floats) -> Smoother | None:
    return Smoother(distribution, x) if spline_of(distribution) else None
