"""Kernels for the columns that are worked out from others: covariate terms and lagged features."""

import functools
import math
from datetime import UTC, datetime

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.clocktime import DAY_S, find_zone
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import IntMatrix, Matrix, Scratch, State, Struct, Vector

FACTOR_KINDS = ("value", "level", "sin", "cos", "spline")
VALUE, LEVEL, SINE, COSINE, SPLINE = range(5)


class Product(Struct):
    table: Scratch[Matrix]
    out: Scratch[Vector]
    factors: IntMatrix
    """Each is a kind, the column it reads, and a level, a number of cycles a day or a spline."""
    bases: Matrix
    """For each that is a spline: the low, high and count of its basis."""
    zone: Matrix
    """The times at which the offset from UTC changes, and the offsets from then on."""


@functools.cache
def zone_offsets(name: str) -> Floats:
    """From 1980 to 2100."""
    zone, week = find_zone(name), 7 * 86400

    def offset(t: int) -> float:
        shift = datetime.fromtimestamp(t, UTC).astimezone(zone).utcoffset()
        return shift.total_seconds() if shift else 0.0

    first, last = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) for year in (1980, 2100))
    changes = [(-math.inf, offset(first))]
    for high in range(first + week, last, week):
        if offset(high) != changes[-1][1]:
            low = high - week
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == changes[-1][1] else (low, middle)
            changes.append((high, offset(high)))
    return np.array(changes).T.copy()


@inlined
def day_angle(zone: Matrix, time: float) -> float:
    low, high = 0, zone.shape[1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if zone[0, middle] <= time else (low, middle)
    return float((time + zone[1, low]) % DAY_S * (2 * math.pi / DAY_S))


@inlined
def spline_at(basis: Vector, number: int, value: float) -> float:
    position = (value - basis[0]) / (basis[1] - basis[0])
    away = abs((0.0 if position < 0 else 1.0 if position > 1 else position) * (basis[2] - 3) - (number - 1))
    return 0.0 if away >= 2 else float(((2 - away) ** 3 - (4 * (1 - away) ** 3 if away < 1 else 0.0)) / 6)


def multiply_factors(p: Product, start: int, stop: int) -> None:
    for row in range(start, stop):
        product = 1.0
        for k in range(len(p.factors)):
            kind, value, number = p.factors[k, 0], p.table[p.factors[k, 1], row], p.factors[k, 2]
            if kind == VALUE:
                product *= value
            elif kind == LEVEL:
                product *= value == number
            elif kind == SPLINE:
                product *= spline_at(p.bases[k], number, value)
            else:
                angle = number * day_angle(p.zone, value)
                product *= math.sin(angle) if kind == SINE else math.cos(angle)
        p.out[row] = product


class Delay(Struct):
    source: Scratch[Vector]
    first: Scratch[Vector]
    out: Scratch[Vector]
    previous: State[float] = math.nan


def delay(d: Delay, start: int, stop: int) -> None:
    for row in range(start, stop):
        d.out[row] = math.nan if d.first[row] else d.previous
        d.previous = d.source[row]
