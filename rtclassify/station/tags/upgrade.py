"""Giving a tag that version 1 stored what that version did not keep: a ledger, and its gaps."""

import math
from collections.abc import Iterable

from rtclassify.station.clocks.holes import Hole
from rtclassify.station.tags.state import TagState


def is_of_version_1(state: TagState) -> bool:
    return state.packets > 0 and not state.ledger.received


def upgrade(state: TagState, bouts: Iterable[tuple[float, float]]) -> None:
    """`bouts` are the start and end of the tag's latest closed ones."""
    clock, order = state.clock, state.clock.order
    state.ledger.used = clock.rows_placed
    state.ledger.received = clock.rows_placed + clock.rows_waiting
    if clock.last_end is None:
        return
    if clock.fit is not None:  # Where its counter stood in those gaps is not known.
        clock.holes.forgotten = (order.first, order.end) if clock.rows_lost else clock.holes.forgotten
        return
    clock.holes.open(Hole(-math.inf, order.first))
    clock.holes.open(Hole(*order.hole))
    reached = order.first
    for start, end in sorted([*bouts, *([(state.bout.start, state.bout.end)] if state.bout else [])]):
        is_newest = start > order.hole[0] and reached < order.hole[1]
        if order.first < reached < start <= order.end and not is_newest:
            clock.holes.open(Hole(reached, start))
        reached = max(reached, end)
