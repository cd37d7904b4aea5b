"""A density that is a weighted sum of normalised cubic B-splines.

Beyond the outer knots it carries on from its value there and decays exponentially, by a factor of e in each
hundredth of the knots' range. The outermost splines are normalised together with those tails.
"""

import functools
import math
from typing import Annotated, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Distribution, Outline, Site
from rtclassify.errors import InputError
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import Matrix, Scratch, Stages, Struct, Vector, stage
from rtclassify.schema import (
    Number,
    Probability,
    as_tuples,
    check_length,
    check_sums_to_one,
    normalised,
    softmax,
)

TAIL_SCALE = 0.01
LEAST_WEIGHT = 1e-12  # of an estimate: no value becomes impossible


class Pieces(Struct):
    x: Scratch[Vector]
    out: Scratch[Vector]
    knots: Vector
    cubics: Matrix
    """For each interval, the coefficients of powers of the fraction of it that lies below x."""
    below: Vector
    """The CDF at each knot."""
    first: float
    last: float
    """The density at the outer knots."""
    tail: float


@inlined
def locate(knots: Vector, x: float) -> tuple[int, float]:
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return low, (x - knots[low]) / (knots[high] - knots[low])


def density(p: Pieces, start: int, stop: int) -> None:
    knots = p.knots
    for row in range(start, stop):
        x = p.x[row]
        if x <= knots[0]:
            p.out[row] = math.log(p.first) - (knots[0] - x) / p.tail
        elif x >= knots[-1]:
            p.out[row] = math.log(p.last) - (x - knots[-1]) / p.tail
        else:
            piece, u = locate(knots, x)
            c = p.cubics[piece]
            value = c[0] + u * (c[1] + u * (c[2] + u * c[3]))
            p.out[row] = -math.inf if value <= 0 else math.log(value)


def cdf(p: Pieces, start: int, stop: int) -> None:
    knots = p.knots
    for row in range(start, stop):
        x = p.x[row]
        if x <= knots[0]:
            p.out[row] = p.first * p.tail * math.exp((x - knots[0]) / p.tail)
        elif x >= knots[-1]:
            p.out[row] = 1 - p.last * p.tail * math.exp((knots[-1] - x) / p.tail)
        else:
            piece, u = locate(knots, x)
            c = p.cubics[piece]
            p.out[row] = p.below[piece] + (x - knots[piece]) * (
                c[0] + u * (c[1] / 2 + u * (c[2] / 3 + u * c[3] / 4))
            )


@functools.lru_cache(maxsize=64)
def basis_cubics(knots: tuple[float, ...]) -> Floats:
    """Intervals x the four splines that reach each (interval i has i to i + 3) x powers, normalised."""
    padded, left, width = np.pad(knots, 3, "edge"), np.array(knots[:-1]), np.diff(knots)
    intervals = np.arange(len(width))
    cubics = np.zeros((len(width), 4, 4))
    cubics[:, 3, 0] = 1
    for degree in (1, 2, 3):  # Cox and de Boor's recursion, on polynomials
        lower, cubics = cubics, np.zeros_like(cubics)
        for j in range(4 - degree, 4):
            low, high = padded[intervals + j], padded[intervals + j + degree]
            rising = lower[:, j] * ((left - low) / (high - low))[:, None]
            rising[:, 1:] += lower[:, j, :-1] * (width / (high - low))[:, None]
            cubics[:, j] += rising
            cubics[:, j - 1] += lower[:, j] - rising
    areas = (padded[4:] - padded[:-4]) / 4
    areas[[0, -1]] += TAIL_SCALE * (knots[-1] - knots[0])
    return np.asarray(cubics / areas[intervals[:, None] + np.arange(4), None])


