"""Fits a recipe to a dataset, by whichever method the recipe names."""

from collections.abc import Callable

from msgspec.structs import replace

from rtclassify.errors import import_extra
from rtclassify.fitting.conditional import fit_conditional
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.wear import worn_only
from rtclassify.fitting.likelihood.imputation import LikelihoodStages
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.misfit import misfit_rule
from rtclassify.fitting.options import FitOptions
from rtclassify.model.files import dumps, loads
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
    details = model.details | data.read_with
    if recipe.unworn_s:
        details |= {"unworn_s": recipe.unworn_s, "notes": [*notes, *details.get("notes", ())]}
    if data.label_names and data.label_map:
        details["labels"] = dict(data.label_map)
    model = replace(model, fit=model.fit and replace(model.fit, details=dict(details)))
    model = model if model.misfit else replace(model, misfit=misfit_rule(model, data.steps_for(model)))
    return loads(dumps(model))  # so that its digest, which snapshots check, is that of its file
