"""Leaves out the times when a counter lay unworn, which would otherwise become a state of their own."""

import numpy as np
from numpy.typing import NDArray

from rtclassify.budgets.sleep import unworn
from rtclassify.errors import InputError
from rtclassify.features.steps import FIRST
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe


def unworn_steps(data: Dataset, least_s: float) -> NDArray[np.bool_]:
    """Judged by the first feature."""
    sampling = data.source.sampling
    series = np.cumsum(data.steps[FIRST] > 0)
    return unworn(data.column(sampling.feature_names[0]), series, sampling.step_s, least_s)


def worn_only(recipe: Recipe, data: Dataset) -> tuple[Dataset, list[str]]:
    """With a note of what was left out."""
    if recipe.unworn_s is None or not (off := unworn_steps(data, recipe.unworn_s)).any():
        return data, []
    why = f"zeros for {recipe.unworn_s / 60:g} minutes or more"
    if off.all():
        raise InputError(f"The recordings hold only {why}, so the device seems never to have been worn.")
    note = f"{off.sum() * recipe.step_s / 3600:.1f} h were left out as not worn: {why}."
    return data.showing(~off), [note]


def unworn_for(model: Model, data: Dataset) -> NDArray[np.bool_]:
    """By the rule that a model was fitted with."""
    least_s = model.details.get("unworn_s")
    return unworn_steps(data, least_s) if least_s else np.zeros(len(data), bool)
