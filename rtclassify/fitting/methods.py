"""Fits a recipe to a dataset, by whichever method the recipe names."""

from collections.abc import Callable

from msgspec.structs import replace

from rtclassify.errors import InputError, import_extra
from rtclassify.features.steps import KIND, MISSING
from rtclassify.fitting.conditional import fit_conditional
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.wear import worn_only
from rtclassify.fitting.descriptions import lookalikes
from rtclassify.fitting.likelihood.imputation import LikelihoodStages
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.misfit import misfit_rule
from rtclassify.fitting.options import FitOptions
from rtclassify.model.files import dumps, loads
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.offline import decode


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


def starting_from(recipe: Recipe, init: Model | None) -> Recipe:
    """Features are comparable only at one rate, so recordings are read at that of the model to start from."""
    return replace(recipe, rate=init.sample_rate) if init and init.sample_rate and not recipe.rate else recipe


def check_steering(recipe: Recipe, options: FitOptions) -> None:
    given = {"--fix": options.fix, "--optimum": options.optimum != 1}
    given["--init"] = options.init is not None and recipe.method != "discriminative"
    if recipe.method != "likelihood" or recipe.process == "conditional":
        for flag in (flag for flag, used in given.items() if used):
            raise InputError(
                f'{flag} needs a recipe with method = "likelihood" and a process other than conditional, '
                f"such as activity; {recipe.name or 'this one'} is {recipe.method} and {recipe.process}."
            )


def with_lookalikes(model: Model, data: Dataset) -> Model:
    """Not with labels, which say what states are wanted, nor two levels, where timing may be the point."""
    if data.label_names or model.classified_features or model.coarse_states or not model.fit:
        return model
    columns = [data.column(name)[data.steps[KIND] != MISSING] for name in model.feature_names]
    warnings = lookalikes(model, columns, decode(model, data.steps_for(model), 0)[0].state)
    return replace(model, fit=replace(model.fit, warnings=(*model.fit.warnings, *warnings)))


def fit_dataset(recipe: Recipe, data: Dataset, options: FitOptions) -> Model:
    for module in ("scipy", "threadpoolctl"):
        import_extra(module, "fit")
    check_steering(recipe, options)
    recipe = data.suited(recipe)
    data = data.under_water() if data.source.dives else data
    worn, notes = worn_only(recipe, data)
    model = with_lookalikes(METHODS[recipe.method](recipe, worn, options), worn)
    details = model.details | data.read_with
    if recipe.unworn_s:
        details |= {"unworn_s": recipe.unworn_s, "notes": [*notes, *details.get("notes", ())]}
    if data.notes:
        details["notes"] = [*data.notes, *details.get("notes", ())]
    if data.label_names and data.label_map:
        details["labels"] = dict(data.label_map)
    model = replace(model, fit=model.fit and replace(model.fit, details=dict(details)))
    model = model if model.misfit else replace(model, misfit=misfit_rule(model, data.steps_for(model)))
    return loads(dumps(model))  # so that its digest, which snapshots check, is that of its file