class Spline(Distribution, frozen=True, kw_only=True, tag="spline"):
    knots: Annotated[tuple[Number, ...], Meta(min_length=2, max_length=2000)]
    """Rising, both ends included."""
    weights: tuple[Probability, ...]

    @classmethod
    def blank(cls, outline: Outline) -> Self:
        knots = as_tuples(spread_knots(outline.values, outline.knots))
        return cls(knots=knots, weights=(1 / (len(knots) + 2),) * (len(knots) + 2))

    def __post_init__(self) -> None:
        if not (np.diff(self.knots) > 1e-12 * max(self.knots[-1] - self.knots[0], 1e-50)).all():
            raise InputError("knots must rise, with none repeated")
        check_length(self.weights, len(self.knots) + 2, "weights", "spline (two more than the knots)")
        check_sums_to_one(self.weights, "weights")

    @property
    def tail(self) -> float:
        return TAIL_SCALE * (self.knots[-1] - self.knots[0])

    def pieces(self, site: Site, out: Floats) -> Pieces:
        weights, basis = normalised(self.weights), basis_cubics(self.knots)
        cubics = np.einsum("ij,ijk->ik", np.lib.stride_tricks.sliding_window_view(weights, 4), basis)
        first, last = weights[0] * basis[0, 0, 0], weights[-1] * basis[-1, 3].sum()
        below = np.cumsum([first * self.tail, *(cubics @ (1 / np.arange(1, 5)) * np.diff(self.knots))])
        knots = np.array(self.knots)
        return Pieces(
            x=site.x, out=out, knots=knots, cubics=cubics, below=below, first=first, last=last, tail=self.tail
        )

    def density(self, site: Site, out: Floats) -> Stages:
        return stage(density, self.pieces(site, out))

    def cdf(self, site: Site, out: Floats) -> Stages:
        return stage(cdf, self.pieces(site, out[0]))

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        """A B-spline is the density of a uniformly random average of its five knots."""
        padded, last = np.pad(self.knots, 3, "edge"), len(self.weights) - 1
        chosen = rng.choice(last + 1, len(steps), p=normalised(self.weights))
        own = padded[chosen[:, None] + np.arange(5)]
        x = (own * rng.dirichlet(np.ones(5), len(steps))).sum(axis=1)
        in_tail = rng.random(len(steps)) < self.tail / (self.tail + (own[:, -1] - own[:, 0]) / 4)
        beyond = rng.exponential(self.tail, len(steps))
        x = np.where(in_tail & (chosen == 0), padded[0] - beyond, x)
        return np.where(in_tail & (chosen == last), padded[-1] + beyond, x)[None]

    def shares(self, x: Floats) -> tuple[Ints, Floats]:
        """For each value, the four splines that reach it and their shares of its density."""
        knots = np.array(self.knots)
        inside = np.clip(x, knots[0], knots[-1])
        piece = np.minimum(np.searchsorted(knots, inside, "right") - 1, len(knots) - 2)
        u, c = ((inside - knots[piece]) / np.diff(knots)[piece])[:, None], basis_cubics(self.knots)[piece]
        splines = piece[:, None] + np.arange(4)
        heights = np.maximum(c[..., 0] + u * (c[..., 1] + u * (c[..., 2] + u * c[..., 3])), 0)
        with np.errstate(invalid="ignore"):
            return splines, normalised(heights * np.array(self.weights)[splines])

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        splines, shares = self.shares(site.x)
        mass = np.bincount(
            splines.ravel(), (np.nan_to_num(shares) * weights[:, None]).ravel(), len(self.weights)
        )
        if not mass.sum() > 1e-8:
            return self
        return replace(self, weights=as_tuples(normalised(mass / mass.sum() + LEAST_WEIGHT)))

    def working(self) -> Floats:
        """The log of each weight over the first."""
        logs = np.log(np.maximum(self.weights, 1e-300))
        return np.asarray(logs[1:] - logs[0])

    def with_working(self, values: Floats) -> Self:
        return replace(self, weights=as_tuples(softmax(np.append(0.0, values))))

    def scores(self, site: Site) -> Floats:
        splines, shares = self.shares(site.x)
        scores = np.where(np.isnan(shares[:, 0]), np.nan, -normalised(self.weights)[:, None])
        scores[splines, np.arange(site.steps)[:, None]] += shares
        return scores[1:]


WILD = 10  # times the range of the middle 98% of values, beyond that range


def without_wild(values: Floats) -> Floats:
    """One absurd value would otherwise squeeze all the rest between two knots."""
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    reach = WILD * (high - low) or np.inf
    return values[(low - reach <= values) & (values <= high + reach)]


def spread_knots(values: Floats, count: int) -> Floats:
    """Evenly over the values; or over their logs, if that scale leaves them less skewed, as it does ODBA."""

    def skewness(x: Floats) -> float:
        return float(abs(np.mean((x - x.mean()) ** 3)) / x.std() ** 3)

    values = without_wild(values)
    low, high = values.min(), values.min() + (np.ptp(values) or 1)
    if low >= 0 and np.ptp(values) > 1e-6 * high:
        offset = np.quantile(values[values > 0], 0.01)
        if skewness(values) > 1 + skewness(np.log(values + offset)):
            return np.geomspace(low + offset, high + offset, count) - offset
    return np.linspace(low, high, count)
