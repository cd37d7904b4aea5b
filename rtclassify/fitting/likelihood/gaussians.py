"""A short cut for the commonest families: one pass over the data gives a normal's estimate and slope."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Site
from rtclassify.emissions.mvnormal import MultivariateNormal, below_diagonal, patterns
from rtclassify.emissions.normal import Normal
from rtclassify.emissions.terms import Term
from rtclassify.native.program import InPlace
from rtclassify.native.structs import Cube, IntVector, Matrix, Scratch, Struct, in_order, stage
from rtclassify.native.vectors import dot, total

CHUNK = 256


class Moments(Struct):
    values: Matrix
    """Features x the steps in `rows`."""
    rows: IntVector
    weights: Matrix
    """States x all steps."""
    centres: Matrix
    deviations: Scratch[Matrix]
    weighted: Scratch[Matrix]
    sums: Scratch[Cube]
    """For each state, the lower triangle of the weighted products of (1, the deviations)."""


def add_moments(m: Moments) -> None:
    for start in range(0, len(m.rows), CHUNK):
        rows = m.rows[start : start + CHUNK]
        weights, weighted = m.weighted[0, : len(rows)], m.weighted[1, : len(rows)]
        for state in range(len(m.weights)):
            own, sums = m.weights[state], m.sums[state]
            for i in range(len(rows)):
                weights[i] = own[np.uint64(rows[i])]
            sums[0, 0] += total(weights)
            for feature in range(len(m.values)):
                x, centre = m.values[feature, start : start + CHUNK], m.centres[state, feature]
                deviations = m.deviations[feature]
                for i in range(len(rows)):
                    deviations[i] = x[i] - centre
                    weighted[i] = weights[i] * (x[i] - centre)
                sums[feature + 1, 0] += total(weighted)
                for other in range(feature + 1):
                    sums[feature + 1, other + 1] += dot(weighted, m.deviations[other])


class Pattern(NamedTuple):
    """The steps that have one set of features."""

    present: Ints
    rows: Ints
    values: Floats


class Sums(NamedTuple):
    """One state's weighted moments about its mean, with what is missing filled in as the state expects it."""

    mass: float
    first: Floats
    second: Floats

    def estimate(self, normal: Any, least_sd: Floats) -> Any:
        if not self.mass > 1e-8:
            return normal
        shift = self.first / self.mass
        covariance = self.second / self.mass - np.outer(shift, shift)
        if isinstance(normal, Normal):
            sd = math.sqrt(max(covariance[0, 0], least_sd[0] ** 2))
            return Normal(mean=normal.mean + float(shift[0]), sd=sd)
        return MultivariateNormal.floored(normal.mean + shift, covariance, least_sd)

    def slope(self, normal: Any) -> tuple[Floats, Floats]:
        """The gradient and the curvature, by the working parameters."""
        factor = np.array([[normal.sd]]) if isinstance(normal, Normal) else normal.factor()
        whitening, below, diagonal = np.linalg.inv(factor), below_diagonal(len(factor)), factor.diagonal()
        by_factor = whitening.T @ (whitening @ self.second @ whitening.T - self.mass * np.eye(len(factor)))
        precisions = (whitening**2).sum(axis=0)
        gradient = [whitening.T @ whitening @ self.first, by_factor.diagonal() * diagonal, by_factor[below]]
        curvature = [precisions, 1 + precisions * diagonal**2, precisions[below[0]]]
        return np.concatenate(gradient), self.mass * np.concatenate(curvature)


def is_gaussian(term: Term) -> bool:
    return all(
        isinstance(each, MultivariateNormal) or (isinstance(each, Normal) and not each.effects)
        for each in term.by_state
    )


class GaussianTerm:
    """A term's data, sorted once by which features are missing."""

    def __init__(self, site: Site) -> None:
        values = site.table[list(site.features)]
        self.patterns = [
            Pattern(np.flatnonzero(present), rows, np.ascontiguousarray(values[np.ix_(present, rows)]))
            for present, rows in patterns(np.isfinite(values))
            if present.any()
        ]

    def sums(self, term: Term, weights: Floats) -> list[Sums]:
        by_state: Any = term.by_state
        count, size = len(by_state), len(term.features)
        means = np.array([np.ravel(each.mean) for each in by_state])
        parts = [
            Moments(
                values=values,
                rows=rows,
                weights=weights,
                centres=means[:, present],
                deviations=np.empty((size, CHUNK)),
                weighted=np.empty((2, CHUNK)),
                sums=np.zeros((count, len(present) + 1, len(present) + 1)),
            )
            for present, rows, values in self.patterns
        ]
        InPlace(in_order(stage(add_moments, each) for each in parts))()
        whole = np.zeros((count, size + 1, size + 1))
        for pattern, part in zip(self.patterns, parts, strict=True):
            sums = part.sums + np.tril(part.sums, -1).swapaxes(1, 2)
            if len(pattern.present) < size:
                sums = filled_in(sums, pattern.present, np.array([each.covariance for each in by_state]))
            whole += sums
        return [Sums(float(own[0, 0]), own[1:, 0], own[1:, 1:]) for own in whole]


def filled_in(sums: Floats, present: Ints, covariances: Floats) -> Floats:
    """The moments of every feature that each state expects, given those of the features present."""
    crossed = covariances[:, present]
    slopes = np.linalg.solve(crossed[:, :, present], crossed).swapaxes(1, 2)
    spread = np.zeros((len(sums), covariances.shape[1] + 1, len(present) + 1))
    spread[:, 0, 0], spread[:, 1:, 1:] = 1, slopes
    whole = spread @ sums @ spread.swapaxes(1, 2)
    whole[:, 1:, 1:] += sums[:, :1, :1] * (covariances - slopes @ crossed)
    return whole
