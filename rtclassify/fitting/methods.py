"""Fits a recipe to a dataset, by whichever method the recipe names."""

from collections.abc import Callable

from msgspec.structs import replace

from rtclassify.errors import import_extra
from rtclassify.fitting.dataset import Dataset
from rtclassify.fitting.likelihood import FitOptions, fit_by_likelihood
from rtclassify.fitting.misfit import misfit_rule
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe

METHODS: dict[str, Callable[[Recipe, Dataset, FitOptions], Model]] = {"likelihood": fit_by_likelihood}


def fit_dataset(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    for module in ("scipy", "threadpoolctl"):
        import_extra(module, "fit")
    model = METHODS[recipe.method](recipe, data, options)
    if model.fit and data.label_names and data.label_map:
        model = replace(
            model, fit=replace(model.fit, details={"labels": dict(data.label_map), **model.fit.details})
        )
    return model if model.misfit else replace(model, misfit=misfit_rule(model, data.steps_for(model)))
