"""Holds slow channels between their readings, and applies a tag's calibration."""

import math

from rtclassify.native.compiler import inlined
from rtclassify.native.structs import Cube, IntMatrix, IntVector, Matrix, Scratch, State, Struct, Vector
from rtclassify.native.vectors import fill


class Hold(Struct):
    samples: Scratch[Matrix]
    channels: IntVector
    limit: int
    """How many samples a reading stands for."""
    held: State[Vector]
    age: State[IntVector]


def hold(slow: Hold, count: int) -> None:
    for k in range(len(slow.channels)):
        values, held, age = slow.samples[slow.channels[k]], slow.held[k], slow.age[k]
        for i in range(count):
            if math.isnan(values[i]):
                age += 1
                if age <= slow.limit:
                    values[i] = held
            else:
                held, age = values[i], 0
        slow.held[k], slow.age[k] = held, age


def forget(slow: Hold) -> None:
    fill(slow.held, math.nan)


class Corrections(Struct):
    samples: Scratch[Matrix]
    sensors: IntMatrix
    """The three channels of accelerometer, magnetometer and gyro; -1 for a sensor that is not read."""
    depth: int
    maps: State[Cube]
    depth_offset: State[float] = 0.0
    active: State[int] = 0


@inlined
def part(weight: float, reading: float) -> float:
    """One axis's NaN stays out of those that it has no part in."""
    return weight * reading if weight else 0.0


def calibrate(tag: Corrections, count: int) -> None:
    if not tag.active:
        return
    for sensor in range(len(tag.sensors)):
        channels, affine = tag.sensors[sensor], tag.maps[sensor]
        if channels[0] >= 0:
            for i in range(count):
                x, y, z = (
                    tag.samples[channels[0], i],
                    tag.samples[channels[1], i],
                    tag.samples[channels[2], i],
                )
                for axis in range(3):
                    row = affine[axis]
                    tag.samples[channels[axis], i] = (
                        part(row[0], x) + part(row[1], y) + part(row[2], z) + row[3]
                    )
    if tag.depth >= 0:
        for i in range(count):
            tag.samples[tag.depth, i] -= tag.depth_offset
