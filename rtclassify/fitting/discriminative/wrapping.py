"""Makes a model of a classifier that its user trained."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtclassify.batch.recipe_files import load_recipe
from rtclassify.errors import InputError
from rtclassify.model.estimators import member_of
from rtclassify.model.files import from_builtins
from rtclassify.model.model import VERSION, Model

LEAST_WHEN_SMOOTHING = 1e-3  # a forest's probabilities are often exactly 0, which no context could overrule


def from_sklearn(
    fitted: Any,
    *,
    recipe: str | Path | None = None,
    rate: float | None = None,
    features: Sequence[str] | None = None,
    bout_s: float | None = None,
) -> Model:
    """A fitted scikit-learn classifier, alone or in a pipeline after a StandardScaler, as a model.

    recipe, rate: the recipe that `rtclassify features` was run with, and the recordings' rate. The model then
        takes samples; without them it takes one row of features a step.
    features: the columns it was trained on, if it did not learn their names and they are not the recipe's.
    bout_s: how long a behaviour typically lasts, to smooth decisions. Without it they are `predict_proba`.
    """
    scalers, estimator = unpacked(fitted)
    member, shape = member_of(estimator), load_recipe(recipe) if recipe else None
    if rate and not shape:
        raise InputError("A rate needs a recipe, which says how features are made from the samples.")
    names = column_names(fitted, features, shape.feature_names if shape else None)
    sampling: dict[str, Any] = {"features": [{"name": name} for name in names]}
    if shape:
        sampling = shape.sampling_fields(features=[each for each in shape.features if each.name in names])
        sampling |= {"rate": rate or shape.rate, "lag_s": shape.lag_s if bout_s else 0}
    count = len(estimator.classes_)
    classifier = {"prior": [1 / count] * count, "members": [member]}
    for scaler in scalers:
        classifier |= {"centre": scaler.mean_.tolist()} if scaler.with_mean else {}
        classifier |= {"scale": scaler.scale_.tolist()} if scaler.with_std else {}
    content = {
        "version": VERSION,
        **sampling,
        "states": [str(name) for name in estimator.classes_],
        "process": {
            "kind": "markov",
            "transitions": transitions(count, shape.step_s if shape else 1, bout_s),
        },
        "emissions": [
            {
                "features": names,
                "classifier": classifier | ({"least_probability": LEAST_WHEN_SMOOTHING} if bout_s else {}),
            }
        ],
    }
    return from_builtins(msgspec.to_builtins(content))


def unpacked(fitted: Any) -> tuple[list[Any], Any]:
    *before, last = [step for _, step in fitted.steps] if hasattr(fitted, "steps") else [fitted]
    if (kinds := [type(step).__name__ for step in before]) not in ([], ["StandardScaler"]):
        raise InputError(
            f"The pipeline starts with {', '.join(kinds)}. Only one StandardScaler may come before the "
            "classifier."
        )
    return before, last


def column_names(fitted: Any, given: Sequence[str] | None, known: Sequence[str] | None) -> list[str]:
    size = fitted.n_features_in_
    unnamed = known or [f"x{k + 1}" for k in range(size)]
    names = [
        str(name) for name in (getattr(fitted, "feature_names_in_", unnamed) if given is None else given)
    ]
    if len(names) != size:
        raise InputError(
            f"The classifier was trained on {size} columns, but there are {len(names)} features. Name its "
            "columns, in order, with features=[...]."
        )
    if unknown := [name for name in names if known and name not in known]:
        raise InputError(f"The recipe has no feature {', '.join(unknown)}. Train on its features alone.")
    return names


def transitions(count: int, step_s: float, bout_s: float | None) -> list[list[float]]:
    """Every state is as likely in the long run, so the classifier's own sense of what is common stands."""
    if bout_s is not None and not step_s < bout_s < math.inf:
        raise InputError(f"bout_s is {bout_s}. Give a number of seconds longer than a step, {step_s:g} s.")
    stay = max(1 / count, 1 - step_s / bout_s if bout_s else 0)
    return np.where(np.eye(count), stay, (1 - stay) / (count - 1)).tolist()
