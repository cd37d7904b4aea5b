"""Typical stretches of each state, by which to recognise it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtclassify.report.traces.states import StateTrack

LENGTH_S, LEAST_STEPS = 8.0, 4


class Example(NamedTuple):
    tag: str
    start: float
    end: float


def typical_examples(tracks: Mapping[str, StateTrack], state: int, count: int) -> list[Example]:
    """The middles of bouts, from the longer and surer half of the state's time, spread evenly through it."""
    tags, found = list(tracks), []
    for place, track in enumerate(tracks.values()):
        own = track.bouts.state == state
        starts, ends = track.bouts.start[own], track.bouts.end[own]
        lengths = np.minimum(ends - starts, max(LENGTH_S, LEAST_STEPS * track.step_s))
        pieces = np.floor((ends - starts) / lengths + 1e-6).astype(np.int64)
        spare_steps = np.floor((ends - starts - pieces * lengths) / track.step_s / 2)
        within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        lengths = np.repeat(lengths, pieces)
        starts = np.repeat(starts + spare_steps * track.step_s, pieces) + within * lengths
        first, stop = np.searchsorted(track.time, np.array([starts, starts + lengths]) - track.step_s / 2)
        sums = np.append(0, np.cumsum(track.probs[:, state], dtype=np.float64))
        merit = np.round(sums[stop] - sums[first], 1)
        found.append(np.column_stack([np.full(len(starts), place), starts, starts + lengths, merit]))
    pool = np.vstack([np.empty((0, 4)), *found])
    if len(pool) > count:
        pool = pool[pool[:, 3] >= np.sort(pool[:, 3])[-max(count, len(pool) // 2)]]
        pool = pool[((np.arange(count) + 0.5) * len(pool) / count).astype(int)]
    return [Example(tags[int(place)], start, end) for place, start, end, _ in pool.tolist()]
