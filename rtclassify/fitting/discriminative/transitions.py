"""How states follow one another, from the labels alone."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.features.steps import FIRST
from rtclassify.fitting.data.blank import BlankBuilder, choose_states
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Model
from rtclassify.model.processes import AnyProcess, Markov, stationary
from rtclassify.model.recipe import Emission, Recipe
from rtclassify.schema import as_tuples, normalised

ASSUMED_STEPS, ASSUMED_BOUT_STEPS = 20, 10  # of each behaviour, beside those that are labelled
SHARE_POWER = 0.25  # how much was labelled is a poor guide to how common a behaviour is


def counted_chain(labels: Ints, first: Floats, size: int, prior: float | None) -> Markov:
    """Clips and short stretches show no changes, so some are assumed, and where a series starts is too."""
    follows = (labels[:-1] >= 0) & (labels[1:] >= 0) & (first[1:] == 0)
    pairs = labels[:-1][follows] * size + labels[1:][follows]
    counts = np.bincount(pairs, minlength=size * size).reshape(size, size)
    shares = normalised((np.bincount(labels[labels >= 0], minlength=size) + 1) ** SHARE_POWER)
    assumed = ASSUMED_STEPS * (np.eye(size) + (shares - np.eye(size)) / ASSUMED_BOUT_STEPS)
    transitions = normalised(counts + (assumed if prior is None else max(prior, 1e-9)))
    return Markov(transitions=as_tuples(transitions), initial=as_tuples(shares))


def fit_process(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    """A model of the data's features in which one of them stands in for the emission."""
    sampling = data.source.sampling
    name = min(sampling.feature_names, key=lambda name: np.isnan(data.column(name)).sum())
    plain = replace(recipe, method="likelihood", emissions=(Emission(features=(name,)),), order_by=None)
    narrow = data.with_features([name])
    model = BlankBuilder(plain, narrow).model(choose_states(plain, narrow, None))
    if recipe.process == "markov" and not recipe.transition_covariates:
        labels, size = data.labels_as(model.own_states), len(model.own_states)
        model = replace(model, process=counted_chain(labels, data.steps[FIRST], size, recipe.prior))
    else:
        model = fit_by_likelihood(plain, narrow, dataclasses.replace(options, errors=False, init=None))
    model = replace(model, features=sampling.features)
    model.check_features()
    return model


def loosened(process: AnyProcess, persistence: float) -> AnyProcess:
    """A classifier's mistakes come in runs. A chain that forgets does not take a run for certainty."""
    if persistence == 1 or type(process) is not Markov:
        return process
    afresh = stationary(process.matrix()) if process.initial is None else np.array(process.initial)
    return replace(
        process, transitions=as_tuples(persistence * process.matrix() + (1 - persistence) * afresh)
    )


def with_more_states(chain: Markov, size: int) -> Markov:
    """The new ones come last, and are entered and left as a behaviour with no labels would be."""
    unknown, known = counted_chain(np.empty(0, np.int64), np.empty(0), size, None), chain.size
    transitions = unknown.matrix()
    transitions[:known, :known] = chain.matrix()
    start = np.append(chain.start(()), np.full(size - known, 1 / known))
    return Markov(transitions=as_tuples(normalised(transitions)), initial=as_tuples(normalised(start)))
