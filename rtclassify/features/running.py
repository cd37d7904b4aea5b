"""Centred running mean and median. Beside a gap or the end of a run they use their own side's samples."""

import math

from rtclassify.features.order import quantile_of
from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import copy
from rtclassify.native.structs import Scratch, Struct, Vector
from rtclassify.native.vectors import fill, total

SUMMED_DIRECTLY = 8  # up to this width, adding shifted copies beats a running sum
RANKED_DIRECTLY = 21  # and comparing every pair beats selection


class Running(Struct):
    values: Scratch[Vector]
    """values[i : i + width] is the window of out[i]."""
    out: Scratch[Vector]
    work: Scratch[Vector]
    width: int
    hop: int


@inlined
def unbroken_part(window: Vector) -> tuple[int, int]:
    """The start and stop of the stretch without NaN around the window's centre; empty if that is NaN."""
    low = high = len(window) // 2
    if not math.isnan(window[low]):
        while low > 0 and not math.isnan(window[low - 1]):
            low -= 1
        while high < len(window) and not math.isnan(window[high]):
            high += 1
    return low, high


def running_mean(running: Running, count: int) -> None:
    values, out, width = running.values, running.out[:count], running.width
    if width <= SUMMED_DIRECTLY:
        copy(out, 0, values, 0, count)
        for shift in range(1, width):
            shifted = values[shift:]
            for i in range(count):
                out[i] += shifted[i]
    else:
        # The sum starts afresh each hop, so rounding cannot build up and a spike leaves no trace.
        for start in range(0, count, running.hop):
            leaving, entering, sums = values[start:], values[start + width :], out[start + 1 :]
            out[start] = window_sum = total(leaving[:width])
            for i in range(running.hop - 1):
                window_sum += entering[i] - leaving[i]
                sums[i] = window_sum
    blanks = 0
    scale = 1 / width
    for i in range(count):
        blanks += math.isnan(out[i])
        out[i] *= scale
    if blanks:
        for i in range(count):
            if math.isnan(out[i]):
                low, high = unbroken_part(values[i : i + width])
                out[i] = total(values[i + low : i + high]) / (high - low)


@inlined
def median_by_ranks(running: Running, count: int) -> None:
    """The largest value of each window with at most half the window below it. It vectorises."""
    out, below, half = running.out[:count], running.work, running.width // 2
    fill(out, -math.inf)
    for candidate in range(running.width):
        own = running.values[candidate:]
        fill(below[:count], 0.0)
        for other in range(running.width):
            others = running.values[other:]
            for i in range(count):
                below[i] += 1.0 if others[i] < own[i] else 0.0
        for i in range(count):
            wins = ((below[i] <= half) & (own[i] > out[i])) | math.isnan(own[i])
            out[i] = own[i] if wins else out[i]


def running_median(running: Running, count: int) -> None:
    ranked = running.width <= RANKED_DIRECTLY
    if ranked:
        median_by_ranks(running, count)
    for i in range(count):
        if not ranked or math.isnan(running.out[i]):
            low, high = unbroken_part(running.values[i : i + running.width])
            copy(running.work, 0, running.values, i + low, high - low)
            running.out[i] = quantile_of(running.work[: high - low], 0.5) if high > low else math.nan
