"""Gaussian autoregression of any order, each feature on its own past.

    x[t] ~ Normal(mean + sum over k of coefficients[k] * (x[t - k - 1] - mean), sd)

With one coefficient for all the features, order 1 is the conditional autoregression of Sidrow et al., eq. 3.
A feature says nothing at a step whose past is missing, such as the first of a series or of a dive.
"""

import math
from typing import Annotated, ClassVar, Self

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Cap, Distribution, Outline, Site
from rtclassify.emissions.special import LOG_ROOT_TWO_PI, normal_cdf
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import IntMatrix, IntVector, Matrix, Scratch, Stages, Struct, Vector, stage
from rtclassify.native.vectors import fill
from rtclassify.schema import Number, Positive, as_tuples, check_length

MOST_PERSISTENCE = 0.999  # of an estimate, whose mean would otherwise run off to infinity


class Forecast(Struct):
    table: Scratch[Matrix]
    columns: IntVector
    lags: IntMatrix
    out: Scratch[Matrix]
    errors: Scratch[Vector]
    intercepts: Vector
    coefficients: Matrix
    sd: Vector
    peaks: Vector


@inlined
def forecast_errors(f: Forecast, feature: int, start: int, stop: int) -> None:
    errors, x, intercept = (
        f.errors[start:stop],
        f.table[f.columns[feature], start:stop],
        f.intercepts[feature],
    )
    for i in range(len(x)):
        errors[i] = x[i] - intercept
    for lag in range(len(f.coefficients)):
        earlier, coefficient = f.table[f.lags[lag, feature], start:stop], f.coefficients[lag, feature]
        for i in range(len(x)):
            errors[i] -= coefficient * earlier[i]


def density(f: Forecast, start: int, stop: int) -> None:
    out = f.out[0, start:stop]
    fill(out, math.nan)
    for feature in range(len(f.columns)):
        forecast_errors(f, feature, start, stop)
        errors, peak, scale = f.errors[start:stop], f.peaks[feature], 0.5 / f.sd[feature] ** 2
        for i in range(len(out)):
            own = peak - scale * errors[i] * errors[i]
            out[i] = own if math.isnan(out[i]) else out[i] if math.isnan(own) else out[i] + own


def cdf(f: Forecast, start: int, stop: int) -> None:
    for feature in range(len(f.columns)):
        forecast_errors(f, feature, start, stop)
        for row in range(start, stop):
            f.out[feature, row] = normal_cdf(f.errors[row] / f.sd[feature])


