"""Stamps that are wild, missing or shared by several rows."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtclassify.blocks import Floats
from rtclassify.recordings.arrow import Mask
from rtclassify.recordings.rates import JITTER_S, stamp_changes

NEIGHBOURS = 7  # on each side; their median outvotes three wild stamps in a row


def find_wild(stamps: Floats, before: Floats) -> Mask:
    """Stamps that lie outside their neighbours', which agree with each other. `before` are earlier stamps."""
    wild = np.zeros(len(stamps), bool)
    stamped = np.flatnonzero(np.isfinite(stamps))
    known = stamps[stamped]
    if not np.any(np.diff(np.concatenate([before[-1:], known])) < -JITTER_S):
        return wild
    padded = np.concatenate([np.full(NEIGHBOURS, np.nan), before, known, np.full(NEIGHBOURS, np.nan)])
    # Sorting puts NaN last, so near an end this is the median of the neighbours that there are.
    windows = np.sort(sliding_window_view(padded, NEIGHBOURS), axis=1)
    counts, each = np.isfinite(windows).sum(axis=1), np.arange(len(windows))
    lower, upper = windows[each, np.maximum(counts - 1, 0) // 2], windows[each, counts // 2]
    places = len(before) + np.arange(len(known))
    low, high = lower[places], upper[places + NEIGHBOURS + 1]
    wild[stamped] = ~(low > high) & ((known < low - JITTER_S) | (known > high + JITTER_S))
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
