"""Student's t, with a location and a scale."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Outline, weighted_moments
from rtclassify.emissions.scalar import MAX_LOG, Curve, Scalar, operands
from rtclassify.emissions.special import incomplete_beta
from rtclassify.schema import Number, Positive


def density(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    location, scale, df = p[0], p[1], p[2]
    peak = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi) - math.log(scale)
    for i in range(len(x)):
        out[i] = peak - (df + 1) / 2 * math.log1p(((x[i] - location) / scale) ** 2 / df)


def cdf(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    for i in range(len(x)):
        z, df = (x[i] - p[0]) / p[1], p[2]
        tail = 0.5 * incomplete_beta(df / 2, 0.5, df / (df + z * z), z * z / (df + z * z))
        out[i] = tail if z < 0 else 1 - tail


class Student(Scalar, frozen=True, kw_only=True, tag="t"):
    location: Number
    scale: Positive
    df: Annotated[float, Meta(ge=1e-100, le=1e6)]

    logged: ClassVar = {"location": False, "scale": True, "df": True}
    spread: ClassVar = "scale"
    density_kernel: ClassVar = density
    cdf_kernel: ClassVar = cdf

    @classmethod
    def blank(cls, outline: Outline) -> Self:
        return cls(location=0.0, scale=1.0, df=10.0)

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        location, scale, df = parameters
        return location + scale * rng.standard_t(df)

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        from scipy.special import digamma

        location, scale, df = parameters
        z = (x - location) / scale
        pull = (df + 1) / (df + z * z)
        by_df = df * (digamma((df + 1) / 2) - digamma(df / 2) - np.log1p(z * z / df)) + pull * z * z - 1
        return pull * z / scale, pull * z * z - 1, by_df / 2

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        """The t with the same mean and variance, keeping the degrees of freedom."""
        mean, sd = weighted_moments(x, weights)
        return mean, sd * math.sqrt(max(1 - 2 / self.df, 0.25)), self.df

    def most_log(self, name: str) -> float:
        return math.log(1e4) if name == "df" else MAX_LOG
