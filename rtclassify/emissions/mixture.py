"""A mixture of distributions, which may be of different families."""

import math
from typing import Annotated, Self

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Cap, Distribution, Site
from rtclassify.emissions.families import Simple
from rtclassify.errors import InputError
from rtclassify.native.structs import Matrix, Scratch, Stages, Struct, Vector, in_order, stage
from rtclassify.native.vectors import log_add
from rtclassify.schema import Probability, as_tuples, check_length, check_sums_to_one, normalised, softmax


class Blend(Struct):
    parts: Scratch[Matrix]
    weights: Vector
    out: Scratch[Vector]


def add_densities(blend: Blend, start: int, stop: int) -> None:
    """Here the weights are logs."""
    for row in range(start, stop):
        result = blend.weights[0] + blend.parts[0, row]
        for part in range(1, len(blend.weights)):
            own = blend.weights[part] + blend.parts[part, row]
            result = math.nan if math.isnan(own + result) else log_add(result, own)
        blend.out[row] = result


def add_probabilities(blend: Blend, start: int, stop: int) -> None:
    for row in range(start, stop):
        blend.out[row] = 0.0
        for part in range(len(blend.weights)):
            if blend.weights[part] > 0:
                blend.out[row] += blend.weights[part] * blend.parts[part, row]


class Mixture(Distribution, frozen=True, kw_only=True, tag="mixture"):
    weights: tuple[Probability, ...]
    components: Annotated[tuple[Simple, ...], Meta(min_length=1, max_length=50)]

    def __post_init__(self) -> None:
        check_length(self.weights, len(self.components), "weights", "component")
        check_sums_to_one(self.weights, "weights")
        if len({part.dimension for part in self.components}) > 1:
            raise InputError("components describe different numbers of features")
        if len({part.discrete for part in self.components}) > 1:
            raise InputError("components mix counts with continuous values, whose likelihoods do not compare")

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.components[0].discrete

    @property
    def dimension(self) -> int:
        return self.components[0].dimension

    @property
    def order(self) -> int:
        return max(part.order for part in self.components)

    @property
    def positive(self) -> bool:
        return all(part.positive for part in self.components)

    def design_terms(self) -> tuple[str, ...]:
        return tuple(term for part in self.components for term in part.design_terms())

    def log_weights(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(normalised(self.weights))

    def density(self, site: Site, out: Floats) -> Stages:
        parts = np.empty((len(self.components), site.steps))
        each = in_order(part.density(site, own) for part, own in zip(self.components, parts, strict=True))
        return each + stage(add_densities, Blend(parts=parts, weights=self.log_weights(), out=out))

    def cdf(self, site: Site, out: Floats) -> Stages:
        parts = np.empty((len(self.components), self.dimension, site.steps))
        stages = in_order(part.cdf(site, own) for part, own in zip(self.components, parts, strict=True))
        for feature, chosen in enumerate(np.eye(self.dimension)):
            weights = (normalised(self.weights)[:, None] * chosen).ravel()
            blend = Blend(parts=parts.reshape(-1, site.steps), weights=weights, out=out[feature])
            stages += stage(add_probabilities, blend)
        return stages

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.components), len(steps), p=normalised(self.weights))
        values = np.empty((self.dimension, len(steps)))
        for index, part in enumerate(self.components):
            values[:, chosen == index] = part.draw(site, steps[chosen == index], rng)
        return values

    def shares(self, site: Site) -> Floats:
        """Each component's share of the density, components x steps."""
        logs = np.array([part.log_density(site) for part in self.components]) + self.log_weights()[:, None]
        with np.errstate(invalid="ignore"):
            shares = np.exp(logs - logs.max(axis=0))
            return np.asarray(shares / shares.sum(axis=0))

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        shares = np.nan_to_num(self.shares(site)) * weights
        parts = tuple(
            part.estimate(site, own, least_sd) for part, own in zip(self.components, shares, strict=True)
        )
        return type(self)(weights=as_tuples(normalised(shares.sum(axis=1) + 1e-6)), components=parts)

    def working(self) -> Floats:
        logs = np.maximum(self.log_weights(), -700)
        return np.concatenate([logs[1:] - logs[0], *(part.working() for part in self.components)])

    def with_working(self, values: Floats) -> Self:
        sizes = [len(self.weights) - 1, *(len(part.working()) for part in self.components)]
        logits, *own = np.split(values, np.cumsum(sizes)[:-1])
        parts = tuple(part.with_working(each) for part, each in zip(self.components, own, strict=True))
        return type(self)(weights=as_tuples(softmax(np.append(0.0, logits))), components=parts)

    def least_working(self, least_sd: Floats) -> Floats:
        own = np.full(len(self.weights) - 1, -np.inf)
        return np.concatenate([own, *(part.least_working(least_sd) for part in self.components)])

    def caps(self) -> list[Cap]:
        firsts = np.cumsum([len(self.weights) - 1, *(len(part.working()) for part in self.components)])
        return [cap.after(k) for part, k in zip(self.components, firsts, strict=False) for cap in part.caps()]

    def scores(self, site: Site) -> Floats:
        shares = self.shares(site)
        with np.errstate(invalid="ignore"):
            parts = [part.scores(site) * own for part, own in zip(self.components, shares, strict=True)]
        return np.concatenate([(shares - normalised(self.weights)[:, None])[1:], *parts])
