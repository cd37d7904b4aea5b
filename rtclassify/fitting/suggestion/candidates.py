"""The stretches that could be suggested, each as a point in a space where like movements lie together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints
from rtclassify.features.steps import FEATURES, FIRST, KIND, OBSERVED
from rtclassify.fitting.data.dataset import Dataset

Mask = NDArray[np.bool_]

MOST_CANDIDATES = 20_000
COMPONENTS = 10
CLIP_SD = 4.0
LOG_MOVEMENT = "mean_vedba_3s"


@dataclass(frozen=True)
class Stretches:
    """Runs of a dataset's steps, each from `first` up to `stop`."""

    first: Ints
    stop: Ints

    def __len__(self) -> int:
        return len(self.first)

    def take(self, index: Ints | Mask) -> "Stretches":
        return Stretches(self.first[index], self.stop[index])

    def means(self, values: Floats) -> Floats:
        """Of steps x columns, over each stretch."""
        sums = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, out=sums[1:])
        return (sums[self.stop] - sums[self.first]) / (self.stop - self.first)[:, None]

    def overlap(self, first: int, stop: int) -> Mask:
        return (self.first < stop) & (self.stop > first)


def runs_of(data: Dataset, chosen: Mask) -> Stretches:
    """The longest runs of chosen steps that no gap breaks."""
    chosen = chosen & (data.steps[KIND] == OBSERVED)
    joined = chosen & np.roll(chosen, 1) & (data.steps[FIRST] == 0)
    joined[:1] = False
    return Stretches(np.flatnonzero(chosen & ~joined), np.flatnonzero(chosen & ~np.roll(joined, -1)) + 1)


def windows_in(runs: Stretches, length: int) -> Stretches:
    """Every window of this many steps. A shorter run, such as a burst, is a window by itself."""
    counts = np.maximum(runs.stop - runs.first - length, 0) + 1
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    first = np.repeat(runs.first, counts) + within
    return Stretches(first, np.minimum(first + length, np.repeat(runs.stop, counts)))


def tiles_in(runs: Stretches, length: int) -> Stretches:
    """Windows side by side."""
    windows = windows_in(runs, length)
    run = np.searchsorted(runs.first, windows.first, "right") - 1
    return windows.take((windows.first - runs.first[run]) % length == 0)


def candidates_in(data: Dataset, free: Mask, length: int, rng: np.random.Generator) -> Stretches:
    """Scraps left between labels count only when nothing else is left."""
    windows, whole = windows_in(runs_of(data, free), length), runs_of(data, np.ones(len(data), bool))
    room = (whole.stop - whole.first)[np.searchsorted(whole.first, windows.first, "right") - 1]
    if (full := windows.stop - windows.first == np.minimum(room, length)).any():
        windows = windows.take(full)
    return windows.take(np.sort(rng.permutation(len(windows))[:MOST_CANDIDATES]))


def standardised(data: Dataset) -> Floats:
    """Steps x features, with 0 for what is missing. Outliers are held in, or they would be all the spread.

    Features of the past are left out, as they tell what came before a stretch and not what it is.
    Still steps differ by posture alone, or a coarse sensor's flicker would pass for many kinds of movement.
    """
    columns, still = [], too_still_to_measure(data)
    for feature, values in zip(data.source.sampling.features, data.steps[FEATURES:], strict=False):
        is_posture = feature.statistic == "mean" and not feature.transform
        if not is_posture and len(flicker := values[still & np.isfinite(values)]):
            values = np.where(still, np.median(flicker), values)
        if feature.align != "past" and len(known := values[np.isfinite(values)]):
            scaled = np.nan_to_num((values - known.mean()) / (known.std() or 1))
            columns.append(np.clip(scaled, -CLIP_SD, CLIP_SD).astype(np.float32))
    return np.array(columns).T


def too_still_to_measure(data: Dataset) -> Mask:
    if not data.resolution_g or LOG_MOVEMENT not in data.source.sampling.feature_names:
        return np.zeros(len(data), bool)
    return np.asarray(data.column(LOG_MOVEMENT) < np.log(data.resolution_g))


def principal_components(x: Floats) -> Floats:
    return np.asarray(x @ np.linalg.eigh(x.T @ x)[1][:, -COMPONENTS:])
