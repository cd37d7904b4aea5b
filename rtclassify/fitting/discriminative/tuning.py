"""Chooses how a classifier and a state process share a decision, from predictions of steps held out."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Site
from rtclassify.emissions.discriminative import Ensemble
from rtclassify.emissions.terms import Term
from rtclassify.features.spec import Feature, whole_steps
from rtclassify.features.steps import FEATURES, KIND, MISSING
from rtclassify.model.estimators import network_of
from rtclassify.model.model import Model
from rtclassify.model.processes import AnyProcess, Markov, stationary
from rtclassify.native.program import InPlace
from rtclassify.pipeline.offline import decode
from rtclassify.schema import as_tuples, normalised

PRIOR_POWERS = (0.0, 0.5, 1.0)
TEMPERS = (0.25, 0.35, 0.5, 0.7, 1.0)
PERSISTENCES = (1.0, 0.95, 0.85, 0.7, 0.5)
STANDARD_ERRORS = 2.0


class Balance(NamedTuple):
    prior_power: float
    temper: float
    persistence: float
    """The weight of the fitted transitions; the rest goes to forgetting the last state."""


USUAL = Balance(prior_power=0.5, temper=0.35, persistence=0.7)


def probabilities(ensemble: Ensemble, x: Floats) -> Floats:
    """The members' mean for steps x features; NaN where too many features are missing."""
    site = Site(np.ascontiguousarray(x.T), tuple(range(x.shape[1])))
    out = np.empty((len(ensemble.prior), len(x)))
    InPlace(replace(ensemble, prior_power=0.0, temper=1.0).densities(site, out))(0, len(x))
    return normalised(np.exp(out.T))


def squared_errors(probs: Floats, labels: Ints) -> Floats:
    """Brier's score, which rewards honest probabilities and is not ruled by a few wrong labels."""
    return np.asarray(((probs - np.eye(probs.shape[1])[labels]) ** 2).sum(axis=1))


def loosened(process: AnyProcess, persistence: float) -> AnyProcess:
    """A classifier's mistakes come in runs. A chain that forgets does not take a run for certainty."""
    if persistence == 1 or type(process) is not Markov:
        return process
    matrix = process.matrix()
    return replace(
        process, transitions=as_tuples(persistence * matrix + (1 - persistence) * stationary(matrix))
    )


def balances(process: AnyProcess) -> Iterator[Balance]:
    persistences = PERSISTENCES if type(process) is Markov else (1.0,)
    return itertools.starmap(Balance, itertools.product(PRIOR_POWERS, TEMPERS, persistences))


def balanced(model: Model, ensemble: Ensemble, balance: Balance) -> Model:
    """The model, with the ensemble as its emission."""
    classifier = replace(ensemble, prior_power=balance.prior_power, temper=balance.temper)
    return replace(
        model,
        process=loosened(model.process, balance.persistence),
        emissions=(Term(features=model.feature_names, classifier=classifier),),
    )


class Tuned(NamedTuple):
    balance: Balance
    labels: Ints
    probs: Floats
    """The decisions on the labelled steps."""


def tune(
    model: Model, steps: Floats, held_out: Floats, prior: tuple[float, ...], labels: Ints, folds: Ints
) -> Tuned:
    """Decodes at the model's lag, with the log probabilities as features that a classifier hands on.

    A few folds of unlike animals are a noisy guide, so the usual balance stands until they agree on a better.
    """
    count, seen = len(prior), steps[KIND] != MISSING
    echo = Ensemble(prior=prior, members=(network_of([np.eye(count)], [np.zeros(count)]),))
    features = tuple(Feature(name=f"log probability {state}") for state in range(count))
    term = Term(features=tuple(each.name for each in features), classifier=echo)
    stand_in = replace(model, features=features, emissions=(term,))
    table = np.vstack([steps[:FEATURES], np.log(held_out.T), steps[FEATURES + len(model.features) :]])
    scored = labels[seen] >= 0
    truth, fold_of = labels[seen][scored], np.unique(folds[seen][scored], return_inverse=True)[1]

    def decided(balance: Balance) -> Floats:
        out = decode(balanced(stand_in, echo, balance), table, whole_steps(model.lag_s, model.step_s))[0]
        return np.asarray(out.probs[scored])

    def errors(balance: Balance) -> Floats:
        return np.bincount(fold_of, squared_errors(decided(balance), truth)) / np.bincount(fold_of)

    usual = errors(USUAL)

    def surest_change(balance: Balance) -> float:
        change = errors(balance) - usual
        return float(change.mean() + STANDARD_ERRORS * change.std(ddof=1) / np.sqrt(len(change)))

    best = min(balances(model.process), key=surest_change)
    return Tuned(best, truth, decided(best))
