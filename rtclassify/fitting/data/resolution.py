"""An accelerometer's resolution, and the floors that it sets under the logs of features.

A still animal's tag may repeat one reading for seconds, or flicker by one count. Neither says more than that
the movement was too small to measure, yet their logs lie so far apart that a fit would spend a state on each.
"""

from collections.abc import Iterable

import numpy as np

from rtclassify.blocks import ACCELERATION, Block
from rtclassify.features.calibration import Calibration
from rtclassify.features.source import Source
from rtclassify.features.steps import FEATURES
from rtclassify.pipeline.extraction import open_stream

ROWS = 50_000  # of each recording that are looked at
LEAST_CHANGES = 20
NOISE_STEPS = 60


class Resolution:
    """Watches a recording's blocks for the least step between one reading and the next."""

    def __init__(self) -> None:
        self.changes: list[np.ndarray] = []
        self.rows = 0

    def add(self, block: Block) -> None:
        if self.rows < ROWS and all(name in block.channels for name in ACCELERATION):
            columns = [block.channels.index(name) for name in ACCELERATION]
            changes = np.abs(np.diff(block.samples[:ROWS, columns], axis=0))
            self.changes.append(changes[changes > 1e-9])
            self.rows += len(self.changes[-1]) // len(columns)  # a tag that lies still teaches nothing

    @property
    def step_g(self) -> float | None:
        """A low quantile rather than the least, which one interpolated reading would set."""
        changes = np.concatenate([np.empty(0), *self.changes])
        return float(np.quantile(changes, 0.01, method="lower")) if len(changes) >= LEAST_CHANGES else None


def coarsest(steps_g: Iterable[float | None], calibration: Calibration | None) -> float | None:
    gain = float(np.abs(calibration.gain).mean()) if calibration else 1.0
    return max((gain * step for step in steps_g if step), default=None)


def noise_levels(source: Source, step_g: float) -> dict[str, float]:
    """What each feature typically is for a level animal whose only movement is the error of rounding."""
    sampling, rate = source.sampling, source.rate
    assert rate
    longest_s = max(each.window_s or 0 for each in sampling.features)
    rows = round(rate * (NOISE_STEPS * sampling.hop_s + 2 * longest_s))
    samples = np.random.default_rng(0).uniform(-step_g / 2, step_g / 2, (rows, 3)) + np.array([0, 0, 1])
    steady = Source(sampling=type(sampling)(**sampling.sampling_fields(burst_interval_s=None)), rate=rate)
    block = Block(tag="", channels=ACCELERATION, samples=samples, t=0.0, rate=rate)
    table = open_stream(steady, (), block).push_block(block).T
    return {
        name: round(float(np.median(seen)), 2)
        for name, values in zip(sampling.feature_names, table[FEATURES:], strict=False)
        if len(seen := values[np.isfinite(values)])
    }