class Autoregressive(Distribution, frozen=True, kw_only=True, tag="autoregressive"):
    mean: Annotated[tuple[Number, ...], Meta(min_length=1)]
    sd: tuple[Positive, ...]
    coefficients: Annotated[tuple[tuple[Number, ...], ...], Meta(min_length=1, max_length=50)]
    """For each lag: one for each feature, or one that they share."""

    joint: ClassVar = True

    @classmethod
    def blank(cls, outline: Outline) -> Self:
        zeros = (0.0,) * outline.size
        coefficients = (zeros[:1] if outline.shared_coefficient else zeros,) * outline.order
        return cls(mean=zeros, sd=(1.0,) * outline.size, coefficients=coefficients)

    def __post_init__(self) -> None:
        check_length(self.sd, self.dimension, "sd", "feature")
        for lag, row in enumerate(self.coefficients):
            check_length(row, 1 if self.shared else self.dimension, f"coefficients[{lag}]", "feature")

    @property
    def dimension(self) -> int:
        return len(self.mean)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    @property
    def shared(self) -> bool:
        return len(self.coefficients[0]) == 1

    def each_coefficient(self) -> Floats:
        return np.array(self.coefficients) * np.ones(self.dimension)

    def forecast(self, site: Site, out: Floats) -> Forecast:
        return Forecast(
            table=site.table,
            columns=np.array(site.features),
            lags=np.array(site.lags),
            out=out,
            errors=np.empty(site.steps),
            intercepts=np.array(self.mean) * (1 - self.each_coefficient().sum(axis=0)),
            coefficients=self.each_coefficient(),
            sd=np.array(self.sd),
            peaks=-np.log(self.sd) - LOG_ROOT_TWO_PI,
        )

    def density(self, site: Site, out: Floats) -> Stages:
        return stage(density, self.forecast(site, out[None]))

    def cdf(self, site: Site, out: Floats) -> Stages:
        return stage(cdf, self.forecast(site, out))

    def past(self, site: Site, steps: Ints | slice) -> Floats:
        """Lags x features x steps, less the mean."""
        past = np.array([[site.table[column, steps] for column in lag] for lag in site.lags[: self.order]])
        past -= np.array(self.mean)[:, None]
        return past

    def expected(self, site: Site, steps: Ints) -> Floats:
        """A missing past counts as the mean."""
        pull = (self.each_coefficient()[..., None] * np.nan_to_num(self.past(site, steps))).sum(axis=0)
        return np.asarray(np.array(self.mean)[:, None] + pull)

    def errors(self, site: Site) -> Floats:
        """Features x steps."""
        pull = (self.each_coefficient()[..., None] * self.past(site, slice(None))).sum(axis=0)
        return np.asarray(site.table[list(site.features)] - np.array(self.mean)[:, None] - pull)

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.normal(self.expected(site, steps), np.array(self.sd)[:, None]))

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        centres, moments, masses = [], [], []
        for feature, column in enumerate(site.features):
            data = site.table[[column, *(lag[feature] for lag in site.lags[: self.order])]]
            whole = np.isfinite(data).all(axis=0)
            data, own = data[:, whole], weights[whole]
            if not (mass := own.sum()) > 1e-8:
                return self
            centres.append(data @ own / mass)
            data -= centres[-1][:, None]
            moments.append((data * own) @ data.T / mass)
            masses.append(mass)
        covariances, centre = np.array(moments), np.array(centres)
        pooled = covariances
        if self.shared:
            pooled = np.tensordot(np.array(masses) / np.square(self.sd), covariances, 1)[None]
        slopes = (np.linalg.pinv(pooled[:, 1:, 1:]) @ pooled[:, 1:, :1])[..., 0]
        slopes *= MOST_PERSISTENCE / np.maximum(slopes.sum(axis=1, keepdims=True), MOST_PERSISTENCE)
        contrast = np.insert(-slopes, 0, 1, axis=1) * np.ones((self.dimension, 1))
        variance = np.einsum("fi,fij,fj->f", contrast, covariances, contrast)
        return type(self)(
            mean=as_tuples((contrast * centre).sum(axis=1) / contrast.sum(axis=1)),
            sd=as_tuples(np.sqrt(np.maximum(variance, least_sd**2))),
            coefficients=as_tuples(slopes.T),
        )

    def working(self) -> Floats:
        return np.concatenate([self.mean, np.log(self.sd), np.ravel(self.coefficients)])

    def with_working(self, values: Floats) -> Self:
        size = self.dimension
        return type(self)(
            mean=as_tuples(values[:size]),
            sd=as_tuples(np.exp(np.clip(values[size : 2 * size], -200, 200))),
            coefficients=as_tuples(values[2 * size :].reshape(self.order, -1)),
        )

    def least_working(self, least_sd: Floats) -> Floats:
        least = super().least_working(least_sd)
        least[self.dimension : 2 * self.dimension] = np.log(least_sd)
        return least

    def caps(self) -> list[Cap]:
        places = 2 * self.dimension + np.arange(np.size(self.coefficients)).reshape(self.order, -1)
        return [Cap(lags, MOST_PERSISTENCE) for lags in places.T]

    def regression_scores(self, site: Site, pull: Floats) -> tuple[Floats, Floats]:
        """By the means and by the coefficients, given the log density's derivative by each forecast."""
        by_coefficient = self.past(site, slice(None)) * pull
        if self.shared:
            by_coefficient = np.nansum(by_coefficient, axis=1)
        by_mean = pull * (1 - self.each_coefficient().sum(axis=0))[:, None]
        return by_mean, by_coefficient.reshape(-1, site.steps)

    def scores(self, site: Site) -> Floats:
        sd = np.array(self.sd)[:, None]
        z = self.errors(site) / sd
        by_mean, by_coefficient = self.regression_scores(site, z / sd)
        return np.concatenate([by_mean, z * z - 1, by_coefficient])
