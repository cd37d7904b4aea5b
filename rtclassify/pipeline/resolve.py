"""Gives every step a value of every covariate, in the order of `covariates/sources.py`."""

import math
from collections.abc import Sequence

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.features.steps import TIME
from rtclassify.native.compiler import inlined
from rtclassify.native.lowering import vector_at
from rtclassify.native.structs import IntVector, Lent, Matrix, Scratch, State, Struct, Vector


class Resolver(Struct):
    table: Scratch[Matrix]
    first_column: int
    max_age_s: Vector
    series: Lent[IntVector]
    """The address of each covariate's `CovariateSeries.buffer`, or 0."""
    fallback: State[Vector]
    held: State[Vector]
    held_at: State[Vector]


def new_resolver(table: Floats, first_column: int, max_age_s: Sequence[float]) -> Resolver:
    return Resolver(
        table=table,
        first_column=first_column,
        max_age_s=np.array(max_age_s, np.float64),
        series=np.empty(0, np.int64),
        fallback=np.full(len(max_age_s), np.nan),
        held=np.full(len(max_age_s), np.nan),
        held_at=np.full(len(max_age_s), -np.inf),
    )


@inlined
def latest_reading(address: int, time: float, max_age_s: float) -> float:
    count = int(vector_at(address, 1)[0])
    readings = vector_at(address + 8, 2 * count)
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if readings[2 * middle] <= time + 1e-6 else (low, middle)
    return float(readings[2 * low - 1]) if low and time - readings[2 * low - 2] <= max_age_s else math.nan


def resolve(r: Resolver, start: int, stop: int) -> None:
    for k in range(len(r.fallback)):
        values = r.table[r.first_column + k]
        for row in range(start, stop):
            time = r.table[TIME, row]
            if not math.isnan(values[row]):
                r.held[k], r.held_at[k] = values[row], time
            elif time - r.held_at[k] <= r.max_age_s[k]:
                values[row] = r.held[k]
            elif r.series[k]:
                values[row] = latest_reading(r.series[k], time, r.max_age_s[k])
            if math.isnan(values[row]):
                values[row] = r.fallback[k]
