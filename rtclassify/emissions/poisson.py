"""The Poisson distribution, for counts."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.scalar import Curve, Scalar, operands
from rtclassify.emissions.special import gamma_log_survival
from rtclassify.native.compiler import subroutine
from rtclassify.schema import Positive


@subroutine
def density(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    mean, log_mean = p[0], math.log(p[0])
    for i in range(len(x)):
        out[i] = -math.inf if x[i] < 0 else x[i] * log_mean - mean - math.lgamma(x[i] + 1)


def cdf(curve: Curve, start: int, stop: int) -> None:
    density(curve, start, stop)
    x, out, p = operands(curve, start, stop)
    for i in range(len(x)):
        out[i] = 0.0 if x[i] < 0 else math.exp(gamma_log_survival(x[i] + 1, p[0])) - math.exp(out[i]) / 2


class Poisson(Scalar, frozen=True, kw_only=True, tag="poisson"):
    mean: Positive

    discrete: ClassVar = True
    logged: ClassVar = {"mean": True}
    spread: ClassVar = "mean"
    density_kernel: ClassVar = density
    cdf_kernel: ClassVar = cdf

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        return rng.poisson(*parameters)

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        return (np.where(x < 0, np.nan, x - parameters[0]),)

    def supports(self, x: Floats) -> Any:
        return x >= 0

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        return (float(x @ weights / weights.sum()),)
