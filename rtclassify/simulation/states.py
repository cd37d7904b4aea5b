"""Draws a sequence of states from each kind of process."""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.inference import hierarchical
from rtclassify.model.dwell import Hazards
from rtclassify.model.processes import Conditional, Hierarchical, Markov, SemiMarkov
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.processes import as_past, dive_site

SURFACE_STEPS = 5  # between dives, whose spacing no model describes
UNDESCRIBED_DIVE_STEPS = 30
UNDESCRIBED_DEPTH_M = 10.0


class Step(NamedTuple):
    state: int
    """Among the model's own states; -1 at the surface."""
    coarse_state: int = -1
    depth: float = np.nan
    late_s: float = 0.0
    """How long after its place on the grid the step begins: a dive ends when it ends."""


class Walker:
    """One chain, moved by the covariates of the step that it moves into."""

    def __init__(self, chain: Markov, layout: Layout, table: Floats, rng: np.random.Generator) -> None:
        self.rng, self.initial = rng, np.cumsum(chain.start(layout.model.covariates)).tolist()
        terms = table[[layout.design[term] for term in chain.effects]].T
        self.cumulative = np.broadcast_to(
            chain.matrix(terms).cumsum(axis=-1), (len(terms), chain.size, chain.size)
        )

    def next(self, state: int | None, step: int) -> int:
        chances = self.initial if state is None else self.cumulative[step, state].tolist()
        return bisect.bisect_right(chances, self.rng.random() * chances[-1])


def walk(layout: Layout, table: Floats, rng: np.random.Generator, shortest_dive_s: float) -> Iterator[Step]:
    """As many steps as the table has, or more."""
    process, count = layout.model.process, table.shape[1]
    walkers = [Walker(chain, layout, table, rng) for chain in process.chains()]
    if isinstance(process, Hierarchical):
        return episodes(process, walkers, count, layout.model.step_s, shortest_dive_s)
    if isinstance(process, Conditional):
        return two_chains(walkers[0], walkers[1], count, round(process.coarse_step_s / layout.model.step_s))
    return bouts(walkers[0], count, process.hazards() if isinstance(process, SemiMarkov) else None)


def bouts(walker: Walker, count: int, hazards: list[Hazards] | None) -> Iterator[Step]:
    state, age = walker.next(None, 0), 0
    if hazards:
        occupancy = hazards[state].occupancy()
        age = walker.rng.choice(len(occupancy), p=occupancy / occupancy.sum())
    yield Step(state)
    for step in range(1, count):
        if hazards and walker.rng.random() < hazards[state].stay[age]:
            age = min(age + 1, len(hazards[state].stay) - 1)
        else:
            state, age = walker.next(state, step), 0
        yield Step(state)


def two_chains(main: Walker, sub: Walker, count: int, period: int) -> Iterator[Step]:
    state, coarse_state = sub.next(None, 0), main.next(None, 0)
    yield Step(state, coarse_state)
    for step in range(1, count):
        state = sub.next(state, step)
        coarse_state = coarse_state if step % period else main.next(coarse_state, step)
        yield Step(state, coarse_state)


def draw_dive(
    process: Hierarchical, kind: int, past: Floats, step_s: float, shortest_s: float, rng: np.random.Generator
) -> Floats:
    """Its record: drawn again while too short or too shallow to be a dive, and at last made just enough."""
    assert process.dives
    record, least = np.zeros((hierarchical.RECORD_ROWS, 1)), np.full((hierarchical.RECORD_ROWS, 1), -np.inf)
    record[hierarchical.PAST_DURATION :] = past
    rows = [hierarchical.DURATION, hierarchical.MAX_DEPTH]
    record[rows, 0] = UNDESCRIBED_DIVE_STEPS * step_s, process.dives.threshold_m + UNDESCRIBED_DEPTH_M
    least[rows, 0] = max(step_s, shortest_s), process.dives.threshold_m * 1.01
    for _ in range(100):
        for term in process.coarse_emissions:
            site = dive_site(record, term)
            site.x[:] = term.by_state[kind].draw(site, np.arange(1), rng)[0]
        if (record >= least).all():
            break
    return np.maximum(record, least)


def episodes(
    process: Hierarchical, walkers: list[Walker], count: int, step_s: float, shortest_s: float
) -> Iterator[Step]:
    step, kind, late_s, past = 0, None, 0.0, np.zeros((2, 1))
    while step < count:
        if process.dives:
            yield from [Step(-1, late_s=late_s), *[Step(-1)] * (SURFACE_STEPS - 1)]
            step += SURFACE_STEPS
        kind, state = walkers[0].next(kind, min(step, count - 1)), None
        length, depth = round((process.segment_s or 0) / step_s), np.nan
        if process.dives:
            record = draw_dive(process, kind, past, step_s, shortest_s, walkers[0].rng)
            (duration_s, depth), past = (
                record[[hierarchical.DURATION, hierarchical.MAX_DEPTH], 0],
                as_past(record),
            )
            length, late_s = int(duration_s // step_s), duration_s % step_s
        for _ in range(min(length, count - step)):
            state = walkers[1 + kind].next(state, step)
            yield Step(state, kind, depth)
            step += 1
