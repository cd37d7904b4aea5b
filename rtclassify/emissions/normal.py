"""The normal distribution."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.base import weighted_moments
from rtclassify.emissions.scalar import Curve, Scalar, operands
from rtclassify.emissions.special import LOG_ROOT_TWO_PI, normal_cdf
from rtclassify.schema import Number, Positive


def density(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    mean, precision, peak = p[0], 1 / p[1], -math.log(p[1]) - LOG_ROOT_TWO_PI
    for i in range(len(x)):
        z = (x[i] - mean) * precision
        out[i] = peak - 0.5 * z * z


def cdf(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    for i in range(len(x)):
        out[i] = normal_cdf((x[i] - p[0]) / p[1])


class Normal(Scalar, frozen=True, kw_only=True, tag="normal"):
    mean: Number
    sd: Positive

    logged: ClassVar = {"mean": False, "sd": True}
    density_kernel: ClassVar = density
    cdf_kernel: ClassVar = cdf

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        return rng.normal(*parameters)

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        mean, sd = parameters
        z = (x - mean) / sd
        return z / sd, z * z - 1

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        return weighted_moments(x, weights)
