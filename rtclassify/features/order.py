"""Window statistics that depend on order: extremes and quantiles."""

import math

from rtclassify.features.windows import Windows, window
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import copy
from rtclassify.native.structs import Vector
from rtclassify.native.vectors import total


@subroutine
def select(values: Vector, rank: int) -> float:
    """The value of that rank, from 0. Reorders the values so that none after it is smaller."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot = values[(low + high) // 2]
        i, j = low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i += 1
                j -= 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return float(values[rank])


@inlined
def extremes(values: Vector) -> tuple[float, float]:
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return (math.nan, math.nan) if math.isnan(total(values)) else (low, high)


@subroutine
def quantile_of(values: Vector, q: float) -> float:
    """Interpolated as numpy and R do by default. Reorders the values."""
    position = q * (len(values) - 1)
    rank = int(position)
    below = select(values, rank)
    return (
        below if position == rank else below + (position - rank) * (extremes(values[rank + 1 :])[0] - below)
    )


@inlined
def copied_window(w: Windows, row: int) -> bool:
    """Copy a window to the work space, and say whether it is whole."""
    copy(w.work, 0, w.x, row * w.hop, w.width)
    return not math.isnan(total(w.work))


def minimum(w: Windows, rows: int) -> None:
    for row in range(rows):
        w.out[row] = extremes(window(w, w.x, row))[0]


def maximum(w: Windows, rows: int) -> None:
    for row in range(rows):
        w.out[row] = extremes(window(w, w.x, row))[1]


def value_range(w: Windows, rows: int) -> None:
    for row in range(rows):
        low, high = extremes(window(w, w.x, row))
        w.out[row] = high - low


def quantile(w: Windows, rows: int) -> None:
    for row in range(rows):
        w.out[row] = quantile_of(w.work, w.q) if copied_window(w, row) else math.nan


def interquartile_range(w: Windows, rows: int) -> None:
    for row in range(rows):
        whole = copied_window(w, row)
        w.out[row] = quantile_of(w.work, 0.75) - quantile_of(w.work, 0.25) if whole else math.nan
