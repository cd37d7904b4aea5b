"""The multivariate normal. Features that are missing at a step are marginalised out."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Distribution, Outline, Site
from rtclassify.emissions.normal import Normal
from rtclassify.emissions.special import LOG_ROOT_TWO_PI
from rtclassify.errors import InputError
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.structs import IntVector, Matrix, Scratch, Stages, Struct, Vector, in_order, stage
from rtclassify.native.vectors import fill
from rtclassify.schema import Number, as_tuples, check_square


class Ellipsoid(Struct):
    table: Scratch[Matrix]
    columns: IntVector
    out: Scratch[Vector]
    mean: Vector
    covariance: Matrix
    whitening: Matrix
    """The inverse of the covariance's Cholesky factor."""
    peak: float
    whitened: Scratch[Vector]
    factor: Scratch[Matrix]
    present: Scratch[IntVector]


@subroutine
def marginal(e: Ellipsoid, row: int) -> float:
    """Factorises the covariance of the features that are present."""
    factor, present = e.factor, e.present
    count, result = 0, 0.0
    for feature in range(len(e.columns)):
        residual = e.table[e.columns[feature], row] - e.mean[feature]
        if not math.isnan(residual):
            present[count] = feature
            for j in range(count + 1):
                rest = e.covariance[feature, present[j]]
                for k in range(j):
                    rest -= factor[count, k] * factor[j, k]
                factor[count, j] = math.sqrt(rest) if j == count else rest / factor[j, j]
            whitened = factor[-1]
            for k in range(count):
                residual -= factor[count, k] * whitened[k]
            whitened[count] = residual / factor[count, count]
            result -= 0.5 * whitened[count] ** 2 + math.log(factor[count, count]) + LOG_ROOT_TWO_PI
            count += 1
    return result if count else math.nan


@inlined
def one_step(e: Ellipsoid, row: int) -> None:
    residuals, result = e.factor[-1], e.peak
    for feature in range(len(residuals)):
        residuals[feature] = e.table[e.columns[feature], row] - e.mean[feature]
        weights, whitened = e.whitening[feature], 0.0
        for other in range(feature + 1):
            whitened += weights[other] * residuals[other]
        result -= 0.5 * whitened * whitened
    e.out[row] = result


@inlined
def many_steps(e: Ellipsoid, start: int, stop: int) -> None:
    """The same sums in the same order, so that the bits do not depend on the packet's size."""
    out, whitened = e.out[start:stop], e.whitened[start:stop]
    fill(out, e.peak)
    for feature in range(len(e.columns)):
        fill(whitened, 0.0)
        for other in range(feature + 1):
            x, mean, weight = (
                e.table[e.columns[other], start:stop],
                e.mean[other],
                e.whitening[feature, other],
            )
            for i in range(len(x)):
                whitened[i] += weight * (x[i] - mean)
        for i in range(len(out)):
            out[i] -= 0.5 * whitened[i] * whitened[i]


def density(e: Ellipsoid, start: int, stop: int) -> None:
    if stop - start == 1:
        one_step(e, start)
    else:
        many_steps(e, start, stop)
    out = e.out[start:stop]
    for i in range(len(out)):
        if math.isnan(out[i]):
            out[i] = marginal(e, start + i)


