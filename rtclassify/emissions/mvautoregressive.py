"""Autoregression whose errors are correlated between features (Ruiz-Suarez et al., 2.3)."""

from typing import Annotated, ClassVar, Self

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.autoregressive import Autoregressive, Forecast, forecast_errors
from rtclassify.emissions.base import Cap, Distribution, Outline, Site
from rtclassify.emissions.mvnormal import MultivariateNormal
from rtclassify.native.structs import Stages, stage
from rtclassify.schema import Number, as_tuples, check_length


def write_errors(f: Forecast, start: int, stop: int) -> None:
    for feature in range(len(f.columns)):
        forecast_errors(f, feature, start, stop)
        for row in range(start, stop):
            f.out[feature, row] = f.errors[row]


class MultivariateAutoregressive(Distribution, frozen=True, kw_only=True, tag="mvautoregressive"):
    mean: Annotated[tuple[Number, ...], Meta(min_length=1, max_length=200)]
    covariance: tuple[tuple[Number, ...], ...]
    """Of the errors."""
    coefficients: Annotated[tuple[tuple[Number, ...], ...], Meta(min_length=1, max_length=50)]

    joint: ClassVar = True

    @classmethod
    def blank(cls, outline: Outline) -> Self:
        return cls.joining(Autoregressive.blank(outline), MultivariateNormal.blank(outline))

    @classmethod
    def joining(cls, marginals: Autoregressive, noise: MultivariateNormal) -> Self:
        return cls(mean=marginals.mean, covariance=noise.covariance, coefficients=marginals.coefficients)

    def __post_init__(self) -> None:
        check_length(self.covariance, self.dimension, "covariance", "feature")
        self.noise()
        self.marginals()

    def noise(self) -> MultivariateNormal:
        return MultivariateNormal(mean=(0.0,) * self.dimension, covariance=self.covariance)

    def marginals(self) -> Autoregressive:
        sd = as_tuples(np.sqrt(np.diagonal(self.covariance)))
        return Autoregressive(mean=self.mean, sd=sd, coefficients=self.coefficients)

    @property
    def dimension(self) -> int:
        return len(self.mean)

    @property
    def order(self) -> int:
        return len(self.coefficients)

    def density(self, site: Site, out: Floats) -> Stages:
        errors = np.empty((self.dimension, site.steps))
        forecast = stage(write_errors, self.marginals().forecast(site, errors))
        return forecast + self.noise().density(as_site(errors), out)

    def cdf(self, site: Site, out: Floats) -> Stages:
        return self.marginals().cdf(site, out)

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        return self.marginals().expected(site, steps) + self.noise().draw(site, steps, rng)

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        """Each feature's coefficients as if the errors were independent, then those errors' covariance."""
        marginals = self.marginals().estimate(site, weights, least_sd)
        errors = as_site(marginals.errors(site))
        return self.joining(marginals, self.noise().estimate(errors, weights, least_sd))

    def working(self) -> Floats:
        """As a multivariate normal's, then the coefficients."""
        return np.concatenate([self.mean, self.noise().working()[self.dimension :], *self.coefficients])

    def with_working(self, values: Floats) -> Self:
        count = np.size(self.coefficients)
        normal = self.noise().with_working(values[:-count])
        coefficients = as_tuples(values[-count:].reshape(self.order, -1))
        return type(self)(mean=normal.mean, covariance=normal.covariance, coefficients=coefficients)

    def least_working(self, least_sd: Floats) -> Floats:
        return np.append(self.noise().least_working(least_sd), np.full(np.size(self.coefficients), -np.inf))

    def caps(self) -> list[Cap]:
        return [cap.after(self.dimension * (self.dimension - 1) // 2) for cap in self.marginals().caps()]

    def scores(self, site: Site) -> Floats:
        marginals, noise = self.marginals(), self.noise()
        errors = marginals.errors(site)
        pull, by_factor = np.split(noise.scores(as_site(errors)), [self.dimension])
        by_mean, by_coefficient = marginals.regression_scores(site, pull)
        return np.concatenate([by_mean, by_factor, by_coefficient])


def as_site(errors: Floats) -> Site:
    return Site(errors, tuple(range(len(errors))))
