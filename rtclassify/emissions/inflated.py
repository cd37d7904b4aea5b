"""Point masses beside another distribution, as for a sensor that reports exact zeros at rest."""

import math
from typing import Annotated, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Cap, Distribution, Site
from rtclassify.emissions.families import Simple
from rtclassify.emissions.mixture import Mixture
from rtclassify.errors import InputError
from rtclassify.native.structs import Scratch, Stages, Struct, Vector, stage
from rtclassify.schema import Number, Probability, as_tuples, check_length, normalised, softmax

SAME_VALUE = 1e-9


class Masses(Struct):
    x: Scratch[Vector]
    out: Scratch[Vector]
    """Holds the base distribution's result on entry."""
    at: Vector
    probabilities: Vector
    rest: float
    discrete: int


def density(m: Masses, start: int, stop: int) -> None:
    log_rest = math.log(m.rest)
    for row in range(start, stop):
        m.out[row] += log_rest
        for k in range(len(m.at)):
            if abs(m.x[row] - m.at[k]) <= SAME_VALUE:
                m.out[row] = math.log(m.probabilities[k] + (math.exp(m.out[row]) if m.discrete else 0.0))


def cdf(m: Masses, start: int, stop: int) -> None:
    for row in range(start, stop):
        m.out[row] *= m.rest
        for k in range(len(m.at)):
            if m.x[row] >= m.at[k] - SAME_VALUE:
                m.out[row] += m.probabilities[k] * (0.5 if m.x[row] <= m.at[k] + SAME_VALUE else 1.0)


class Inflated(Distribution, frozen=True, kw_only=True, tag="inflated"):
    at: Annotated[tuple[Number, ...], Meta(min_length=1, max_length=50)]
    probabilities: tuple[Probability, ...]
    base: Simple | Mixture
    """Takes the rest of the probability."""

    def __post_init__(self) -> None:
        check_length(self.probabilities, len(self.at), "probabilities", "value of 'at'")
        if sum(self.probabilities) > 1 + 1e-9:
            raise InputError(f"probabilities sum to {sum(self.probabilities):.4g}; they may sum to at most 1")
        if (np.diff(sorted(self.at)) <= 2 * SAME_VALUE).any():
            raise InputError("'at' lists a value twice")
        if self.base.dimension != 1:
            raise InputError("base must describe one feature")

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.base.discrete

    @property
    def order(self) -> int:
        return self.base.order

    def design_terms(self) -> tuple[str, ...]:
        return self.base.design_terms()

    def all_weights(self) -> Floats:
        """The base's, then the masses'."""
        return normalised([max(0.0, 1 - sum(self.probabilities)), *self.probabilities])

    def masses(self, site: Site, out: Floats) -> Masses:
        weights = self.all_weights()
        return Masses(
            x=site.x,
            out=out,
            at=np.array(self.at),
            probabilities=weights[1:],
            rest=weights[0],
            discrete=self.discrete,
        )

    def density(self, site: Site, out: Floats) -> Stages:
        return self.base.density(site, out) + stage(density, self.masses(site, out))

    def cdf(self, site: Site, out: Floats) -> Stages:
        return self.base.cdf(site, out) + stage(cdf, self.masses(site, out[0]))

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.at) + 1, len(steps), p=self.all_weights())
        return np.where(chosen == 0, self.base.draw(site, steps, rng), np.array(self.at)[chosen - 1])

    def shares(self, site: Site) -> Floats:
        on_mass = np.abs(site.x - np.array(self.at)[:, None]) <= SAME_VALUE
        shares = on_mass.astype(np.float64)
        if self.discrete:
            mass = self.all_weights()[1:, None]
            with np.errstate(all="ignore"):
                shares = np.where(on_mass, mass / np.exp(self.log_density(site)), 0)
        return np.where(np.isnan(site.x), np.nan, np.vstack([1 - shares.sum(axis=0), shares]))

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        shares = np.nan_to_num(self.shares(site)) * weights
        probabilities = as_tuples(normalised(shares.sum(axis=1) + 1e-3)[1:])
        return replace(self, probabilities=probabilities, base=self.base.estimate(site, shares[0], least_sd))

    def working(self) -> Floats:
        logs = np.log(np.maximum(self.all_weights(), 1e-300))
        return np.concatenate([logs[1:] - logs[0], self.base.working()])

    def with_working(self, values: Floats) -> Self:
        probabilities = as_tuples(softmax(np.append(0.0, values[: len(self.at)]))[1:])
        return replace(self, probabilities=probabilities, base=self.base.with_working(values[len(self.at) :]))

    def least_working(self, least_sd: Floats) -> Floats:
        return np.concatenate([np.full(len(self.at), -np.inf), self.base.least_working(least_sd)])

    def caps(self) -> list[Cap]:
        return [cap.after(len(self.at)) for cap in self.base.caps()]

    def scores(self, site: Site) -> Floats:
        shares = self.shares(site)
        with np.errstate(invalid="ignore"):
            return np.concatenate(
                [(shares - self.all_weights()[:, None])[1:], self.base.scores(site) * shares[0]]
            )
