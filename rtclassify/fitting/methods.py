"""Fits a recipe to a dataset, by whichever method the recipe names."""

from collections.abc import Callable

from msgspec.structs import replace

from rtclassify.errors import import_extra
from rtclassify.fitting.conditional import fit_conditional
from rtclassify.fitting.dataset import Dataset
from rtclassify.fitting.imputation import LikelihoodStages
from rtclassify.fitting.likelihood import FitOptions, fit_by_likelihood
from rtclassify.fitting.misfit import misfit_rule
from rtclassify.fitting.wear import worn_only
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe


def fit_by_sampling(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    from rtclassify.fitting.bayes.method import BayesianStages, sample  # it needs scipy at once

    if recipe.process == "conditional":
        return fit_conditional(recipe, data, options, BayesianStages())
    return sample(recipe, data, options)[0]


def fit_by_climbing(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    if recipe.process == "conditional":
        return fit_conditional(recipe, data, options, LikelihoodStages())
    return fit_by_likelihood(recipe, data, options)


def fit_by_training(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    import_extra("sklearn", "fit")
    from rtclassify.fitting.discriminative.method import fit_classifier

    return fit_classifier(recipe, data, options)


METHODS: dict[str, Callable[[Recipe, Dataset, FitOptions], Model]] = {
    "likelihood": fit_by_climbing,
    "bayesian": fit_by_sampling,
    "discriminative": fit_by_training,
}


def fit_dataset(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    for module in ("scipy", "threadpoolctl"):
        import_extra(module, "fit")
    data = data.under_water() if data.source.dives else data
    worn, notes = worn_only(recipe, data)
    model = METHODS[recipe.method](recipe, worn, options)
    if model.fit and recipe.unworn_s:
        added = {"unworn_s": recipe.unworn_s, "notes": [*notes, *model.fit.details.get("notes", ())]}
        model = replace(model, fit=replace(model.fit, details=model.fit.details | added))
    if model.fit and data.label_names and data.label_map:
        model = replace(
            model, fit=replace(model.fit, details={"labels": dict(data.label_map), **model.fit.details})
        )
    return model if model.misfit else replace(model, misfit=misfit_rule(model, data.steps_for(model)))
