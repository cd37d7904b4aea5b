"""Measures of rest and of its daily rhythm. docs/splines.md defines them."""

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints

SPIKE_S = 120.0  # a device that lies on a table still counts the odd knock
SLOTS = 288  # of the day: five minutes each


def runs_of(flags: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Where each run of true starts and stops."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def unworn(activity: Floats, series: Ints, step_s: float, least_s: float) -> NDArray[np.bool_]:
    """Zeros for `least_s` or more. A spike counts as zeros if a third of that lies on either side of it."""
    breaks = np.flatnonzero(np.diff(series)) + 1
    result = np.zeros(len(activity), bool)
    for own, out in zip(np.split(activity == 0, breaks), np.split(result, breaks), strict=True):
        starts, stops = runs_of(own)
        is_long = (stops - starts) * step_s >= least_s / 3
        for k in np.flatnonzero(is_long[:-1] & is_long[1:] & ((starts[1:] - stops[:-1]) * step_s <= SPIKE_S)):
            own[stops[k] : starts[k + 1]] = True
        for start, stop in zip(*runs_of(own), strict=True):
            out[start:stop] = (stop - start) * step_s >= least_s
    return result


def dichotomy_index(activity: Floats, at_rest: NDArray[np.bool_]) -> float:
    """I<O: the share of steps at rest with less activity than the median of the other steps."""
    inside, outside = (activity[chosen & ~np.isnan(activity)] for chosen in (at_rest, ~at_rest))
    return float((inside < np.median(outside)).mean()) if len(inside) and len(outside) else np.nan


def day_profile(day_share: Floats, rest: Floats) -> Floats:
    """The mean probability of rest in each slot of the day; NaN for a slot that was never seen."""
    slots = np.minimum(day_share * SLOTS, SLOTS - 1).astype(np.int64)
    with np.errstate(invalid="ignore"):
        return np.bincount(slots, rest, SLOTS) / np.bincount(slots, minlength=SLOTS)


def rest_centre(profile: Floats) -> float:
    """The circular mean of the times of rest, as a share of the day."""
    return float(np.angle(profile @ np.exp(2j * np.pi * (np.arange(SLOTS) + 0.5) / SLOTS)) / (2 * np.pi) % 1)


def rhythm_index(profile: Floats) -> float:
    """1 if all rest comes in one spell at the same time every day, and 0 if it is as likely at any time."""
    share = profile.mean()
    if not 0 < share < 1:
        return np.nan
    away = np.abs(((np.arange(SLOTS) + 0.5) / SLOTS - rest_centre(profile) + 0.5) % 1 - 0.5)
    inside = np.clip((share / 2 - away) * SLOTS + 0.5, 0, 1)
    return float((np.average(profile, weights=inside) - share) / (1 - share))
