"""Runs the filter over new steps, and writes a row of output for each step that has become final.

A row is the step's notes, then the state, the coarse state, and the probabilities of each.
"""

import math

import numpy as np

from rtclassify.inference.chain import Chain
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import LANES, copy, load, store
from rtclassify.native.structs import IntVector, Lent, Matrix, Scratch, Stages, State, Struct, Vector
from rtclassify.native.vectors import fill, largest_at

KIND_NOTE = 1  # the note that says whether a step was observed


class Output(Struct):
    rows: Lent[Vector]
    used: Scratch[int] = 0
    """May pass the end of `rows`, though nothing is written there."""


class Decider(Struct):
    chain: Chain
    output: Output
    table: Scratch[Matrix]
    note_columns: IntVector
    """At least LANES of them."""
    missing: float
    surface: float
    """The kinds of step that give no row, and the last state for certain."""
    lag: int
    advance: Stages
    """Takes one step into the filter and the smoother."""
    smooth: Stages
    settle: Stages
    """Viterbi's. Like `smooth`, it takes how many steps are pending and how many of them are due."""
    smoothed: Scratch[Matrix]
    path: Scratch[IntVector]
    """Empty without Viterbi."""
    decided: Scratch[IntVector]
    state_of: IntVector
    coarse_state_of: IntVector
    """For each state of the chain; the second is empty for a model of one level."""
    state_count: int
    coarse_count: int
    notes: State[Matrix]
    """A ring over the pending steps."""
    newest: State[int] = 0
    pending: State[int] = 0


@subroutine
def write_two_levels(d: Decider, row: Vector, belief: Vector, chosen: int, at_surface: bool) -> None:
    """The row starts at the state."""
    probs, coarse_probs = row[2:][: d.state_count], row[2 + d.state_count :][: d.coarse_count]
    fill(probs, 0.0)
    fill(coarse_probs, math.nan if at_surface else 0.0)
    if at_surface:
        probs[-1], row[0], row[1] = 1.0, len(probs) - 1, -1
        return
    for state in range(d.chain.size):
        probs[d.state_of[state]] += belief[state]
        coarse_probs[d.coarse_state_of[state]] += belief[state]
    row[0] = largest_at(probs) if chosen < 0 else d.state_of[chosen]
    row[1] = largest_at(coarse_probs) if chosen < 0 else d.coarse_state_of[chosen]


@inlined
def write_belief(rows: Vector, at: int, belief: Vector, count: int) -> int:
    """Returns the likeliest state."""
    best, most = 0, -1.0
    for state in range(count):
        rows[np.uint64(at + state)] = share = belief[state]
        best, most = (state, share) if share > most else (best, most)
    return best


@inlined
def write_row(d: Decider, notes: Vector, belief: Vector, chosen: int) -> None:
    if notes[KIND_NOTE] == d.missing:
        return
    rows, start = d.output.rows, d.output.used
    at = start + len(notes)
    d.output.used = at + 2 + d.state_count + d.coarse_count
    if d.output.used > len(rows):
        return
    store(rows, start, load(notes, 0))
    if len(notes) > LANES:
        copy(rows, start, notes, 0, len(notes))
    if d.coarse_count:
        write_two_levels(d, rows[at:], belief, chosen, notes[KIND_NOTE] == d.surface)
    else:
        if d.state_count == LANES:  # a constant size lets the compiler unroll the loop
            best = write_belief(rows, at + 2, belief, LANES)
        else:
            best = write_belief(rows, at + 2, belief, d.state_count)
        rows[np.uint64(at)], rows[np.uint64(at + 1)] = best if chosen < 0 else chosen, -1


@inlined
def release(d: Decider, due: int) -> None:
    if len(d.path):
        d.settle.run(d.pending, due)
        due = d.decided[0]
    if due:
        d.smooth.run(d.pending, due)
        for step in range(due):
            slot = d.newest - (d.pending - 1 - step)  # a negative slot counts from the end
            write_row(d, d.notes[slot], d.smoothed[step], d.path[step] if len(d.path) else -1)
        d.pending -= due


def decide(d: Decider, start: int, stop: int) -> None:
    for row in range(start, stop):
        d.advance.run(row)
        d.newest = d.newest + 1 if d.newest < d.lag else 0
        notes = d.notes[d.newest]
        for k in range(LANES):
            notes[k] = d.table[np.uint64(d.note_columns[k]), np.uint64(row)]
        for k in range(LANES, len(notes)):
            notes[k] = d.table[d.note_columns[k], row]
        d.pending += 1
        release(d, 1 if d.pending > d.lag else 0)


def decide_rest(d: Decider) -> None:
    if d.pending:
        release(d, d.pending)


def report_latest(d: Decider) -> None:
    """The filter's estimate for the newest step."""
    write_row(d, d.notes[d.newest], d.chain.filtered, -1)
