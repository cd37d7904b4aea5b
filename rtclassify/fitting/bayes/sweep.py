"""One iteration of the sampler: parameters given the path, then the path given them."""

import random

from rtclassify.fitting.bayes.chance import draw_shares
from rtclassify.fitting.bayes.paths import Paths
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import IntVector, Matrix, Scratch, Stages, State, Struct
from rtclassify.native.vectors import total


class Sweep(Struct):
    paths: Paths
    draw_path: Stages
    update_curves: Stages
    chances: Scratch[Matrix]
    """States x cells, given that the value is at no point mass."""
    shares: State[Matrix]
    """States x the spline, then each point mass."""
    tuning: State[IntVector]


@inlined
def update_state(s: Sweep, state: int) -> None:
    """Its transitions and point masses, which have conjugate priors; then its column of emissions."""
    paths, cells, shares = s.paths, s.chances.shape[1], s.shares[state]
    draw_shares(paths.pairs[state, : len(s.shares)], paths.leaving[state])
    for to in range(len(s.shares)):
        paths.arriving[to, state] = paths.leaving[state, to]
    shares[0] = total(paths.counts[state, :cells])
    for mass in range(1, len(shares)):
        shares[mass] = paths.counts[state, cells + mass - 1]
    draw_shares(shares, shares)
    for cell in range(cells):
        paths.emissions[cell, state] = shares[0] * s.chances[state, cell]
    for mass in range(1, len(shares)):
        paths.emissions[cells + mass - 1, state] = shares[mass]
    paths.emissions[-1, state] = 1.0


def iterate(s: Sweep, iterations: int, seed: int) -> None:
    random.seed(seed)
    for _ in range(iterations):
        s.update_curves.run(s.tuning[0])
        for state in range(len(s.shares)):
            update_state(s, state)
        s.draw_path.run()
