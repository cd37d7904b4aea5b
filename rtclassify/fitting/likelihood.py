"""Fits a recipe by maximum likelihood: with labels, without, or with some."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.features.steps import FEATURES, KIND, OBSERVED
from rtclassify.fitting import uncertainty
from rtclassify.fitting.blank import Shaper, state_names
from rtclassify.fitting.climb import Optimum, polish, run_em
from rtclassify.fitting.dataset import Dataset
from rtclassify.fitting.expectation import Evidence
from rtclassify.fitting.objective import Objective
from rtclassify.fitting.ordering import reordered, rising_order
from rtclassify.fitting.parameters import Parameters
from rtclassify.fitting.penalised import best_smoothed, parameters_held_back, smoothers_of
from rtclassify.fitting.starts import as_semi_markov, starting_model
from rtclassify.inference.hierarchical import DURATION
from rtclassify.model.model import SURFACE, Fit, Model
from rtclassify.model.recipe import Recipe
from rtclassify.progress import tracked

SAME_OPTIMUM = 0.1  # in log-likelihood
FEW_STEPS = 10
LABELLED_PRIOR, UNLABELLED_PRIOR = 0.2, 0.01
THREADED_FROM = 5000  # steps: with fewer, threads would only queue for the interpreter

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    states: int | None = None
    seed: int = 0
    semi_supervised: bool = False
    errors: bool = True
    """Whether to work out standard errors."""
    mapper: Mapper | None = None
    """Runs the starts, like `map`; by default, in threads."""


def threaded_map(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    from threadpoolctl import threadpool_limits

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        with threadpool_limits(1):
            yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def choose_states(recipe: Recipe, data: Dataset, count: int | None) -> tuple[str, ...]:
    """Labelled states come first, in the recipe's order if it names them."""
    named = state_names(recipe.states)
    labelled = [name for name in data.label_names if not (data.source.dives and name.casefold() == SURFACE)]
    if not labelled:
        return named if count in (None, len(named)) else state_names(count or 0)
    labelled.sort(key=lambda name: named.index(name) if name in named else len(named))
    if count is not None and count < len(labelled):
        raise InputError(
            f"--states is {count}, but there are {len(labelled)} labels: {', '.join(labelled)}. Merge "
            "some with "
            "--map, drop some with --ignore-label, or pass --unsupervised."
        )
    return (*labelled, *state_names(count or 0)[len(labelled) :])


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
    shaper = Shaper(recipe, data)
    blank = shaper.model(choose_states(recipe, data, options.states))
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
    warnings = [*shaper.warnings, *degeneracies(model, objective)]
    if starts > 2 and reached == 1:
        warnings.append(
            f"Only one of {starts} starts reached the best fit, so a better one may exist. Raise --starts."
        )
    if not best.converged:
        warnings.append(
            "The fit had not quite converged. The model may have more parameters than the data support."
        )
    size = len(Parameters(model).values)
    details: dict[str, Any] = {"notes": shaper.notes} if shaper.notes else {}
    if strengths := [float(f"{each.strength:.4g}") for each in smoothers_of(objective)]:
        details["smoothing"] = strengths
    errors, effective = {}, round(size - parameters_held_back(objective, model), 1)
    if options.errors and 0 < size <= uncertainty.MAX_PARAMETERS:
        factor, determined = uncertainty.covariance_factor(objective, model)
        errors, details["covariance_factor"] = (
            uncertainty.standard_errors(model, factor),
            uncertainty.packed(factor),
        )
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
        details=details,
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
    posterior, features = (
        evidence.expect(model).posterior,
        evidence.table[FEATURES : FEATURES + len(model.features)],
    )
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
