"""Penalties on groups of effects: a smooth function of a covariate, or a random effect for each animal.

Each transition has a strength of its own for each group, chosen as for P-splines (see `smoothing`).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.covariates.spec import POPULATION, TIME_OF_DAY, Covariate
from rtclassify.model.covariates import parse_term
from rtclassify.model.processes import Markov

EFFECT_SD = 10.0  # of a weak prior on an effect, per standard deviation of its term, which keeps it finite
FIRST_STRENGTH, LEAST_STRENGTH, MOST_STRENGTH = 1.0, 1e-2, 1e4
SMOOTH_CLOCK = f"smooth({TIME_OF_DAY})"


class Group(NamedTuple):
    name: str
    """As a recipe has it, such as `smooth(wind)`."""
    terms: Ints
    """Their places among the chain's."""
    roughness: Floats
    """What the strength multiplies."""
    anchor: Floats
    """A further precision, which is fixed."""


def groups_of(chain: Markov, covariates: Sequence[Covariate], smooth_clock: bool) -> Iterator[Group]:
    members: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for place, term in enumerate(chain.effects):
        (kind, index, number), *others = parse_term(term, covariates)
        if others:
            continue
        if kind == "spline":
            members[f"smooth({covariates[index].name})"].append((place, number))
        elif kind == "level" and POPULATION in covariates[index].levels:
            members[f"random({covariates[index].name})"].append((place, number))
        elif index < 0 and smooth_clock:
            members[SMOOTH_CLOCK].append((place, number))
    for name, own in members.items():
        (places, numbers), same = np.transpose(own), np.eye(len(own))
        if name == SMOOTH_CLOCK:  # the squared second derivative round the clock
            yield Group(name, places, np.diag(numbers**4.0), 0 * same)
        elif name.startswith("random"):
            yield Group(name, places, same, 0 * same)
        else:  # The splines sum to 1, as the intercept does, so the anchor holds their sum near 0.
            second = np.diff(same, 2, axis=0)
            yield Group(name, places, second.T @ second, 1 + same / EFFECT_SD**2)


class EffectPrior:
    """A normal prior on one chain's effects."""

    def __init__(self, groups: Sequence[Group], centred_terms: Floats, size: int) -> None:
        """`centred_terms` is cases x terms, less their defaults."""
        self.groups = groups
        self.strengths = np.full((len(groups), size, size), FIRST_STRENGTH)
        squares = (centred_terms**2).sum(axis=0) / max(len(centred_terms), 1)
        self.squares = np.where(squares > 0, squares, 1)
        self.fixed = np.diag(self.squares / EFFECT_SD**2)
        for group in groups:
            self.fixed[np.ix_(group.terms, group.terms)] = group.anchor

    def precisions(self) -> Floats:
        """From x to x terms x terms."""
        whole = np.zeros((*self.strengths.shape[1:], *self.fixed.shape)) + self.fixed
        for group, strengths in zip(self.groups, self.strengths, strict=True):
            whole[:, :, group.terms[:, None], group.terms] += strengths[..., None, None] * group.roughness
        return whole

    def retune(self, transition: tuple[int, int], effects: Floats, covariance: Floats) -> float:
        """Updates one transition's strengths, and returns the largest change in their logs."""
        learnt, largest = np.linalg.inv(self.precisions()[transition]) - covariance, 0.0
        for group, strengths in zip(self.groups, self.strengths, strict=True):
            own, before = effects[group.terms], strengths[transition]
            factor = (learnt[np.ix_(group.terms, group.terms)] * group.roughness).sum()
            factor /= float(own @ group.roughness @ own) + 1e-12
            strengths[transition] = np.clip(before * factor, LEAST_STRENGTH, MOST_STRENGTH)
            largest = max(largest, abs(float(np.log(strengths[transition] / before))))
        return largest
