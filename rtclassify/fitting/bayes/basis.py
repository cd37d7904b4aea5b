"""What each normalised cubic B-spline gives to each cell.

Knots lie in 0..1, with four copies of either end. With K inner knots there are K + 4 splines; spline j spans
knots j..j + 4, and interval i, from knot i + 3 to the next, is reached by splines i..i + 3.
"""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import across, load
from rtclassify.native.structs import IntVector, Matrix, Scratch, Struct, Vector

ORDER = 4
GAUSS_POINT = 0.5 / math.sqrt(3)  # of a width, either side of the middle: exact for a cubic
LEAST_CHANCE = 1e-80


class Basis(Struct):
    """A piece is where one cell and one interval overlap."""

    low: Vector
    high: Vector
    masses: Scratch[Matrix]
    """Pieces x the four splines that reach it."""
    interval_of: Scratch[IntVector]
    first_piece: Scratch[IntVector]
    """Of each cell, and then the number of pieces."""
    first_cell: Scratch[IntVector]
    end_cell: Scratch[IntVector]
    """The cells that each interval overlaps."""


def new_basis(low: Floats, high: Floats, max_knots: int) -> Basis:
    pieces = len(low) + max_knots
    return Basis(
        low=low,
        high=high,
        masses=np.zeros((pieces, ORDER)),
        interval_of=np.zeros(pieces, np.int64),
        first_piece=np.zeros(len(low) + 1, np.int64),
        first_cell=np.zeros(max_knots + 1, np.int64),
        end_cell=np.zeros(max_knots + 1, np.int64),
    )


@inlined
def log_area(knots: Vector, spline: int) -> float:
    """Of a spline before it is normalised."""
    return math.log((knots[spline + ORDER] - knots[spline]) / ORDER)


@subroutine
def integrate(basis: Basis, knots: Vector, count: int) -> None:
    """By Cox and de Boor's recursion, in which nothing cancels."""
    low, high, masses = basis.low, basis.high, basis.masses
    cell = piece = 0
    for interval in range(count + 1):
        t = knots[interval : interval + 2 * ORDER]
        t1, t2, t3, t4, t5, t6 = t[1], t[2], t[3], t[4], t[5], t[6]
        by43, by42, by53 = 1 / (t4 - t3), 1 / (t4 - t2), 1 / (t5 - t3)
        by41, by52, by63 = 1 / (t4 - t1), 1 / (t5 - t2), 1 / (t6 - t3)
        by40, by51, by62, by73 = 1 / (t4 - t[0]), 1 / (t5 - t1), 1 / (t6 - t2), 1 / (t[7] - t3)
        basis.first_cell[interval] = basis.end_cell[interval] = cell
        while cell < len(low) and low[cell] < t4:
            left, right = max(low[cell], t3), min(high[cell], t4)
            first = second = third = fourth = 0.0
            for side in (-GAUSS_POINT, GAUSS_POINT):
                x = left + (right - left) * (0.5 + side)
                falling, rising = (t4 - x) * by43 * by42, (x - t3) * by43 * by53
                early, late = (t4 - x) * falling * by41, (x - t3) * rising * by63
                middle = ((x - t2) * falling + (t5 - x) * rising) * by52
                first += (t4 - x) * early
                second += (x - t1) * early + (t5 - x) * middle
                third += (x - t2) * middle + (t6 - x) * late
                fourth += (x - t3) * late
            scale = (right - left) * ORDER / 2
            masses[piece, 0], masses[piece, 1] = first * scale * by40, second * scale * by51
            masses[piece, 2], masses[piece, 3] = third * scale * by62, fourth * scale * by73
            basis.interval_of[piece] = interval
            piece += 1
            basis.end_cell[interval] = cell + 1
            if high[cell] > t4:
                break
            cell += 1
            basis.first_piece[cell] = piece


@inlined
def cell_mass(basis: Basis, weights: Vector, cell: int) -> float:
    mass = 0.0
    for piece in range(basis.first_piece[cell], basis.first_piece[cell + 1]):
        mass += across(load(basis.masses, piece * ORDER) * load(weights, basis.interval_of[piece]))
    return mass


@subroutine
def score_cells(basis: Basis, weights: Vector, counts: Vector, out: Vector, start: int, stop: int) -> float:
    """Writes count x log mass for the cells start..stop, and returns the sum."""
    score = 0.0
    for cell in range(start, stop):
        out[cell] = counts[cell] * math.log(cell_mass(basis, weights, cell)) if counts[cell] else 0.0
        score += out[cell]
    return score
