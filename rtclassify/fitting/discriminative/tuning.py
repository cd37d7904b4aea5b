"""Chooses how a classifier and a state process share a decision, from predictions of steps held out."""

from collections.abc import Iterable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Site
from rtclassify.emissions.discriminative import Ensemble
from rtclassify.emissions.terms import Term
from rtclassify.features.spec import Feature, whole_steps
from rtclassify.features.steps import FEATURES, KIND, MISSING
from rtclassify.fitting.discriminative.descent import Singles
from rtclassify.fitting.discriminative.transitions import loosened
from rtclassify.model.estimators import network_of
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov
from rtclassify.native.program import InPlace
from rtclassify.pipeline.offline import decode
from rtclassify.schema import normalised

PRIOR_POWERS = (0.5, 1.0)
TEMPERS = (0.25, 0.35, 0.5, 0.7, 1.0)
PERSISTENCES = (1.0, 0.95, 0.85, 0.7, 0.5)
MISCALIBRATION = 0.5  # the weight, beside Brier's score, of being too sure or not sure enough
STANDARD_ERRORS = 1.0


class Balance(NamedTuple):
    prior_power: float
    temper: float
    persistence: float
    """The weight of the fitted transitions; the rest goes to forgetting the last state."""


USUAL = Balance(prior_power=1.0, temper=0.35, persistence=0.85)


def probabilities(ensemble: Ensemble, x: Floats | Singles) -> Floats:
    """The members' mean for steps x features; NaN where too many features are missing."""
    site = Site(np.ascontiguousarray(x.T, np.float64), tuple(range(x.shape[1])))
    out = np.empty((len(ensemble.prior), len(x)))
    InPlace(replace(ensemble, prior_power=0.0, temper=1.0).densities(site, out))(0, len(x))
    return normalised(np.exp(out.T))


def squared_errors(probs: Floats, labels: Ints) -> Floats:
    """Brier's score, which rewards honest probabilities and is not ruled by a few wrong labels."""
    return np.asarray(((probs - np.eye(probs.shape[1])[labels]) ** 2).sum(axis=1))


def balanced(model: Model, ensemble: Ensemble, balance: Balance) -> Model:
    """The model, with the ensemble as its emission."""
    classifier = replace(ensemble, prior_power=balance.prior_power, temper=balance.temper)
    return replace(
        model,
        process=loosened(model.process, balance.persistence),
        emissions=(Term(features=model.feature_names, classifier=classifier),),
    )


class HeldOut:
    """Decodes at a model's lag, with log probabilities as features that a classifier hands on."""

    def __init__(self, model: Model, steps: Floats, probs: Floats, prior: tuple[float, ...], labels: Ints):
        count, seen = len(prior), steps[KIND] != MISSING
        self.echo = Ensemble(prior=prior, members=(network_of([np.eye(count)], [np.zeros(count)]),))
        features = tuple(Feature(name=f"log probability {state}") for state in range(count))
        term = Term(features=tuple(each.name for each in features), classifier=self.echo)
        self.stand_in = replace(model, features=features, emissions=(term,), misfit=None)
        self.table = np.vstack([steps[:FEATURES], np.log(probs.T), steps[FEATURES + len(model.features) :]])
        self.scored = np.flatnonzero(seen & (labels >= 0))
        self.rows, self.labels = np.flatnonzero(labels[seen] >= 0), labels[self.scored]

    def decided(self, balance: Balance) -> Floats:
        """The probabilities of the labelled steps."""
        model = balanced(self.stand_in, self.echo, balance)
        return np.asarray(
            decode(model, self.table, whole_steps(model.lag_s, model.step_s))[0].probs[self.rows]
        )


def tune(held_out: HeldOut, folds: Ints) -> Balance:
    """Folds of unlike animals are a noisy guide, so the usual balance stands until they agree on a better."""
    truth, fold_of = held_out.labels, np.unique(folds[held_out.scored], return_inverse=True)[1]
    if len(set(fold_of)) < 2:
        return USUAL
    weights = np.bincount(truth)[truth] ** -0.5

    @cache
    def errors(balance: Balance) -> Floats:
        probs = held_out.decided(balance)
        brier = np.bincount(fold_of, weights * squared_errors(probs, truth)) / np.bincount(fold_of, weights)
        excess = probs.max(axis=1).mean() - (probs.argmax(axis=1) == truth).mean()
        return np.asarray(brier + MISCALIBRATION * abs(excess))

    def surest(balances: Iterable[Balance], standing: Balance) -> Balance:
        def change(balance: Balance) -> float:
            changes = errors(balance) - errors(standing)
            return float(changes.mean() + STANDARD_ERRORS * changes.std(ddof=1) / np.sqrt(len(changes)))

        return min((standing, *balances), key=change)

    persistences = PERSISTENCES if type(held_out.stand_in.process) is Markov else (USUAL.persistence,)
    best = surest((Balance(USUAL.prior_power, *each) for each in product(TEMPERS, persistences)), USUAL)
    return surest((best._replace(prior_power=power) for power in PRIOR_POWERS), best)
