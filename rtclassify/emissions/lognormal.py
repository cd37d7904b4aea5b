"""The log-normal distribution, by the mean and standard deviation of the log."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.base import weighted_moments
from rtclassify.emissions.normal import Normal
from rtclassify.emissions.scalar import Curve, Lifetime, operands
from rtclassify.emissions.special import LOG_ROOT_TWO_PI, normal_log_survival
from rtclassify.schema import Number, Positive

LEAST_SDLOG = 1e-3


def density(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    peak = -math.log(p[1]) - LOG_ROOT_TWO_PI
    for i in range(len(x)):
        log_x = math.log(x[i])
        out[i] = -math.inf if x[i] <= 0 else peak - log_x - 0.5 * ((log_x - p[0]) / p[1]) ** 2


def survival(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    for i in range(len(x)):
        out[i] = 0.0 if x[i] <= 0 else normal_log_survival((math.log(x[i]) - p[0]) / p[1])


class LogNormal(Lifetime, frozen=True, kw_only=True, tag="lognormal"):
    meanlog: Number
    sdlog: Positive

    logged: ClassVar = {"meanlog": False, "sdlog": True}
    spread: ClassVar = "sdlog"
    density_kernel: ClassVar = density
    survival_kernel: ClassVar = survival

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        return rng.lognormal(*parameters)

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        return Normal.score(np.log(x), *parameters)

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        return weighted_moments(np.log(x), weights)

    def least_working(self, least_sd: Floats) -> Floats:
        return super().least_working(np.array([LEAST_SDLOG]))
