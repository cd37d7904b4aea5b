"""The rhythms in a stretch of acceleration."""

from typing import NamedTuple

import numpy as np

from rtclassify.blocks import ACCELERATION, Floats
from rtclassify.report.traces.track import GAP_SAMPLES, Track

SEGMENT_S, LEAST_ROWS, MOST_ROWS = 8.0, 16, 1024
MOST_SEGMENTS = 16


class Spectrum(NamedTuple):
    hertz: Floats
    density: dict[str, Floats]
    """In g²/Hz, for each axis."""
    sampled: bool
    """Whether it is of segments spread over the stretch, which is too long to use whole."""


def spectrum(track: Track, start: float, end: float) -> Spectrum | None:
    """Welch's method. None if the stretch has too few samples in a row."""
    rows = int(np.clip(SEGMENT_S * track.rate, 4 * LEAST_ROWS, MOST_ROWS))
    short_s = min(end - start, max((end - start) / 2, 4 * LEAST_ROWS / track.rate))  # halves, to average
    segment_s = min(rows / track.rate, short_s)
    wanted = int(np.ceil(2 * (end - start) / segment_s)) - 1
    starts = np.linspace(start, end - segment_s, min(wanted, MOST_SEGMENTS))
    for gap_start, gap_end in track.envelope(start, end, 20 * MOST_SEGMENTS).gaps:
        starts[(starts >= gap_start) & (starts < gap_end)] = gap_end
    densities: dict[str, list[Floats]] = {}
    for first in np.unique(starts[starts < end]):
        for name, trace in track.samples(first, min(first + segment_s, end)).items():
            if name in ACCELERATION:
                pieces = np.split(
                    trace.mean, np.flatnonzero(np.diff(trace.time) > GAP_SAMPLES / track.rate) + 1
                )
                if len(values := max(pieces, key=len)[:rows]) >= LEAST_ROWS:
                    densities.setdefault(name, []).append(periodogram(values, rows, track.rate))
    means = {name: np.mean(own, axis=0) for name, own in densities.items()}
    return (
        Spectrum(np.arange(rows // 2 + 1.0) * (track.rate / rows), means, wanted > 2 * MOST_SEGMENTS)
        if means
        else None
    )


def periodogram(values: Floats, rows: int, rate: float) -> Floats:
    taper = np.hanning(len(values))
    return 2 * np.abs(np.fft.rfft((values - values.mean()) * taper, rows)) ** 2 / (rate * (taper**2).sum())
