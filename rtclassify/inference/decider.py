"""Runs the filter over new steps, and writes a row of output for each step that has become final.

A row is the step's notes, then the state, the coarse state, and the probabilities of each.
"""

import math

from rtclassify.inference.chain import Chain
from rtclassify.native.compiler import inlined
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


@inlined
def write_row(d: Decider, notes: Vector, belief: Vector, chosen: int) -> None:
    if notes[KIND_NOTE] == d.missing:
        return
    at, first = d.output.used, len(notes) + 2
    d.output.used += first + d.state_count + d.coarse_count
    if d.output.used > len(d.output.rows):
        return
    row = d.output.rows[at:]
    for k in range(len(notes)):
        row[k] = notes[k]
    probs, coarse_probs = row[first:][: d.state_count], row[first + d.state_count :][: d.coarse_count]
    if notes[KIND_NOTE] == d.surface:
        fill(probs, 0.0)
        fill(coarse_probs, math.nan)
        probs[-1], row[first - 2], row[first - 1] = 1.0, len(probs) - 1, -1
    elif d.coarse_count:
        fill(row[first:][: d.state_count + d.coarse_count], 0.0)
        for state in range(d.chain.size):
            probs[d.state_of[state]] += belief[state]
            coarse_probs[d.coarse_state_of[state]] += belief[state]
        row[first - 2] = largest_at(probs) if chosen < 0 else d.state_of[chosen]
        row[first - 1] = largest_at(coarse_probs) if chosen < 0 else d.coarse_state_of[chosen]
    else:
        for state in range(len(probs)):
            probs[state] = belief[state]
        row[first - 2], row[first - 1] = largest_at(probs) if chosen < 0 else chosen, -1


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
        for k in range(len(notes)):
            notes[k] = d.table[d.note_columns[k], row]
        d.pending += 1
        release(d, 1 if d.pending > d.lag else 0)


def decide_rest(d: Decider) -> None:
    if d.pending:
        release(d, d.pending)


def report_latest(d: Decider) -> None:
    """The filter's estimate for the newest step."""
    write_row(d, d.notes[d.newest], d.chain.filtered, -1)
