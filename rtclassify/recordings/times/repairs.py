"""Stamps that are wild, missing or shared by several rows."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtclassify.blocks import Floats
from rtclassify.clocktime import DAY_S
from rtclassify.recordings.arrow import Mask
from rtclassify.recordings.times.rates import JITTER_S, stamp_changes

NEIGHBOURS = 7  # on each side; their median outvotes three wild stamps in a row
STRAY_S = 3600.0  # a first stamp this far from the rest is wild, if rows are under a second apart


def is_stray(stamps: Floats) -> bool:
    """Whether the first stamp lies far from the next few, which lie close together."""
    others = stamps[1 : 1 + NEIGHBOURS]
    return len(others) == NEIGHBOURS and bool(
        np.ptp(others) < NEIGHBOURS and abs(stamps[0] - others[0]) > STRAY_S
    )


class MidnightCounter:
    """Gives times of day their day, counting from the first. A lone wild time crosses no midnight."""

    def __init__(self) -> None:
        self._tail = np.empty(0)
        """The last two times. The second may yet prove wild."""
        self._tail_day = 0

    def days(self, clock: Floats) -> Floats:
        known, days = np.isfinite(clock), np.zeros(len(clock))
        if not known.any():
            return days
        times = np.concatenate([self._tail, clock[known]])
        around = (times[2:] - times[:-2] + DAY_S / 2) % DAY_S - DAY_S / 2
        away = (times[1:-1] - times[:-2] + DAY_S / 2) % DAY_S - DAY_S / 2
        wild = np.flatnonzero((np.abs(around) < 60) & (np.abs(away) > 60)) + 1
        wild = wild[np.diff(wild, prepend=-1) > 1]
        times[wild] = times[wild - 1]
        steps = np.diff(times, prepend=times[0])
        counted = self._tail_day + np.cumsum((steps < -DAY_S / 2).astype(int) - (steps > DAY_S - 60))
        days[known] = counted[len(self._tail) :]
        self._tail, self._tail_day = times[-2:], int(counted[-2:][0])
        return days


def find_wild(stamps: Floats, before: Floats) -> Mask:
    """Stamps that lie outside their neighbours', which agree with each other. `before` are earlier stamps."""
    wild = np.zeros(len(stamps), bool)
    stamped = np.flatnonzero(np.isfinite(stamps))
    known = stamps[stamped]
    if not len(before):
        wild[stamped[:1]] = is_stray(known)
    if not np.any(np.diff(np.concatenate([before[-1:], known])) < -JITTER_S):
        return wild
    padded = np.concatenate([np.full(NEIGHBOURS, np.nan), before, known, np.full(NEIGHBOURS, np.nan)])
    # Sorting puts NaN last, so near an end this is the median of the neighbours that there are.
    windows = np.sort(sliding_window_view(padded, NEIGHBOURS), axis=1)
    counts, each = np.isfinite(windows).sum(axis=1), np.arange(len(windows))
    lower, upper = windows[each, np.maximum(counts - 1, 0) // 2], windows[each, counts // 2]
    places = len(before) + np.arange(len(known))
    low, high = lower[places], upper[places + NEIGHBOURS + 1]
    wild[stamped] |= ~(low > high) & ((known < low - JITTER_S) | (known > high + JITTER_S))
    return wild


def spread(stamps: Floats, rate: float, follows_on: bool) -> Floats:
    """Give every row a time of its own. `follows_on` says that no gap comes before the first row.

    Rows that share a stamp fill the time until the next one, or follow each other at the rate if a gap comes
    first. A part-filled group after a gap ends at the next stamp, since the logger started within it.
    """
    starts = stamp_changes(stamps)
    counts, step = np.diff(starts, append=len(stamps)), 1 / rate
    begins = stamps[starts]
    spans = np.diff(begins, append=np.inf)
    spare = spans - counts * step
    full = (spans > 0) & (spare <= max(JITTER_S, 1.5 * step)) & (spare < spans / 2)
    spacing = np.where(full, spans / counts, step)
    if full.any():
        resolution = np.median(spans[full])
        after_gap = np.append(not follows_on, spans[:-1] > 1.5 * resolution)
        late = after_gap & ~full & (spans > 0) & (spans < 1.01 * resolution)
        begins = np.where(late, begins + spare, begins)
    group = np.repeat(np.arange(len(starts)), counts)
    rows = np.arange(starts[0], len(stamps))
    leading = begins[0] - step * np.arange(starts[0], 0, -1)
    return np.concatenate([leading, begins[group] + (rows - starts[group]) * spacing[group]])
