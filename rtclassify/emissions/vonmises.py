"""The von Mises distribution, for angles in radians."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats
from rtclassify.emissions.scalar import Curve, Scalar, operands
from rtclassify.emissions.special import log_scaled_bessel
from rtclassify.native.compiler import subroutine
from rtclassify.schema import Number

TURN = 2 * math.pi
MOST_CONCENTRATION = 1e6


def density(curve: Curve, start: int, stop: int) -> None:
    x, out, p = operands(curve, start, stop)
    peak = -math.log(TURN) - log_scaled_bessel(p[1])
    for i in range(len(x)):
        out[i] = peak - 2 * p[1] * math.sin((x[i] - p[0]) / 2) ** 2


@subroutine
def integral(angle: float, concentration: float) -> float:
    """Of the density, from its mean to the angle: its Fourier series, summed from the far end."""
    ratio = series = 0.0
    for n in range(int(20 + 9 * math.sqrt(min(concentration, MOST_CONCENTRATION))), 0, -1):
        ratio = 1 / (2 * n / concentration + ratio)  # I_n / I_(n-1)
        series = ratio * (math.sin(n * angle) / n + series)
    return (angle + 2 * series) / TURN


def cdf(curve: Curve, start: int, stop: int) -> None:
    """Counted from -pi."""
    x, out, p = operands(curve, start, stop)
    origin = integral(-math.pi - p[0], p[1])
    for i in range(len(x)):
        out[i] = integral((x[i] + math.pi) % TURN - math.pi - p[0], p[1]) - origin


class VonMises(Scalar, frozen=True, kw_only=True, tag="vonmises"):
    mean: Number
    concentration: Annotated[float, Meta(ge=1e-100, le=MOST_CONCENTRATION)]

    logged: ClassVar = {"mean": False, "concentration": True}
    spread: ClassVar = None
    density_kernel: ClassVar = density
    cdf_kernel: ClassVar = cdf

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        return rng.vonmises(*parameters)

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        from scipy.special import i0e, i1e

        mean, concentration = parameters
        expected = i1e(concentration) / i0e(concentration)
        return concentration * np.sin(x - mean), concentration * (np.cos(x - mean) - expected)

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        resultant = np.exp(1j * x) @ weights / weights.sum()
        length = min(float(abs(resultant)), 1 - 1e-9)
        return float(np.angle(resultant)), length * (2 - length**2) / (1 - length**2)

    def most_log(self, name: str) -> float:
        return math.log(MOST_CONCENTRATION / 2)
