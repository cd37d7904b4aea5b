"""A term gives some features a distribution in each state. Terms are independent given the state."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.discriminative import Ensemble
from rtclassify.emissions.families import Simple
from rtclassify.emissions.inflated import Inflated
from rtclassify.emissions.mixture import Mixture
from rtclassify.errors import InputError
from rtclassify.native.structs import Matrix, Scratch, Stages, Struct, Vector, in_order, stage
from rtclassify.native.vectors import fill
from rtclassify.schema import Name, Number, Positive, Spec

AnyDistribution = Simple | Mixture | Inflated


class Term(Spec, frozen=True, kw_only=True):
    features: Annotated[tuple[Name, ...], Meta(min_length=1)]
    by_state: tuple[AnyDistribution, ...] = ()
    classifier: Ensemble | None = None
    """In place of `by_state`."""
    floor: Positive | None = None
    """Smaller values count as this. A still sensor gives exact zeros, which gamma and Weibull rule out."""
    floors: dict[Name, Number] = {}  # noqa: RUF012 (msgspec copies it)
    """The same for single features, in their own units: for a log, where the sensor's resolution ends."""

    def __post_init__(self) -> None:
        if bool(self.by_state) == (self.classifier is not None):
            raise InputError("give either by_state, with a distribution for each state, or a classifier")
        for name in (name for name in self.floors if name not in self.features):
            raise InputError(f"floors names '{name}'; the features are {', '.join(self.features)}")
        if self.classifier:
            self.classifier.check_shape(len(self.features))
        for index, each in enumerate(self.by_state):
            if each.dimension != len(self.features):
                raise InputError(
                    f"by_state[{index}] describes {each.dimension} feature(s), not {len(self.features)}"
                )
        if len({each.discrete for each in self.by_state}) > 1:
            raise InputError("by_state mixes counts with continuous values, whose likelihoods do not compare")
        if (
            len(
                {each.at if isinstance(each, Inflated) else () for each in self.by_state if not each.discrete}
            )
            > 1
        ):
            raise InputError(
                "by_state must have point masses at the same values in every state, as a probability does "
                "not compare with a density; give a mass the probability 0 where it does not apply"
            )

    @property
    def state_count(self) -> int:
        return len(self.classifier.prior if self.classifier else self.by_state)

    @property
    def order(self) -> int:
        return max((each.order for each in self.by_state), default=0)

    def design_terms(self) -> tuple[str, ...]:
        return tuple(term for each in self.by_state for term in each.design_terms())

    def floor_of(self, feature: str) -> float | None:
        return self.floors.get(feature, self.floor)

    def raise_to_floor(self, site: Site) -> Stages:
        return in_order(
            stage(raise_to, Floor(x=site.table[column], floor=floor))
            for name, column in zip(self.features, site.features, strict=True)
            if (floor := self.floor_of(name)) is not None
        )

    def densities(self, site: Site, out: Floats) -> Stages:
        """Writes the log density in each state to a row of `out`."""
        if self.classifier:
            return self.raise_to_floor(site) + self.classifier.densities(site, out)
        each = in_order(own.density(site, row) for own, row in zip(self.by_state, out, strict=True))
        return self.raise_to_floor(site) + each


class Floor(Struct):
    x: Scratch[Vector]
    floor: float


def raise_to(column: Floor, start: int, stop: int) -> None:
    x, floor = column.x[start:stop], column.floor
    for i in range(len(x)):
        x[i] = floor if x[i] < floor else x[i]


class Sum(Struct):
    term: Scratch[Matrix]
    """States x steps. With fewer states than the total has, they repeat."""
    best: Scratch[Vector]
    total: Scratch[Matrix]


def clear_total(s: Sum, start: int, stop: int) -> None:
    for state in range(len(s.total)):
        fill(s.total[state, start:stop], 0.0)


def add_term(s: Sum, start: int, stop: int) -> None:
    """A term that is missing, or impossible in every state, is left out."""
    best = s.best[start:stop]
    fill(best, -math.inf)
    for state in range(len(s.term)):
        own = s.term[state, start:stop]
        for i in range(len(best)):
            best[i] = own[i] if (own[i] > best[i]) | math.isnan(own[i]) else best[i]
    for repeat in range(0, len(s.total), len(s.term)):
        for state in range(len(s.term)):
            own, total = s.term[state, start:stop], s.total[repeat + state, start:stop]
            for i in range(len(best)):
                total[i] += own[i] if abs(best[i]) < math.inf else 0.0


def log_likelihoods(terms: Sequence[Term], site_of: Callable[[Term], Site], total: Floats) -> Stages:
    """Writes the sum of the terms to `total`, states x steps."""
    work, best = np.empty_like(total), np.empty(total.shape[1])
    stages = stage(clear_total, Sum(term=work, best=best, total=total))
    for term in terms:
        own = work[: term.state_count]
        stages += term.densities(site_of(term), own) + stage(add_term, Sum(term=own, best=best, total=total))
    return stages
