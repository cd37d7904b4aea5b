"""A short cut for the commonest distribution: one pass over the data gives a normal's estimate and slope."""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.normal import Normal
from rtclassify.native.compiler import reduction
from rtclassify.native.program import InPlace
from rtclassify.native.structs import Scratch, Struct, Vector, stage


class Moments(Struct):
    x: Vector
    weights: Vector
    centre: float
    sums: Scratch[Vector]


@reduction
def weighted_sums(x: Vector, weights: Vector, centre: float) -> tuple[float, float, float]:
    mass = first = second = 0.0
    for i in range(len(x)):
        seen = not math.isnan(x[i])
        weight, deviation = weights[i] if seen else 0.0, x[i] - centre if seen else 0.0
        mass += weight
        first += weight * deviation
        second += weight * deviation * deviation
    return mass, first, second


def add_moments(m: Moments) -> None:
    m.sums[0], m.sums[1], m.sums[2] = weighted_sums(m.x, m.weights, m.centre)


def sums_about_mean(normal: Normal, x: Floats, weights: Floats) -> Floats:
    sums = np.empty(3)
    InPlace(stage(add_moments, Moments(x=x, weights=weights, centre=normal.mean, sums=sums)))()
    return sums


def is_plain_normal(distribution: object) -> bool:
    return isinstance(distribution, Normal) and not distribution.effects


def normal_estimate(normal: Normal, x: Floats, weights: Floats, least_sd: float) -> Normal:
    mass, first, second = sums_about_mean(normal, x, weights).tolist()
    if not mass > 1e-8:
        return normal
    variance = max(second / mass - (first / mass) ** 2, least_sd**2)
    return Normal(mean=normal.mean + first / mass, sd=math.sqrt(variance))


def normal_slope(normal: Normal, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The gradient and the curvature, by the mean and the log of the standard deviation."""
    mass, first, second = sums_about_mean(normal, x, weights)
    precision = normal.sd**-2
    return np.array([first * precision, second * precision - mass]), mass * np.array([precision, 2])
