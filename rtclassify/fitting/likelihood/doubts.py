"""Warnings about a fitted model: signs that its states or its parameters are not what they seem."""

from collections.abc import Iterator

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.features.steps import FEATURES, FIRST
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov, SemiMarkov

FEW_STEPS = 10
NEAR_CAP = 1e-4


def doubts_about(model: Model, objective: Objective) -> Iterator[str]:
    evidence = objective.evidence
    posterior = evidence.expect(model).posterior
    features = evidence.table[FEATURES : FEATURES + len(model.features)]
    weights = posterior.reshape(-1, len(model.own_states), features.shape[1]).sum(axis=0)
    for name, steps in zip(model.own_states, weights @ np.isfinite(features).any(axis=0), strict=True):
        if steps < FEW_STEPS:
            yield f"State '{name}' rests on only {steps:.0f} step{'s' * (round(steps) != 1)}."
    yield from dict.fromkeys(limits_reached(model, objective, posterior))
    if evidence.labels is not None and isinstance(model.process, Markov):
        yield from forbidden_but_labelled(model, model.process, objective)


def limits_reached(model: Model, objective: Objective, posterior: Floats) -> Iterator[str]:
    for share in objective.shares(model, posterior):
        own, term, names = share.distribution, share.term, ", ".join(share.term.features)
        # A still animal's state is meant to rest on the floor that the sensor's resolution sets.
        least_sd = np.where([name in term.floors for name in term.features], 1e-100, share.least_sd)
        if (own.working() < own.least_working(least_sd) + 0.5).any():
            yield (
                f"A state's spread of {names} was held at a floor. Is a feature constant, repeated, or often "
                "exactly the same value?"
            )
        if any(own.working()[places].sum() > most - NEAR_CAP for places, most in own.caps()):
            yield (
                f"A state's autoregression of {names} was held at its cap, so its mean says little. The "
                "feature drifts rather than returns: use its change instead, or another family."
            )


def forbidden_but_labelled(model: Model, chain: Markov, objective: Objective) -> Iterator[str]:
    labels, names = objective.evidence.labels, model.own_states
    assert labels is not None
    pairs = np.array([labels[:-1], labels[1:]])[:, objective.evidence.table[FIRST, 1:] == 0]
    for origin, to in np.argwhere(chain.matrix() == 0):
        if (origin != to or not isinstance(chain, SemiMarkov)) and (
            count := int(((pairs[0] == origin) & (pairs[1] == to)).sum())
        ):
            yield (
                f"The labels go from '{names[origin]}' to '{names[to]}' {count} time{'s' * (count != 1)}, "
                "but that is forbidden, so the step after each was left out."
            )
