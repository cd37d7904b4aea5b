"""Changes the sample rate through a Kaiser-windowed sinc, which removes what the new rate would alias.

Next to a gap or the end of a run the filter is cut short and rescaled, so it never reaches across.
"""

import math

import numpy as np

from rtclassify.features.framer import Drain, drain
from rtclassify.features.packet import Receiver
from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import copy
from rtclassify.native.structs import IntVector, Matrix, Scratch, State, Struct, Vector, stage
from rtclassify.native.vectors import dot, fill

HALF_WIDTH = 10  # periods of the lower rate
CUTOFF = 0.85  # of the lower Nyquist frequency, so that the stop band starts about there
KAISER_BETA = 6.0
PHASES = 64  # filters between two input samples; weights are interpolated between them


def half_width(ratio: float) -> int:
    """Input samples on each side of an output sample."""
    return math.ceil(HALF_WIDTH * max(1.0, ratio))


class Resampler(Struct):
    samples: Scratch[Matrix]
    receiver: Receiver
    ratio: float
    """Input samples for each output sample."""
    filters: Matrix
    nearest: IntVector
    """1 for channels that must not be blended, such as categories."""
    weights: Scratch[Vector]
    line: Scratch[Matrix]
    """The recent samples followed by the new ones."""
    recent: State[Matrix]
    taken: State[int] = 0
    made: State[int] = 0


def resampled(receiver: Receiver, ratio: float, nearest: list[bool]) -> Receiver:
    half, (channels, capacity) = half_width(ratio), receiver.samples.shape
    distance = np.arange(1 - half, half + 1) - np.linspace(0, 1, PHASES + 1)[:, None]
    taper = np.i0(KAISER_BETA * np.sqrt(np.clip(1 - (distance / half) ** 2, 0, 1)))
    filters = np.sinc(distance * CUTOFF / max(1.0, ratio)) * taper
    capacity = max(capacity, half)
    resampler = Resampler(
        samples=np.empty((channels, capacity)),
        receiver=receiver,
        ratio=ratio,
        filters=filters / filters.sum(axis=1, keepdims=True),
        nearest=np.array(nearest, np.int64),
        weights=np.empty(2 * half),
        line=np.empty((channels, 2 * half + capacity)),
        recent=np.full((channels, 2 * half), np.nan),
    )
    feed = stage(resample, resampler)
    return Receiver(
        samples=resampler.samples,
        begin=stage(begin_resampling, resampler),
        feed=feed,
        end=stage(drain, Drain(samples=resampler.samples, feed=feed, lookahead=half)) + receiver.end,
    )


def begin_resampling(resampler: Resampler) -> None:
    for channel in range(len(resampler.recent)):
        fill(resampler.recent[channel], math.nan)
    resampler.taken = 0
    resampler.made = 0
    resampler.receiver.begin.run(0)


@inlined
def cut_short(values: Vector, weights: Vector, centre: int) -> float:
    if math.isnan(values[centre]):
        return math.nan
    low, high = centre, centre + 1
    while low > 0 and not math.isnan(values[low - 1]):
        low -= 1
    while high < len(values) and not math.isnan(values[high]):
        high += 1
    weighted = mass = 0.0
    for i in range(low, high):
        weighted += values[i] * weights[i]
        mass += weights[i]
    return weighted / mass


def resample(resampler: Resampler, count: int) -> None:
    line, weights, out = resampler.line, resampler.weights, resampler.receiver.samples
    width = len(weights)
    half = width // 2
    for channel in range(len(line)):
        copy(line[channel], 0, resampler.recent[channel], 0, width)
        copy(line[channel], width, resampler.samples[channel], 0, count)
        copy(resampler.recent[channel], 0, line[channel], count, width)
    line_start = resampler.taken - width
    resampler.taken += count
    ready = 0
    while True:
        position = resampler.made * resampler.ratio + 1e-7
        before = int(position)
        if before + half >= resampler.taken:
            break
        fine = max(0.0, position - before - 1e-7) * PHASES
        lower, upper, mix = resampler.filters[int(fine)], resampler.filters[int(fine) + 1], fine - int(fine)
        for i in range(width):
            weights[i] = lower[i] + mix * (upper[i] - lower[i])
        first = before - half + 1 - line_start
        for channel in range(len(line)):
            values = line[channel, first : first + width]
            value = values[half - 1] if resampler.nearest[channel] else dot(values, weights)
            if math.isnan(value) and not resampler.nearest[channel]:
                value = cut_short(values, weights, half - 1)
            out[channel, ready] = value
        resampler.made += 1
        ready += 1
        if ready == out.shape[1]:
            resampler.receiver.feed.run(ready)
            ready = 0
    resampler.receiver.feed.run(ready)
