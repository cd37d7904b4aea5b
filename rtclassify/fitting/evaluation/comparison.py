"""Fits several recipes or numbers of states to the same recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtclassify.batch.inputs import Inputs
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.loading import Labelling, load_dataset
from rtclassify.fitting.evaluation.scoring import evaluate_dataset
from rtclassify.fitting.likelihood.parameters import all_terms
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Fit, Model
from rtclassify.model.recipe import Recipe

FOLDS = 5


class Candidate(NamedTuple):
    model: Model
    data: Dataset
    held_out: dict[str, Any] | None = None
    """What `evaluate` gives, if recipes are compared on labels."""

    @property
    def fit(self) -> Fit:
        assert self.model.fit
        return self.model.fit

    @property
    def log_evidence(self) -> float | None:
        """The log marginal likelihood of a Bayesian fit."""
        return self.model.details.get("log_evidence")

    def explains(self) -> tuple[Any, ...]:
        """What its likelihood is the likelihood of, or its accuracy the accuracy on."""
        if self.held_out:
            return (self.data.label_names,)
        names = {name for term in all_terms(self.model) for name in term.features}
        features = {each for each in self.model.features if each.name in names}
        return names, features, self.model.signals, self.model.hop_s, self.fit.steps, self.fit.method


def in_folds(data: Dataset) -> Dataset:
    """Runs of whole files, which keeps a folder's together; or if only one has labels, stretches of it."""
    groups = np.unique(data.group_of[data.labels >= 0])
    if len(groups) > 1:
        place, count = np.searchsorted(groups, data.group_of), len(groups)
    else:
        place, count = np.cumsum(data.labels >= 0), int((data.labels >= 0).sum())
    folds = min(FOLDS, count)
    names = tuple(f"fold {k + 1}" for k in range(folds))
    return replace(data, group_of=np.minimum(place * folds // count, folds - 1), group_names=names)


def fit_candidates(
    recipes: Sequence[Recipe],
    counts: Sequence[int | None],
    inputs: Inputs,
    labelling: Labelling,
    options: FitOptions,
) -> Iterator[Candidate]:
    loaded: dict[str, Dataset] = {}
    for recipe in recipes:
        key = repr((recipe.source(), recipe.covariates, recipe.labels, recipe.reading))
        if key not in loaded:
            loaded[key] = load_dataset(recipe, inputs, labelling)
        data = loaded[key]
        for own in (replace(options, states=count) for count in counts):
            model, judged = fit_dataset(recipe, data, own), len(recipes) > 1 and data.label_names
            yield Candidate(model, data, evaluate_dataset(recipe, in_folds(data), own) if judged else None)


def comparable(one: Candidate, other: Candidate) -> bool:
    return one.explains() == other.explains()


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    """By held-out accuracy, marginal likelihood or else BIC, among those that compare with the first."""
    rivals = [each for each in candidates if comparable(each, candidates[0])]
    if candidates[0].held_out:
        return max(rivals, key=lambda each: (each.held_out or {})["accuracy"])
    return min(
        rivals, key=lambda each: (each.fit.bic or 0) if each.log_evidence is None else -each.log_evidence
    )
