"""Cuts a run of samples into hops, and has signals and features computed for each.

Nothing is computed until a whole hop is there, so the arithmetic is the same however packets were cut.
"""

import math

from rtclassify.features.packet import Origin
from rtclassify.features.steps import KIND, OBSERVED, TIME, StepWriter
from rtclassify.native.lanes import copy
from rtclassify.native.structs import IntVector, Matrix, Scratch, Stages, State, Struct
from rtclassify.native.vectors import fill


class Framer(Struct):
    samples: Scratch[Matrix]
    origin: Origin
    writer: StepWriter
    rate: float
    hop: int
    lookahead: int
    """How many samples after a hop its features need."""
    lines: Scratch[Matrix]
    """Each channel's past, up to `line_start`, then the new hops."""
    line_start: int
    unused_columns: IntVector
    unroll: Stages
    signals: Stages
    """Takes a number of samples, as does `remember`."""
    features: Stages
    """Takes a number of hops."""
    remember: Stages
    clear: Stages
    partial_hop: State[Matrix]
    waiting: State[int] = 0
    run_start: State[int] = 0
    next_step: State[int] = 0
    """Negative while the lookahead fills."""


def begin_frames(framer: Framer, offset: int) -> None:
    # Blank samples in front make a hop end exactly where some step's lookahead does.
    framer.waiting = -framer.lookahead % framer.hop
    for channel in range(len(framer.partial_hop)):
        fill(framer.partial_hop[channel], math.nan)
    framer.next_step = -((framer.lookahead + framer.waiting) // framer.hop)
    framer.run_start = offset
    framer.clear.run()


def frame(framer: Framer, count: int) -> None:
    hop, table = framer.hop, framer.writer.table
    used = 0
    while framer.waiting + count - used >= hop:
        hops = min((framer.waiting + count - used) // hop, table.shape[1])
        fresh = hops * hop - framer.waiting
        for channel in range(len(framer.samples)):
            line = framer.lines[channel]
            copy(line, framer.line_start, framer.partial_hop[channel], 0, framer.waiting)
            copy(line, framer.line_start + framer.waiting, framer.samples[channel], used, fresh)
        used += fresh
        framer.waiting = 0
        framer.unroll.run()
        framer.signals.run(hops * hop)
        framer.features.run(hops)
        framer.remember.run(hops * hop)
        first = framer.next_step
        for row in range(hops):
            table[TIME, row] = framer.origin.time + (framer.run_start + (first + row) * hop) / framer.rate
            table[KIND, row] = OBSERVED
        for column in framer.unused_columns:
            fill(table[column, :hops], math.nan)
        framer.next_step += hops
        if framer.next_step > 0:
            framer.writer.publish.run(max(0, -first), hops)
    for channel in range(len(framer.samples)):
        copy(framer.partial_hop[channel], framer.waiting, framer.samples[channel], used, count - used)
    framer.waiting += count - used


class Drain(Struct):
    samples: Scratch[Matrix]
    feed: Stages
    lookahead: int


def drain(end: Drain) -> None:
    """Stand in blanks for a lookahead that will never come. A last, incomplete hop yields no step."""
    for start in range(0, end.lookahead, end.samples.shape[1]):
        count = min(end.samples.shape[1], end.lookahead - start)
        for channel in range(len(end.samples)):
            fill(end.samples[channel, :count], math.nan)
        end.feed.run(count)
