"""Draws a path of states by forward filtering and backward sampling (step a of Algorithm 1)."""

import math
import random

import numpy as np

from rtclassify.blocks import Ints
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import LANES, across, load, load_splat, multiply_add, padded, splat, store
from rtclassify.native.structs import IntVector, Matrix, Scratch, State, Struct
from rtclassify.native.vectors import fill

RESCALE_BELOW = 1e-100
LEAST_PREDICTION = 1e-290


class Paths(Struct):
    """Rows of states are padded with zeros to whole lanes. Each series starts in any state alike."""

    bounds: IntVector
    cell_of: State[IntVector]
    labels: IntVector
    allowed: Matrix
    """For no label and then for each, 1 for the states that it admits."""
    emissions: State[Matrix]
    """Cells x states."""
    leaving: State[Matrix]
    arriving: State[Matrix]
    """The transition matrix, and its transpose."""
    filtered: Scratch[Matrix]
    """Steps x states, each row to a scale of its own."""
    path: Scratch[IntVector]
    counts: Scratch[Matrix]
    """States x cells."""
    pairs: Scratch[Matrix]
    log_likelihood: State[float] = 0.0


def new_paths(bounds: Ints, cell_of: Ints, labels: Ints, states: int, cells: int) -> Paths:
    width = padded(states)
    return Paths(
        bounds=bounds,
        cell_of=cell_of.copy(),
        labels=labels,
        allowed=np.vstack([np.ones(width), np.eye(states, width)]),
        emissions=np.zeros((cells, width)),
        leaving=np.zeros((states, width)),
        arriving=np.zeros((states, width)),
        filtered=np.zeros((len(cell_of), width)),
        path=np.zeros(len(cell_of), np.int64),
        counts=np.zeros((states, cells)),
        pairs=np.zeros((states, width)),
    )


def count_path(p: Paths, path: Ints) -> None:
    p.counts[:], p.pairs[:] = 0, 0
    np.add.at(p.counts, (path, p.cell_of), 1)
    np.add.at(p.pairs, (path[:-1], path[1:]), 1)


@subroutine
def filter_series(p: Paths, start: int, stop: int) -> float:
    filtered, leaving, emissions, allowed = p.filtered, p.leaving, p.emissions, p.allowed
    size, width = leaving.shape
    log_scale = 0.0
    for row in range(start, stop):
        here, cell, label = row * width, p.cell_of[row] * width, (p.labels[row] + 1) * width
        masses = splat(0.0)
        for k in range(0, width, LANES):
            belief = splat(1 / size if row == start else 0.0)
            for origin in range(size if row > start else 0):
                before = load_splat(filtered, here - width + origin)
                belief = multiply_add(before, load(leaving, origin * width + k), belief)
            belief = belief * (load(emissions, cell + k) * load(allowed, label + k))
            store(filtered, here + k, belief)
            masses = masses + belief
        mass = across(masses)
        if mass < RESCALE_BELOW or row == stop - 1:
            for k in range(0, width, LANES):
                store(filtered, here + k, load(filtered, here + k) / splat(mass))
            log_scale += math.log(mass)
    return log_scale


@inlined
def draw_origin(p: Paths, row: int, to: int) -> int:
    """The state at a row, given that it differs from the next row's, `to`. At a series' end that is -1."""
    chosen, mass = max(to, 0), 0.0
    for state in range(len(p.leaving)):
        weight = p.filtered[row, state] * (p.arriving[to, state] if to >= 0 else 1.0)
        if state != to and weight > 0:
            mass += weight
            if weight == mass or random.random() * mass < weight:
                chosen = state
    return chosen


@subroutine
def sample_series(p: Paths, start: int, stop: int) -> None:
    """A bout reaches back until its chance of doing so falls below one uniform draw."""
    filtered, arriving, width = p.filtered, p.arriving, p.leaving.shape[1]
    state = draw_origin(p, stop - 1, -1)
    threshold, lasting = random.random(), 1.0
    for row in range(stop - 1, start - 1, -1):
        if row < stop - 1:
            later, masses = state, splat(0.0)
            for k in range(0, width, LANES):
                masses = multiply_add(
                    load(filtered, row * width + k), load(arriving, state * width + k), masses
                )
            lasting *= filtered[row, state] * arriving[state, state] / across(masses)
            if lasting <= threshold:
                state = draw_origin(p, row, later)
                threshold, lasting = random.random(), 1.0
            p.pairs[state, later] += 1
        p.path[row] = state
        p.counts[state, p.cell_of[row]] += 1


@subroutine
def expect_series(p: Paths, start: int, stop: int) -> None:
    """Turns each filtered row into the smoothed one, and adds up what those expect."""
    filtered, (size, width) = p.filtered, p.leaving.shape
    for row in range(stop - 1, start - 1, -1):
        here, later = row * width, (row + 1) * width
        if row < stop - 1:
            for k in range(0, width, LANES):
                predicted = splat(LEAST_PREDICTION)
                for origin in range(size):
                    before = load_splat(filtered, here + origin)
                    predicted = multiply_add(before, load(p.leaving, origin * width + k), predicted)
                store(filtered, later + k, load(filtered, later + k) / predicted)
            for origin in range(size):
                before, masses = load_splat(filtered, here + origin), splat(0.0)
                for k in range(0, width, LANES):
                    pairs = before * load(p.leaving, origin * width + k) * load(filtered, later + k)
                    store(p.pairs, origin * width + k, load(p.pairs, origin * width + k) + pairs)
                    masses = masses + pairs
                filtered[row, origin] = across(masses)
        for state in range(size):
            p.counts[state, p.cell_of[row]] += filtered[row, state]


@inlined
def filter_all(p: Paths) -> None:
    for state in range(len(p.counts)):
        fill(p.counts[state], 0.0)
        fill(p.pairs[state], 0.0)
    p.log_likelihood = 0.0
    for series in range(len(p.bounds) - 1):
        p.log_likelihood += filter_series(p, p.bounds[series], p.bounds[series + 1])


def draw_path(p: Paths) -> None:
    filter_all(p)
    for series in range(len(p.bounds) - 1):
        sample_series(p, p.bounds[series], p.bounds[series + 1])


def expect_paths(p: Paths) -> None:
    """Leaves the counts and pairs of the mean path in place of one path's."""
    filter_all(p)
    for series in range(len(p.bounds) - 1):
        expect_series(p, p.bounds[series], p.bounds[series + 1])