class MultivariateNormal(Distribution, frozen=True, kw_only=True, tag="mvnormal"):
    mean: Annotated[tuple[Number, ...], Meta(min_length=1, max_length=200)]
    covariance: tuple[tuple[Number, ...], ...]

    joint: ClassVar = True

    @classmethod
    def blank(cls, outline: Outline) -> Self:
        return cls(mean=(0.0,) * outline.size, covariance=as_tuples(np.eye(outline.size)))

    def __post_init__(self) -> None:
        check_square(self.covariance, len(self.mean), "covariance", "feature")
        covariance = np.array(self.covariance)
        if np.abs(covariance - covariance.T).max() > 1e-6 * np.abs(covariance).max():
            raise InputError("covariance is not symmetric")
        try:
            self.factor()
        except np.linalg.LinAlgError:
            raise InputError(
                "covariance is not positive definite; is a feature constant or repeated?"
            ) from None

    @property
    def dimension(self) -> int:
        return len(self.mean)

    def factor(self) -> Floats:
        return np.linalg.cholesky(np.array(self.covariance)).astype(np.float64)

    def density(self, site: Site, out: Floats) -> Stages:
        factor, size = self.factor(), self.dimension
        ellipsoid = Ellipsoid(
            table=site.table,
            columns=np.array(site.features),
            out=out,
            mean=np.array(self.mean),
            covariance=np.array(self.covariance),
            whitening=np.linalg.inv(factor).astype(np.float64),
            peak=-np.log(factor.diagonal()).sum() - size * LOG_ROOT_TWO_PI,
            whitened=np.empty(site.steps),
            factor=np.empty((size + 1, size)),
            present=np.empty(size, np.int64),
        )
        return stage(density, ellipsoid)

    def cdf(self, site: Site, out: Floats) -> Stages:
        return in_order(
            Normal(mean=self.mean[f], sd=math.sqrt(self.covariance[f][f])).cdf(
                Site(site.table, (column,)), out[f:]
            )
            for f, column in enumerate(site.features)
        )

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        return np.array(self.mean)[:, None] + self.factor() @ rng.standard_normal(
            (self.dimension, len(steps))
        )

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        """From the steps that have every feature."""
        x = site.table[list(site.features)]
        if not (whole := np.isfinite(x).all(axis=0)).all():
            x, weights = x[:, whole], weights[whole]
        if not (mass := weights.sum()) > 1e-8:
            return self
        mean = x @ weights / mass
        x -= mean[:, None]
        return self.floored(mean, (x * weights) @ x.T / mass, least_sd)

    @classmethod
    def floored(cls, mean: Floats, covariance: Floats, least_sd: Floats) -> Self:
        """The likeliest in which no feature, given those before it, is narrower than its `least_sd`."""
        ridge = np.maximum(1e-9 * least_sd**2, 1e-12 * covariance.diagonal())
        factor = np.linalg.cholesky(covariance + np.diag(ridge))
        factor *= np.maximum(least_sd / factor.diagonal(), 1)
        return cls(mean=as_tuples(mean), covariance=as_tuples(factor @ factor.T))

    def working(self) -> Floats:
        """The mean, the log of the Cholesky factor's diagonal, and the rest of the factor."""
        factor = self.factor()
        return np.concatenate([self.mean, np.log(factor.diagonal()), factor[below_diagonal(self.dimension)]])

    def with_working(self, values: Floats) -> Self:
        size = self.dimension
        factor = np.diag(np.exp(np.clip(values[size : 2 * size], -100, 100)))
        factor[below_diagonal(size)] = values[2 * size :]
        return type(self)(mean=as_tuples(values[:size]), covariance=as_tuples(factor @ factor.T))

    def least_working(self, least_sd: Floats) -> Floats:
        least = super().least_working(least_sd)
        least[self.dimension : 2 * self.dimension] = np.log(least_sd)
        return least

    def scores(self, site: Site) -> Floats:
        size, factor = self.dimension, self.factor()
        deviations = site.table[list(site.features)] - np.array(self.mean)[:, None]
        below, beside = below_diagonal(size)
        rows, columns = np.r_[:size, below], np.r_[:size, beside]
        scores = np.empty((size + len(rows), site.steps))
        for present, steps in patterns(np.isfinite(deviations)):
            precision = np.zeros((size, size))
            precision[np.ix_(present, present)] = np.linalg.inv(
                np.array(self.covariance)[np.ix_(present, present)]
            )
            pull = precision @ np.nan_to_num(deviations[:, steps])
            by_factor = pull[rows] * (factor.T @ pull)[columns] - (precision @ factor)[rows, columns, None]
            by_factor[:size] *= factor.diagonal()[:, None]
            scores[:, steps] = np.concatenate([pull, by_factor])
        return scores


@functools.cache
def below_diagonal(size: int) -> tuple[Ints, Ints]:
    return np.tril_indices(size, -1)


def patterns(present: np.ndarray) -> Iterator[tuple[np.ndarray, Ints]]:
    """Each set of features that occurs, with its steps. Only the incomplete steps need sorting."""
    whole = present.all(axis=0)
    if whole.any():
        yield np.ones(len(present), bool), np.flatnonzero(whole)
    if len(rest := np.flatnonzero(~whole)):
        rest = rest[np.lexsort(present[:, rest])]
        for steps in np.split(rest, 1 + np.flatnonzero(np.diff(present[:, rest]).any(axis=0))):
            yield present[:, steps[0]], steps
