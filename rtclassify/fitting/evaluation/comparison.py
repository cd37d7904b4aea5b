"""Fits several recipes or numbers of states to the same recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from rtclassify.batch.inputs import Inputs
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.loading import Labelling, load_dataset
from rtclassify.fitting.likelihood.parameters import all_terms
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Fit, Model
from rtclassify.model.recipe import Recipe


class Candidate(NamedTuple):
    model: Model
    data: Dataset

    @property
    def fit(self) -> Fit:
        assert self.model.fit
        return self.model.fit

    @property
    def log_evidence(self) -> float | None:
        """The log marginal likelihood of a Bayesian fit."""
        return self.model.details.get("log_evidence")

    def explains(self) -> tuple[Any, ...]:
        """What its likelihood is the likelihood of."""
        names = {name for term in all_terms(self.model) for name in term.features}
        features = {each for each in self.model.features if each.name in names}
        return names, features, self.model.signals, self.model.hop_s, self.fit.steps, self.fit.method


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
        for count in counts:
            yield Candidate(fit_dataset(recipe, loaded[key], replace(options, states=count)), loaded[key])


def comparable(one: Candidate, other: Candidate) -> bool:
    return one.explains() == other.explains()


def best_of(candidates: Sequence[Candidate]) -> Candidate:
    """By marginal likelihood or else BIC, among those that compare with the first."""
    rivals = [each for each in candidates if comparable(each, candidates[0])]
    return min(
        rivals, key=lambda each: (each.fit.bic or 0) if each.log_evidence is None else -each.log_evidence
    )
