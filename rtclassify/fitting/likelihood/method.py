"""Fits a recipe by maximum likelihood: with labels, without, or with some."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.features.steps import FEATURES, KIND, OBSERVED
from rtclassify.fitting.data.blank import BlankBuilder, choose_states
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.likelihood import uncertainty
from rtclassify.fitting.likelihood.climb import Optimum, polish, run_em
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.ordering import reordered, rising_order
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.fitting.likelihood.penalised import best_smoothed, parameters_held_back, smoothers_of
from rtclassify.fitting.likelihood.starts import as_semi_markov, starting_model
from rtclassify.fitting.options import FitOptions, threaded_map
from rtclassify.inference.hierarchical import DURATION
from rtclassify.model.details import Details
from rtclassify.model.model import Fit, Model
from rtclassify.model.recipe import Recipe
from rtclassify.progress import tracked

SAME_OPTIMUM = 0.1  # in log-likelihood
FEW_STEPS = 10
LABELLED_PRIOR, UNLABELLED_PRIOR = 0.2, 0.01
THREADED_FROM = 5000  # steps: with fewer, threads would only queue for the interpreter


@dataclass(frozen=True)
class Climber:
    """One start's way to its optimum. It can be sent to another process."""

    recipe: Recipe
    blank: Model
    objective: Objective
    key: Floats
    seed: int

    def __call__(self, start: int) -> Optimum:
        objective, recipe = self.objective, self.recipe
        model, expected = run_em(objective, starting_model(objective, self.blank, self.key, start, self.seed))
        if recipe.process == "semi_markov" and len(model.states) > 1:
            return polish(objective, as_semi_markov(model, recipe.dwell, recipe.table_steps))
        return polish(objective, model, expected)


def fit_by_likelihood(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    builder = BlankBuilder(recipe, data)
    blank = builder.model(choose_states(recipe, data, options.states))
    steps, labels = data.steps_for(blank), data.labels_as(blank.own_states)
    labelled = len(set(labels[labels >= 0].tolist()))
    supervised = labelled == len(blank.own_states) and not options.semi_supervised
    largest = (
        as_semi_markov(blank, "poisson", recipe.table_steps)
        if recipe.process == "semi_markov" and len(blank.states) > 1
        else blank
    )
    evidence = Evidence(largest, steps, labels if labelled else None, labelled_only=supervised)
    used = int(((steps[KIND] == OBSERVED) & ((labels >= 0) | (not supervised))).sum())
    if used < 2 * blank.hidden_count:
        raise InputError(
            f"There are only {used} steps to fit {blank.hidden_count} states to. Give more data."
        )
    objective = Objective(
        blank,
        evidence,
        (LABELLED_PRIOR if labelled else UNLABELLED_PRIOR) if recipe.prior is None else recipe.prior,
    )
    key = data.column(recipe.order_by if recipe.order_by in blank.feature_names else blank.feature_names[0])
    starts = 1 if labelled == len(blank.own_states) and not blank.coarse_states else recipe.starts
    mapper = options.mapper or (threaded_map if starts > 1 and len(data) > THREADED_FROM else map)
    optima = list(
        tracked(
            mapper(Climber(recipe, blank, objective, key, options.seed), range(starts)), "Fitting", starts
        )
    )
    best = max(optima, key=lambda optimum: optimum.score)
    reached = sum(bool(optimum.score > best.score - SAME_OPTIMUM) for optimum in optima)
    best = best_smoothed(
        objective, best._replace(model=in_standard_order(best.model, evidence, key, labelled))
    )
    model = best.model
    warnings = [*builder.warnings, *degeneracies(model, objective)]
    if starts > 2 and reached == 1:
        warnings.append(
            f"Only one of {starts} starts reached the best fit, so a better one may exist. Raise --starts."
        )
    if not best.converged:
        warnings.append(
            "The fit had not quite converged. The model may have more parameters than the data support."
        )
    size = len(Parameters(model).values)
    details = Details(notes=builder.notes) if builder.notes else Details()
    if strengths := [float(f"{each.strength:.4g}") for each in smoothers_of(objective)]:
        details["smoothing"] = strengths
    errors, effective = {}, round(size - parameters_held_back(objective, model), 1)
    if options.errors and 0 < size <= uncertainty.MAX_PARAMETERS:
        factor, determined = uncertainty.covariance_factor(objective, model)
        errors = uncertainty.standard_errors(model, factor)
        details["covariance_factor"] = uncertainty.packed(factor)
        if not determined:
            warnings.append("The data do not determine every parameter, so some standard errors mean little.")
    fit = Fit(
        log_likelihood=best.log_likelihood,
        method="supervised" if supervised else "semi-supervised" if labelled else "unsupervised",
        steps=used,
        series=len(evidence.bounds) - 1,
        parameters=effective,
        aic=2 * effective - 2 * best.log_likelihood,
        bic=effective * math.log(used) - 2 * best.log_likelihood,
        starts=starts,
        starts_at_best=reached,
        standard_errors=errors,
        warnings=tuple(warnings),
        details=dict(details),
    )
    return replace(model, fit=fit)


def in_standard_order(model: Model, evidence: Evidence, key: Floats, labelled: int) -> Model:
    """Unlabelled states by their mean of `key`, and dive types by their duration."""
    posterior = evidence.expect(model).posterior.reshape(-1, len(model.own_states), len(key))
    order = [*range(labelled), *(labelled + k for k in rising_order(posterior.sum(axis=0)[labelled:], key))]
    if evidence.episodes and model.dives:
        by_dive = evidence.by_episode(model, posterior.reshape(-1, len(key)))
        return reordered(model, order, rising_order(by_dive, evidence.episodes.records[DURATION]))
    return reordered(model, order, rising_order(posterior.sum(axis=1), key))


def degeneracies(model: Model, objective: Objective) -> Iterator[str]:
    evidence = objective.evidence
    posterior = evidence.expect(model).posterior
    features = evidence.table[FEATURES : FEATURES + len(model.features)]
    seen = posterior @ np.isfinite(features).any(axis=0)
    for name, steps in zip(
        model.own_states, seen.reshape(-1, len(model.own_states)).sum(axis=0), strict=True
    ):
        if steps < FEW_STEPS:
            yield f"State '{name}' rests on only {steps:.0f} step{'s' * (round(steps) != 1)}."
    floored = {
        ", ".join(share.term.features): None
        for share in objective.shares(model, posterior)
        if (share.distribution.working() < share.distribution.least_working(share.least_sd) + 0.5).any()
    }
    for names in floored:
        yield (
            f"A state's spread of {names} was held at a floor. Is a feature constant, repeated, or often "
            "exactly "
            "the same value?"
        )
