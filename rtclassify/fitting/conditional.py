"""Fits a conditional model in two stages (Chen and Finkenstädt, 4.2).

The main model comes first, on its own steps. The sub-model then sees only the steps that the main model puts
in the state `within`. Which those are is uncertain, so it is fitted over paths drawn from the main posterior.
"""

import dataclasses
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from rtclassify.blocks import Ints
from rtclassify.errors import InputError
from rtclassify.features.steps import FIRST, KIND, OBSERVED
from rtclassify.fitting.data.blank import BlankBuilder, choose_states
from rtclassify.fitting.data.dataset import UNLABELLED, Dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.details import Details
from rtclassify.model.model import Fit, Model
from rtclassify.model.processes import Conditional, Markov
from rtclassify.model.recipe import Emission, Recipe

Mask = NDArray[np.bool_]


class StageFitter(Protocol):
    """How one method of fitting does each stage."""

    def main(self, recipe: Recipe, data: Dataset, options: FitOptions) -> tuple[Model, Ints]:
        """The model, and draws x steps of its states."""

    def sub(self, recipe: Recipe, data: Dataset, options: FitOptions, masks: Mask) -> Model:
        """`masks` is draws x steps, true where the sub-model sees its features."""


def has_values(data: Dataset, recipe: Recipe) -> Mask:
    return np.asarray(np.isfinite([data.column(name) for name in recipe.used_features]).any(axis=0))


def main_steps(data: Dataset, period: int) -> Mask:
    """As the live filter counts them: from the start of each series."""
    rows = np.arange(len(data))
    return (rows - np.maximum.accumulate(rows * (data.steps[FIRST] > 0))) % period == 0


def one_level(recipe: Recipe, emissions: Sequence[Emission], **changes: object) -> Recipe:
    own = [name for each in emissions for name in each.features]
    order_by = recipe.order_by if recipe.order_by in own else own[0]
    return replace(
        recipe, process="markov", coarse=None, emissions=tuple(emissions), order_by=order_by, **changes
    )


def fit_conditional(recipe: Recipe, data: Dataset, options: FitOptions, stages: StageFitter) -> Model:
    notes = ["A conditional model is fitted without labels."] if data.label_names else []
    data = dataclasses.replace(data, labels=np.full(len(data), UNLABELLED), label_names=())
    blank = BlankBuilder(recipe, data).model(choose_states(recipe, data, options.states))
    process, coarse = blank.process, recipe.coarse
    assert isinstance(process, Conditional) and coarse
    if not process.coarse_emissions:
        raise InputError(
            "The main model has no features. List some that the recordings give under [coarse] emissions."
        )
    main_recipe = one_level(
        recipe,
        coarse.emissions,
        states=process.coarse_states,
        transition_covariates=coarse.transition_covariates,
    )
    moves = main_steps(data, round(process.coarse_step_s / blank.step_s))
    thinned = dataclasses.replace(
        data,
        steps=np.ascontiguousarray(data.steps[:, moves]),
        **{name: getattr(data, name)[moves] for name in ("labels", "part_of", "group_of")},
    )
    main, paths = stages.main(
        main_recipe,
        thinned.showing(has_values(thinned, main_recipe)),
        dataclasses.replace(options, states=None),
    )
    sub_recipe = one_level(recipe, recipe.fine_emissions)
    masks = (paths == process.coarse_states.index(process.within))[:, np.cumsum(moves) - 1]
    masks &= has_values(data, sub_recipe)
    try:
        sub = stages.sub(sub_recipe, data, options, masks)
    except InputError as error:
        raise InputError(f"Within '{process.within}': {error}") from None
    assert isinstance(main.process, Markov) and isinstance(sub.process, Markov)
    process = replace(process, coarse=main.process, coarse_emissions=main.emissions, fine=sub.process)
    fit = joint_fit(main, sub, process.within, int((data.steps[KIND] == OBSERVED).sum()), notes)
    return replace(blank, process=process, emissions=sub.emissions, fit=fit)


def joint_fit(main: Model, sub: Model, within: str, steps: int, notes: list[str]) -> Fit:
    first, second = main.fit, sub.fit
    assert first and second
    errors = {
        path.replace("process.", "process.coarse.").replace("emissions", "process.coarse_emissions"): error
        for path, error in first.standard_errors.items()
    }
    errors |= {path.replace("process.", "process.fine."): e for path, e in second.standard_errors.items()}
    stages = main.details.copy(), sub.details.copy()
    for own in stages:
        notes = list(dict.fromkeys([*notes, *own.pop("notes", ())]))
        own.pop("covariance_factor", None)
    details = Details(main=stages[0], within=stages[1], notes=notes)
    if evidences := [own["log_evidence"] for own in stages if "log_evidence" in own]:
        details["log_evidence"] = round(sum(evidences), 2)
    return replace(
        first,
        log_likelihood=first.log_likelihood + second.log_likelihood,
        steps=steps,
        parameters=first.parameters + second.parameters,
        aic=first.aic and second.aic and first.aic + second.aic,
        bic=first.bic and second.bic and first.bic + second.bic,
        starts_at_best=min(first.starts_at_best, second.starts_at_best),
        standard_errors=errors,
        warnings=(
            *(f"Main model: {each}" for each in first.warnings),
            *(f"Within '{within}': {each}" for each in second.warnings),
        ),
        details={name: own for name, own in details.items() if own not in ({}, [])},
    )
