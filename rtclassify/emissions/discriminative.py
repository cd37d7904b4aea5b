"""A classifier's probabilities, used in place of densities.

By Bayes' rule P(state | features) / P(state) is the density of the features in that state, up to a factor
that is the same in every state and so cancels.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.network import Network
from rtclassify.emissions.trees import Trees
from rtclassify.errors import InputError
from rtclassify.native.structs import IntVector, Matrix, Scratch, Stages, Struct, Vector, in_order, stage
from rtclassify.native.vectors import fill
from rtclassify.schema import Number, Positive, Spec, check_length, check_sums_to_one, normalised

Member = Network | Trees
Share = Annotated[float, Meta(ge=1e-100, le=1)]


class Voting(Struct):
    table: Scratch[Matrix]
    columns: IntVector
    centre: Vector
    scale: Vector
    clip: float
    max_missing: int
    x: Scratch[Vector]
    members: Stages
    member_count: int
    votes: Scratch[Vector]
    least_probability: float
    log_divisor: Vector
    temper: float
    out: Scratch[Matrix]


def consult(p: Voting, start: int, stop: int) -> None:
    x, votes, clip = p.x, p.votes, p.clip
    for row in range(start, stop):
        missing = 0
        for k in range(len(x)):
            value = (p.table[p.columns[k], row] - p.centre[k]) / p.scale[k]
            missing += math.isnan(value)
            x[k] = 0.0 if math.isnan(value) else min(max(value, -clip), clip)
        if missing > p.max_missing or missing == len(x):
            fill(votes, math.nan)
        else:
            fill(votes, 0.0)
            p.members.run()
        for state in range(len(votes)):
            probability = votes[state] / p.member_count + p.least_probability
            p.out[state, row] = p.temper * (math.log(probability) - p.log_divisor[state])


class Ensemble(Spec, frozen=True, kw_only=True):
    """The likelihood is ((members' mean probability + least_probability) / prior^prior_power)^temper."""

    prior: Annotated[tuple[Share, ...], Meta(min_length=1)]
    """Each state's share of what the members were trained on."""
    prior_power: Annotated[float, Meta(ge=0, le=10)] = 1.0
    temper: Annotated[float, Meta(gt=0, le=10)] = 1.0
    """Below 1, it allows for neighbouring steps repeating each other's evidence."""
    least_probability: Share = 1e-9
    max_missing: Annotated[int, Meta(ge=0, le=1000)] = 0
    """Up to this many missing features count as their `centre`. A step that lacks more gives no evidence."""
    centre: tuple[Number, ...] | None = None
    scale: tuple[Positive, ...] | None = None
    clip: Positive | None = None
    """Members see (feature - centre) / scale, kept within this distance of 0."""
    members: Annotated[tuple[Member, ...], Meta(min_length=1, max_length=100)]

    def __post_init__(self) -> None:
        check_sums_to_one(self.prior, "prior")

    def check_shape(self, inputs: int) -> None:
        for name in ("centre", "scale"):
            if (values := getattr(self, name)) is not None:
                check_length(values, inputs, f"classifier.{name}", "feature")
        for index, member in enumerate(self.members):
            try:
                member.check_shape(inputs, len(self.prior))
            except InputError as error:
                raise InputError(f"classifier.members[{index}]: {error}") from None

    def densities(self, site: Site, out: Floats) -> Stages:
        """Writes the log of the scaled likelihood in each state to a row of `out`."""
        x, votes = np.empty(len(site.features)), np.empty(len(self.prior))
        voting = Voting(
            table=site.table,
            columns=np.array(site.features),
            centre=np.array(self.centre or np.zeros(len(x))),
            scale=np.array(self.scale or np.ones(len(x))),
            clip=self.clip or math.inf,
            max_missing=self.max_missing,
            x=x,
            members=in_order(member.vote(x, votes) for member in self.members),
            member_count=len(self.members),
            votes=votes,
            least_probability=self.least_probability,
            log_divisor=self.prior_power * np.log(normalised(self.prior)),
            temper=self.temper,
            out=out,
        )
        return stage(consult, voting)
