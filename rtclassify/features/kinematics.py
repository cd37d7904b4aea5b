"""Signals that are a formula of other signals at the same instant."""

import math

from rtclassify.native.structs import Scratch, Struct, Vector


class Formula(Struct):
    """Up to three inputs; a formula of fewer ignores the rest."""

    x: Scratch[Vector]
    y: Scratch[Vector]
    z: Scratch[Vector]
    out: Scratch[Vector]
    rate: float


def difference(f: Formula, count: int) -> None:
    x, y, out = f.x, f.y, f.out
    for i in range(count):
        out[i] = x[i] - y[i]


def rate_of_change(f: Formula, count: int) -> None:
    """Per second. The input starts one sample early; the first sample of a run has not changed."""
    before, now, out = f.x, f.x[1:], f.out
    for i in range(count):
        out[i] = (now[i] - (now[i] if math.isnan(before[i]) else before[i])) * f.rate


def absolute_sum(f: Formula, count: int) -> None:
    x, y, z, out = f.x, f.y, f.z, f.out
    for i in range(count):
        out[i] = abs(x[i]) + abs(y[i]) + abs(z[i])


def length(f: Formula, count: int) -> None:
    x, y, z, out = f.x, f.y, f.z, f.out
    for i in range(count):
        out[i] = math.sqrt(x[i] * x[i] + y[i] * y[i] + z[i] * z[i])


def distance_from_one(f: Formula, count: int) -> None:
    x, out = f.x, f.out
    for i in range(count):
        out[i] = abs(x[i] - 1)


def elevation(f: Formula, count: int) -> None:
    """asin(x / length), and 0 for a vector of no length."""
    x, y, z, out = f.x, f.y, f.z, f.out
    for i in range(count):
        sine = x[i] / math.sqrt(x[i] * x[i] + y[i] * y[i] + z[i] * z[i] + 1e-300)
        out[i] = 1.0 if sine > 1 else -1.0 if sine < -1 else sine
    for i in range(count):
        out[i] = math.asin(out[i])


def angle(f: Formula, count: int) -> None:
    for i in range(count):
        f.out[i] = math.atan2(f.y[i], f.x[i])


class Compass(Struct):
    up: Formula
    """Static acceleration; its `out` takes the result."""
    field: Formula


def northward(compass: Compass, count: int) -> None:
    """The field along the level direction in which the animal points: the heading's cosine, scaled."""
    ux, uy, uz, out = compass.up.x, compass.up.y, compass.up.z, compass.up.out
    mx, my, mz = compass.field.x, compass.field.y, compass.field.z
    for i in range(count):
        vertical = (mx[i] * ux[i] + my[i] * uy[i] + mz[i] * uz[i]) / (ux[i] ** 2 + uy[i] ** 2 + uz[i] ** 2)
        out[i] = mx[i] - vertical * ux[i]


def eastward(compass: Compass, count: int) -> None:
    """The field along the level direction to the animal's left: the heading's sine, scaled alike."""
    ux, uy, uz, out = compass.up.x, compass.up.y, compass.up.z, compass.up.out
    my, mz = compass.field.y, compass.field.z
    for i in range(count):
        out[i] = (mz[i] * uy[i] - my[i] * uz[i]) / math.sqrt(ux[i] ** 2 + uy[i] ** 2 + uz[i] ** 2)
