"""Small loops that many kernels need."""

import math
from typing import Any

from rtclassify.native.compiler import inlined, reduction
from rtclassify.native.lanes import LANES, lane, store
from rtclassify.native.structs import Vector


@inlined
def fill(values: Vector, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@inlined
def store_first(target: Vector, values: Any, count: int) -> None:
    if count == LANES:
        store(target, 0, values)
    else:
        for k in range(count):
            target[k] = lane(values, k)


@reduction
def total(values: Vector) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@reduction
def dot(a: Vector, b: Vector) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@inlined
def largest_at(values: Vector) -> int:
    """The index of the first largest value."""
    best = 0
    for i in range(1, len(values)):
        if values[i] > values[best]:
            best = i
    return best


@inlined
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))"""
    high, low = (a, b) if a > b else (b, a)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@inlined
def normalise_logs(values: Vector) -> float:
    """Turn log weights into probabilities, in place, and return the log of their sum.

    Weights that are all zero stay zero.
    """
    top = values[largest_at(values)]
    if top == -math.inf:
        fill(values, 0.0)
        return -math.inf
    mass = 0.0
    for i in range(len(values)):
        values[i] = math.exp(values[i] - top)
        mass += values[i]
    for i in range(len(values)):
        values[i] /= mass
    return float(top + math.log(mass))
