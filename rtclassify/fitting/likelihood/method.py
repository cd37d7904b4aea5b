"""Fits a recipe by maximum likelihood: with labels, without, or with some."""

import copy
import math
from collections.abc import Iterator

from msgspec.structs import replace

from rtclassify.errors import InputError
from rtclassify.features.steps import KIND, OBSERVED
from rtclassify.fitting.data.blank import BlankBuilder, choose_states
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.likelihood import uncertainty
from rtclassify.fitting.likelihood.climb import Optimum, polish, run_em
from rtclassify.fitting.likelihood.doubts import doubts_about
from rtclassify.fitting.likelihood.effects import SMOOTH_CLOCK
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.holding import Held, chosen_values, with_values
from rtclassify.fitting.likelihood.inheriting import inherited_model, inherited_states
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.optima import Peak, Search, in_final_form, likeliest, summary_of
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.fitting.likelihood.penalised import (
    best_smoothed,
    effect_strengths,
    parameters_held_back,
    smoothers_of,
)
from rtclassify.fitting.options import FitOptions
from rtclassify.model.details import Details
from rtclassify.model.model import Fit, Model
from rtclassify.model.recipe import Recipe

LABELLED_PRIOR, UNLABELLED_PRIOR = 0.2, 0.01
LAST_GAIN = 1e-6  # in log-likelihood, at which EM hands the chosen optimum over
LISTED_OPTIMA = 20


def fit_by_likelihood(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    builder, init = BlankBuilder(recipe, data, options.init), options.init
    blank = builder.model(
        inherited_states(init, data, options.states) if init else choose_states(recipe, data, options.states)
    )
    labels = data.labels_as(blank.own_states)
    labelled = len(set(labels[labels >= 0].tolist()))
    supervised = labelled == len(blank.own_states) and not options.semi_supervised
    used = int(((data.steps[KIND] == OBSERVED) & ((labels >= 0) | (not supervised))).sum())
    if used < 2 * blank.hidden_count:
        raise InputError(
            f"There are only {used} steps to fit {blank.hidden_count} states to. Give more data."
        )
    shape = inherited_model(recipe, blank, init, data) if init else in_final_form(recipe, blank)
    if fixed := chosen_values(options.fix, shape, has_values=init is not None):
        shape = with_values(shape, fixed)
    evidence = Evidence(shape, data.steps_for(blank), labels if labelled else None, labelled_only=supervised)
    prior = (LABELLED_PRIOR if labelled else UNLABELLED_PRIOR) if recipe.prior is None else recipe.prior
    terms = (*recipe.transition_covariates, *(recipe.coarse.transition_covariates if recipe.coarse else ()))
    unheld = Objective(shape, evidence, prior, smooth_clock=SMOOTH_CLOCK in terms)
    objective = copy.copy(unheld)
    objective.held = Held(shape, fixed) if fixed else None
    if init:
        optimum = polish(objective, *run_em(objective, shape))
        peaks = [Peak(optimum, likeliest(evidence.expect(optimum.model).posterior))]
    else:
        key = data.column(
            recipe.order_by if recipe.order_by in blank.feature_names else blank.feature_names[0]
        )
        starts = 1 if labelled == len(blank.own_states) and not blank.coarse_states else recipe.starts
        search = Search(recipe, blank, unheld, objective, key, labelled, options.seed)
        peaks = search.peaks(starts, options.mapper or (evidence.mapper if starts > 1 else map))
    chosen = refined(objective, peaks, options.optimum)
    method = "supervised" if supervised else "semi-supervised" if labelled else "unsupervised"
    fit = fit_record(objective, chosen, peaks, options, used)
    notes = {"notes": builder.notes} if builder.notes else {}
    warnings = (*builder.warnings, *doubts_about(chosen.model, objective), *fit.warnings)
    return replace(
        chosen.model, fit=replace(fit, method=method, warnings=warnings, details=notes | fit.details)
    )


def refined(objective: Objective, peaks: list[Peak], number: int) -> Optimum:
    if not 1 <= number <= len(peaks):
        raise InputError(
            f"--optimum is {number}, but the starts reached {len(peaks)} "
            f"{'optimum' if len(peaks) == 1 else 'optima, numbered from 1'}. More --starts may find others."
        )
    model = peaks[number - 1].optimum.model
    is_exact = all(objective.gaussians)  # otherwise EM's last steps are slow, and lead a little astray
    optimum = (
        polish(objective, *run_em(objective, model, LAST_GAIN, plain_steps=0))
        if is_exact
        else polish(objective, model)
    )
    return best_smoothed(objective, optimum)


def fit_record(
    objective: Objective, chosen: Optimum, peaks: list[Peak], options: FitOptions, steps: int
) -> Fit:
    model, held, details = chosen.model, objective.held, Details()
    warnings = list(search_warnings(chosen, peaks))
    if len(peaks) > 1:
        listed = [
            each._replace(optimum=chosen) if k == options.optimum else each for k, each in enumerate(peaks, 1)
        ]
        details["optima"] = [
            summary_of(each, objective.evidence) for each in listed[: max(LISTED_OPTIMA, options.optimum)]
        ]
        details["optimum"] = options.optimum
    if held:
        details["held"] = list(options.fix)
    if strengths := [float(f"{each.strength:.4g}") for each in smoothers_of(objective)]:
        details["smoothing"] = strengths
    if any(by_chain := effect_strengths(objective, model)):
        details["effect_smoothing"] = by_chain
    size = len(Parameters(model).values) - (held.count if held else 0)
    errors, effective = {}, max(round(size - parameters_held_back(objective, model), 1), 0)
    if options.errors and 0 < size <= uncertainty.MAX_PARAMETERS:
        factor, determined = uncertainty.covariance_factor(objective, model)
        errors = uncertainty.standard_errors(model, factor, held.values if held else ())
        details["covariance_factor"] = uncertainty.packed(factor)
        if not determined:
            warnings.append("The data do not determine every parameter, so some standard errors mean little.")
    return Fit(
        log_likelihood=chosen.log_likelihood,
        steps=steps,
        series=len(objective.evidence.bounds) - 1,
        parameters=effective,
        aic=2 * effective - 2 * chosen.log_likelihood,
        bic=effective * math.log(steps) - 2 * chosen.log_likelihood,
        starts=sum(each.starts for each in peaks),
        starts_at_best=peaks[options.optimum - 1].starts,
        standard_errors=errors,
        warnings=tuple(warnings),
        details=dict(details),
    )


def search_warnings(chosen: Optimum, peaks: list[Peak]) -> Iterator[str]:
    if (starts := sum(each.starts for each in peaks)) > 2 and peaks[0].starts == 1:
        yield f"Only one of {starts} starts reached the best fit, so a better one may exist. Raise --starts."
    if not chosen.converged:
        yield "The fit had not quite converged. The model may have more parameters than the data support."
