"""The gamma distribution, by its mean and standard deviation."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.scalar import Curve, Lifetime, operands
from rtclassify.emissions.special import gamma_log_survival
from rtclassify.schema import Positive


def density(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    shape, rate = (p[0] / p[1]) ** 2, p[0] / p[1] ** 2
    constant = shape * math.log(rate) - math.lgamma(shape)
    for i in range(len(x)):
        out[i] = -math.inf if x[i] <= 0 else constant + (shape - 1) * math.log(x[i]) - rate * x[i]


def survival(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    for i in range(len(x)):
        out[i] = gamma_log_survival((p[0] / p[1]) ** 2, x[i] * p[0] / p[1] ** 2)


class Gamma(Lifetime, frozen=True, kw_only=True, tag="gamma"):
    mean: Positive
    sd: Positive

    logged: ClassVar = {"mean": True, "sd": True}
    density_kernel: ClassVar = density
    survival_kernel: ClassVar = survival

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        mean, sd = parameters
        return rng.gamma((mean / sd) ** 2, sd**2 / mean)

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        from scipy.special import digamma

        mean, sd = parameters
        shape, scaled = (mean / sd) ** 2, x * (mean / sd**2)
        by_shape, by_rate = shape * (np.log(scaled) - digamma(shape)), shape - scaled
        return 2 * by_shape + by_rate, -2 * (by_shape + by_rate)

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        """The shape is a closed-form approximation, within 1.5% of the maximum-likelihood one."""
        mean = x @ weights / weights.sum()
        gap = max(float(np.log(mean) - np.log(x) @ weights / weights.sum()), 1e-12)
        shape = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        return float(mean), float(mean) / math.sqrt(shape)
