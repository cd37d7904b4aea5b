"""Transition matrices that depend on covariates, by a multinomial logit.

The covariates of step t act on the transition into step t.
"""

import math

from rtclassify.native.compiler import subroutine, viewing
from rtclassify.native.structs import Cube, IntVector, Matrix, Scratch, Struct, Vector
from rtclassify.native.vectors import fill, normalise_logs


class Transitions(Struct):
    """P(to | from) is proportional to base[to, from] * exp(sum of term k * effects[k, to, from])."""

    initial: Vector
    base: Matrix
    log_base: Matrix
    effects: Cube
    table: Scratch[Matrix]
    columns: IntVector
    logits: Scratch[Vector]
    varying: Scratch[Matrix]


@subroutine
def with_covariates(t: Transitions, row: int) -> None:
    size = len(t.base)
    for to in range(size):
        fill(t.varying[to, size:], 0.0)
    for origin in range(size):
        for to in range(size):
            logit = t.log_base[to, origin]
            for k in range(len(t.columns)):
                logit += t.effects[k, to, origin] * t.table[t.columns[k], row]
            t.logits[to] = logit if logit < math.inf else t.log_base[to, origin]
        normalise_logs(t.logits)
        for to in range(size):
            t.varying[to, origin] = t.logits[to]


@viewing
def matrix_at(t: Transitions, row: int) -> Matrix:
    if len(t.columns):
        with_covariates(t, row)
    return t.varying if len(t.columns) else t.base
