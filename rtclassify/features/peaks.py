"""The dominant and the highest peak frequency of a window, `df` and `hf` of Conners et al.

The amplitude spectrum, without the mean, is smoothed by a Gaussian window 1 Hz wide. Its peaks are taken
tallest first, at least 1.5 Hz apart, while they exceed the spectrum's mean by half its SD. If none does, the
spectrum's maximum stands in. The spectrum counts as zero beyond its ends, so that a slow beat stays a peak.
"""

import math
from collections.abc import Callable

import numpy as np

from rtclassify.features.fft import Fft, plan_fft, run_fft
from rtclassify.features.moments import average, co_moment
from rtclassify.features.windows import Built, Site, Windows, window, windows_at
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import Scratch, Struct, Vector, stage
from rtclassify.native.vectors import fill, largest_at

SMOOTHING_HZ = 1.0
SEPARATION_HZ = 1.5


class Peaks(Struct):
    windows: Windows
    fft: Fft
    wants_highest: int
    bin_hz: float
    bell: Vector
    amplitudes: Scratch[Vector]
    """With half a bell of zeros at each end."""
    smooth: Scratch[Vector]
    heights: Scratch[Vector]


def peak_frequency(highest: bool) -> Callable[[Site], Built]:
    def build(site: Site) -> Built:
        bin_hz, bins = site.rate / site.width, site.width // 2
        half = int(SMOOTHING_HZ / bin_hz / 2 + 1e-9)
        bell = np.exp(-0.5 * (np.arange(-half, half + 1) * bin_hz / (SMOOTHING_HZ / 5)) ** 2)
        peaks = Peaks(
            windows=windows_at(site),
            fft=plan_fft(site.width),
            wants_highest=highest,
            bin_hz=bin_hz,
            bell=bell,
            amplitudes=np.empty(bins + 2 * half),
            smooth=np.empty(bins),
            heights=np.empty(bins),
        )
        return Built(stage(find_peaks, peaks))

    return build


@inlined
def smooth_spectrum(peaks: Peaks, values: Vector, centre: float) -> None:
    real, smooth, half = peaks.fft.buffers[0, 0], peaks.smooth, len(peaks.bell) // 2
    for i in range(len(values)):
        real[i] = values[i] - centre
    fill(peaks.fft.buffers[0, 1], 0.0)
    spectrum = peaks.fft.buffers[run_fft(peaks.fft)]
    fill(peaks.amplitudes, 0.0)
    for k in range(len(smooth)):
        peaks.amplitudes[half + k] = math.sqrt(spectrum[0, k + 1] ** 2 + spectrum[1, k + 1] ** 2)
    fill(smooth, 0.0)
    for shift in range(len(peaks.bell)):
        shifted, weight = peaks.amplitudes[shift:], peaks.bell[shift]
        for k in range(len(smooth)):
            smooth[k] += weight * shifted[k]


@inlined
def chosen_bin(peaks: Peaks) -> int:
    smooth, heights = peaks.smooth, peaks.heights
    centre = average(smooth)
    bar = centre + 0.5 * math.sqrt(co_moment(smooth, centre, smooth, centre) / (len(smooth) - 1))
    fill(heights, 0.0)
    for k in range(1, len(smooth) - 1):
        if smooth[k] > bar and smooth[k] > smooth[k - 1] and smooth[k] >= smooth[k + 1]:
            heights[k] = smooth[k]
    chosen = tallest = largest_at(heights)
    if heights[tallest] == 0:
        return largest_at(smooth)
    reach = math.ceil(SEPARATION_HZ / peaks.bin_hz - 1e-9)
    while peaks.wants_highest and heights[tallest] > 0:
        chosen = max(chosen, tallest)
        fill(heights[max(0, tallest - reach + 1) : tallest + reach], 0.0)
        tallest = largest_at(heights)
    return chosen


def find_peaks(peaks: Peaks, rows: int) -> None:
    w = peaks.windows
    for row in range(rows):
        values = window(w, w.x, row)
        centre = average(values)
        if math.isfinite(centre):
            smooth_spectrum(peaks, values, centre)
            w.out[row] = (chosen_bin(peaks) + 1) * peaks.bin_hz
        else:
            w.out[row] = math.nan
