"""Random draws within kernels. numba keeps a generator for each thread, which every run seeds afresh."""

import math
import random

from rtclassify.native.compiler import subroutine
from rtclassify.native.structs import Vector


@subroutine
def accepts(log_ratio: float) -> bool:
    """Metropolis and Hastings' rule. NaN is refused."""
    return log_ratio >= 0 or random.random() < math.exp(log_ratio)


@subroutine
def normal() -> float:
    return random.gauss(0.0, 1.0)


@subroutine
def log_gamma_draw(shape: float) -> float:
    """The log of a gamma variate, which for a small shape would itself underflow."""
    return math.log(random.gammavariate(shape + 1.0, 1.0)) + math.log(1.0 - random.random()) / shape


@subroutine
def draw_shares(counts: Vector, out: Vector) -> None:
    """From the posterior of a flat Dirichlet prior. The two arrays may be one."""
    mass = 0.0
    for k in range(len(counts)):
        out[k] = random.gammavariate(counts[k] + 1.0, 1.0)
        mass += out[k]
    for k in range(len(counts)):
        out[k] /= mass
