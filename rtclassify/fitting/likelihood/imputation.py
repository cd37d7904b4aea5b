"""A conditional model's two stages by maximum likelihood, with Rubin's rules for the unknown main path."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Ints
from rtclassify.features.steps import FIRST, KIND, OBSERVED
from rtclassify.fitting.conditional import Mask
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.likelihood import uncertainty
from rtclassify.fitting.likelihood.climb import polish
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.method import UNLABELLED_PRIOR, fit_by_likelihood
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.fitting.likelihood.penalised import smoothers_of
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.offline import decode

IMPUTATIONS = 20
SANE_DRAW = 3.0  # of a draw's expected loss of log-likelihood, which is half its parameters


def draw_path(model: Model, data: Dataset, rng: np.random.Generator) -> tuple[Ints, float]:
    """From the posterior of a Markov model's states, by sampling backwards; and the log-likelihood."""
    steps, (chain,) = data.steps_for(model), model.process.chains()
    steps[KIND] = OBSERVED  # so that every step has a row
    evidence, (decisions, log_likelihood) = Evidence(model, steps), decode(model, steps, lag=0)
    terms = evidence.table[[evidence.layout.design[term] for term in chain.effects]].T
    ends_series = np.roll(steps[FIRST], -1)[:, None, None] > 0
    onward = np.where(ends_series, 1.0, chain.matrix(np.roll(terms, -1, axis=0)))
    below = np.cumsum(decisions.probs[:, :, None] * onward, axis=1)
    given_next = (below < rng.random((len(below), 1, 1)) * below[:, -1:]).sum(axis=1)
    path = [0]
    for choices in given_next[::-1].tolist():
        path.append(choices[path[-1]])
    return np.array(path[:0:-1], np.int8), log_likelihood


class LikelihoodStages:
    def main(self, recipe: Recipe, data: Dataset, options: FitOptions) -> tuple[Model, Ints]:
        """Where the normal approximation fails, as for a probability of 0, the estimate stands for a draw."""
        model, rng = fit_by_likelihood(recipe, data, options), np.random.default_rng(options.seed)
        assert model.fit
        least = model.fit.log_likelihood - SANE_DRAW * (1 + model.fit.parameters / 2)
        paths = []
        if "covariance_factor" in model.details:
            draws = uncertainty.draw_models(model, IMPUTATIONS, seed=options.seed)
            paths = [path for path, score in (draw_path(each, data, rng) for each in draws) if score > least]
        paths += [draw_path(model, data, rng)[0] for _ in range(IMPUTATIONS - len(paths))]
        return model, np.array(paths)

    def sub(self, recipe: Recipe, data: Dataset, options: FitOptions, masks: Mask) -> Model:
        likeliest = data.showing(masks.mean(axis=0) > 0.5)
        first = fit_by_likelihood(recipe, likeliest, dataclasses.replace(options, errors=False))
        assert first.fit

        def objective_on(shown: Dataset) -> Objective:
            prior = UNLABELLED_PRIOR if recipe.prior is None else recipe.prior
            objective = Objective(first, Evidence(first, shown.steps_for(first)), prior)
            for smoother, strength in zip(smoothers_of(objective), strengths, strict=True):
                smoother.strength = strength
            return objective

        strengths = first.details.get("smoothing", ())
        refits = np.array(
            [Parameters(polish(objective_on(data.showing(m)), first).model).values for m in masks]
        )
        pooled = Parameters(first).model_at(refits.mean(axis=0))
        if not options.errors or not 0 < refits.shape[1] <= uncertainty.MAX_PARAMETERS:
            return pooled
        within = uncertainty.covariance_factor(objective_on(likeliest), first)[0]
        between = (refits - refits.mean(axis=0)).T * np.sqrt((1 + 1 / len(masks)) / (len(masks) - 1))
        errors = uncertainty.standard_errors(pooled, np.hstack([within, between]))
        return replace(pooled, fit=replace(first.fit, standard_errors=errors))
