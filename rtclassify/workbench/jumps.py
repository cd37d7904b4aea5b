"""Places worth a look: bouts of a state, doubts, and stretches unlike the training data."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats
from rtclassify.budgets.bouts import find_bouts
from rtclassify.model.model import Model
from rtclassify.report.traces.states import StateTrack

SURE = 0.7  # a step is in doubt if no state is this likely
LEAST_DOUBT_STEPS = 2  # since one step between two bouts is often in doubt, and of no interest
ODD_STEPS, ODD_SHARE = 5, 0.005

Places = Mapping[str, Floats]
"""For each tag, a start and an end for each place."""


class Jump(NamedTuple):
    tag: str
    start: float
    end: float
    number: int
    """Counting from 1."""
    total: int


def runs(track: StateTrack, chosen: NDArray[np.bool_], least_steps: int = 1) -> Floats:
    bouts = find_bouts(track.time, chosen.astype(np.int64), track.step_s)
    own = (bouts.state == 1) & (bouts.duration_s > (least_steps - 0.5) * track.step_s)
    return np.column_stack([bouts.start[own], bouts.end[own]])


def bouts_of(tracks: Mapping[str, StateTrack], state: int) -> Places:
    return {tag: runs(own, own.state == state) for tag, own in tracks.items()}


def doubts(tracks: Mapping[str, StateTrack]) -> Places:
    unsure = {tag: own.probs.max(axis=1) < SURE for tag, own in tracks.items()}
    lasting = {tag: runs(own, unsure[tag], LEAST_DOUBT_STEPS) for tag, own in tracks.items()}
    return (
        lasting
        if any(map(len, lasting.values()))
        else {tag: runs(tracks[tag], unsure[tag]) for tag in tracks}
    )


def misfits(tracks: Mapping[str, StateTrack], model: Model) -> Places:
    """Where a station would raise its alert."""
    if not model.misfit:
        return {}
    width, threshold = max(1, round(model.misfit.window_s / model.step_s)), model.misfit.threshold
    return {tag: runs(own, running_mean(own.log_density, width) < threshold) for tag, own in tracks.items()}


def oddities(tracks: Mapping[str, StateTrack]) -> Places:
    """The moments that the model expects least."""
    means = {tag: running_mean(own.log_density, ODD_STEPS) for tag, own in tracks.items()}
    pooled = np.concatenate([np.empty(0), *means.values()])
    if not np.isfinite(pooled).any():
        return {}
    level = np.nanquantile(pooled, ODD_SHARE)
    return {tag: runs(own, means[tag] <= level) for tag, own in tracks.items()}


def running_mean(values: NDArray[np.float32], width: int) -> Floats:
    """Centred; NaN where under half of the values are known."""
    known, rows = np.isfinite(values), np.arange(len(values))
    first, stop = np.maximum(rows - width // 2, 0), np.minimum(rows + (width + 1) // 2, len(values))
    sums, counts = (np.append(0, np.cumsum(own, dtype=float)) for own in (np.where(known, values, 0), known))
    count = counts[stop] - counts[first]
    return np.asarray((sums[stop] - sums[first]) / np.where(2 * count >= width, count, np.nan))


def next_place(places: Places, tags: list[str], tag: str, time: float, back: bool) -> Jump | None:
    """The first that starts after `time`, or the last before it, through all the tags and round again."""
    found = [places.get(own, np.empty((0, 2))) for own in tags]
    every, place = np.vstack(found), tags.index(tag)
    if not len(every):
        return None
    starts = found[place][:, 0]
    own = np.searchsorted(starts, time - 1e-3) - 1 if back else np.searchsorted(starts, time + 1e-3)
    index = int(sum(map(len, found[:place])) + own) % len(every)
    owner = tags[np.searchsorted(np.cumsum(list(map(len, found))), index, "right")]
    return Jump(owner, float(every[index, 0]), float(every[index, 1]), index + 1, len(every))
