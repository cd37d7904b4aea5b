"""The Weibull distribution."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.base import weighted_moments
from rtclassify.emissions.scalar import MAX_LOG, Curve, Lifetime, operands
from rtclassify.schema import Positive

MOST_SHAPE = 1000.0  # a standard deviation of about a thousandth of the scale


def density(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    shape, scale, constant = p[0], p[1], math.log(p[0] / p[1])
    for i in range(len(x)):
        log_x = math.log(x[i] / scale)
        out[i] = -math.inf if x[i] <= 0 else constant + (shape - 1) * log_x - math.exp(shape * log_x)


def survival(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    for i in range(len(x)):
        out[i] = 0.0 if x[i] <= 0 else -((x[i] / p[1]) ** p[0])


class Weibull(Lifetime, frozen=True, kw_only=True, tag="weibull"):
    shape: Positive
    scale: Positive

    logged: ClassVar = {"shape": True, "scale": True}
    spread: ClassVar = None
    density_kernel: ClassVar = density
    survival_kernel: ClassVar = survival

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        shape, scale = parameters
        return scale * rng.weibull(shape)

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        shape, scale = parameters
        power = shape * np.log(x / scale)
        excess = np.expm1(power)
        return 1 - power * excess, shape * excess

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        """Newton steps on the shape, from its moment estimate; the scale follows from the shape."""
        log_x, log_weights = np.log(x), np.log(weights / weights.sum())
        mean, sd = weighted_moments(log_x, weights)
        shape = math.pi / math.sqrt(6) / max(sd, 1 / MOST_SHAPE)
        for steps_left in (2, 1, 0):
            logs = log_weights + shape * (log_x - mean)
            tilted = np.exp(logs - logs.max())
            if steps_left:
                tilted_mean, tilted_sd = weighted_moments(log_x, tilted)
                change = (1 / shape + mean - tilted_mean) / (1 / shape**2 + tilted_sd**2)
                shape = min(max(shape + change, shape / 4), MOST_SHAPE)
        return shape, math.exp(mean + (logs.max() + math.log(tilted.sum())) / shape)

    def most_log(self, name: str) -> float:
        return math.log(MOST_SHAPE) if name == "shape" else MAX_LOG
