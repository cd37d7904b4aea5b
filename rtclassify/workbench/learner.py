"""From labels to models, and to the next stretch to label. It runs in the thread of the jobs alone."""

import dataclasses
import importlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from rtclassify.batch.classify import Classification
from rtclassify.batch.inputs import Inputs
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.emissions.network import Network
from rtclassify.errors import InputError, import_extra
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.recordings.labels.sheet import Span
from rtclassify.report.traces.examples import typical_examples
from rtclassify.report.traces.states import StateTrack
from rtclassify.workbench.label_book import overlap
from rtclassify.workbench.shown_model import Origin, ShownModel, by_tag, is_named
from rtclassify.workbench.step_store import Bounds, StepStore

STRETCH_S = 5.0
BATCH = 10  # stretches chosen together, so that they differ from each other
STATES_TO_FIND, STARTS = 6, 2
VARIANTS = ("behaviour:small", "behaviour:loose")
EFFORT_TILE, EFFORT_LEVELS = 30, 6
MERGE_EXAMPLES = 100  # of each state


class Question(NamedTuple):
    tag: str
    start: float
    end: float
    guess: str | None
    probability: float | None


class Learner:
    def __init__(self, inputs: Inputs, names: Sequence[str], bounds: Bounds, given: Model | None) -> None:
        self._inputs, self._names, self._bounds = inputs, names, bounds
        self._init = given if given and is_adaptable(given) else None
        self._stores: dict[str, StepStore] = {}
        self._asked: list[Span] = []
        self._waiting: list[Span] = []
        self._fitted_to: set[Span] = set()

    def classify(self, model: Model) -> ShownModel:
        """Exactly as `rtclassify classify` does."""
        inputs = self._inputs
        classification = Classification(
            model=model,
            covariates=inputs.covariate_values([each.name for each in model.covariates]),
            calibration=inputs.tag_calibration(),
        )
        recordings = [own for own in inputs.recordings(model.source) if own.name in self._names]
        parts = (part for recording in recordings for part in classification.run(recording))
        tracks = by_tag((part.tag, StateTrack.of(part.decisions, model.step_s)) for part in parts)
        if model.dives:
            tracks = {tag: track.with_whole_dives() for tag, track in tracks.items()}
        return ShownModel(model, "given", tracks)

    def prepare(self) -> None:
        """Does what would otherwise hold up the first suggestion and the first fit."""
        self._store("behaviour")
        for module in ("suggestion.choice", "discriminative.method"):
            importlib.import_module(f"rtclassify.fitting.{module}")

    def fit(self, spans: Sequence[Span], revision: int, before: ShownModel | None) -> ShownModel:
        if self._init and before and before.origin == "given" and not before.merges:
            self._init = before.renamed_model()
        shown = self._fit_behaviour(spans, "fitted", FitOptions(init=self._init))
        self._waiting, self._fitted_to = [], set(spans)
        return dataclasses.replace(shown, labels_revision=revision)

    def merge(self, shown: ShownModel) -> ShownModel:
        """A model's states cannot share a name, so a new model learns them from the old one's decisions."""
        spans = [
            Span(*example, name)
            for state, name in enumerate(shown.names)
            for example in typical_examples(shown.own_tracks, state, MERGE_EXAMPLES)
        ]
        return self._fit_behaviour(spans, "merged", FitOptions())

    def find_states(self) -> ShownModel:
        store, recipe = self._store("activity"), replace(load_recipe("activity"), starts=STARTS)
        options = FitOptions(states=STATES_TO_FIND, errors=False)
        model = fit_dataset(
            recipe, evened_out(store.dataset([], self._bounds), str(recipe.order_by)), options
        )
        return ShownModel(model, "found", by_tag(store.decoded(model)))

    def next_question(self, spans: Sequence[Span], bounds: Bounds, shown: ShownModel | None) -> Question:
        """Blank spans are those that `suggest` chose. They are asked first."""
        labelled = [span for span in spans if span.label]
        planned = self._waiting or [own for own in spans if not own.label and own not in self._asked]
        self._waiting = [own for own in planned if is_open(own, labelled, bounds)] or self._choose(
            labelled, bounds
        )
        self._asked.append(span := self._waiting.pop(0))
        return Question(*span[:3], *self._guess(span, labelled, shown))

    def _choose(self, labelled: Sequence[Span], bounds: Bounds) -> list[Span]:
        from rtclassify.fitting.suggestion.choice import suggest

        data = self._store("behaviour").dataset(labelled, bounds, seed=len(self._asked))
        chosen = suggest(data, BATCH, STRETCH_S, len(self._asked), self._asked)
        if not chosen:
            self._asked = []
            raise InputError("Every stretch has been labelled or skipped. Next now starts on those skipped.")
        return chosen

    def _guess(
        self, span: Span, labelled: Sequence[Span], shown: ShownModel | None
    ) -> tuple[str | None, float | None]:
        """The model's, so that it agrees with the states drawn, until the labels have left that behind."""
        from rtclassify.fitting.suggestion.guessing import guess

        if shown and span.tag in shown.tracks and self._is_current(shown, labelled):
            probs = shown.tracks[span.tag].between(span.start - 1e-3, span.end - 1e-3).probs
            name, probability = likeliest(shown.states, probs)
            if name and is_named(name):
                return name, probability
        if len({own.label for own in labelled}) < 2:
            return None, None
        store = self._store("behaviour")
        names = sorted({own.label for own in labelled})
        (taught, holder), (asked, _) = store.features_in(labelled), store.features_in([span])
        if not len(taught) or not len(asked):
            return None, None
        labels = np.array([names.index(own.label) for own in labelled])[holder]
        return likeliest(names, guess(taught, labels, asked, seed=0))

    def _is_current(self, shown: ShownModel, labelled: Sequence[Span]) -> bool:
        changed = self._fitted_to.symmetric_difference(labelled) if shown.origin == "fitted" else labelled
        knows_all = {own.label for own in labelled} <= set(shown.states)
        return knows_all and bool(self._init or len(changed) < 2 * BATCH)

    def _fit_behaviour(self, spans: Sequence[Span], origin: Origin, options: FitOptions) -> ShownModel:
        store = self._store("behaviour")
        data = store.dataset(spans, self._bounds)
        if len(data.label_names) < (1 if options.init else 2):
            raise InputError("Label two or more behaviours within the deployment first.")
        variant = self._init.name if self._init and self._init.name in VARIANTS else "behaviour"
        model = fit_dataset(load_recipe(variant), data, options)
        return ShownModel(model, origin, by_tag(store.decoded(model)))

    def _store(self, recipe: str) -> StepStore:
        if recipe not in self._stores:
            import_extra("sklearn", "fit")
            shape: Recipe | Model = (
                self._init if self._init and recipe == "behaviour" else load_recipe(recipe)
            )
            inputs = dataclasses.replace(self._inputs, covariates=None, constants={})
            self._stores[recipe] = StepStore(shape, inputs, self._names)
        return self._stores[recipe]


def evened_out(data: Dataset, effort: str) -> Dataset:
    """With less of the commonest levels of effort, or nearly every state would go to a posture of rest."""
    values, tile_of = data.column(effort), np.arange(len(data)) // EFFORT_TILE
    known = np.isfinite(values)
    steps = np.bincount(tile_of, known)
    if len(tiles := np.random.default_rng(0).permutation(np.flatnonzero(steps))) < 10 * EFFORT_LEVELS:
        return data
    means = np.bincount(tile_of, np.where(known, values, 0))[tiles] / steps[tiles]
    low, high = np.quantile(means, [0.01, 0.99])
    levels = np.digitize(means, np.linspace(low, high, EFFORT_LEVELS + 1)[1:-1])
    most = max(int(np.median(np.bincount(levels))), len(tiles) // (4 * EFFORT_LEVELS))
    kept = [tiles[levels == level][:most] for level in range(EFFORT_LEVELS)]
    return data.subset(np.isin(tile_of, np.concatenate(kept)))


def is_open(span: Span, labelled: Sequence[Span], bounds: Bounds) -> bool:
    start, end = bounds(span.tag)
    return start <= span.start and span.end <= end and not any(overlap(span, own) for own in labelled)


def is_adaptable(model: Model) -> bool:
    """Whether it is one that `behaviour` writes, which new labels add to and do not replace."""
    members = model.emissions[0].classifier.members if model.emissions[0].classifier else ()
    trained = bool(model.fit and model.fit.method == "discriminative")
    return trained and not model.covariates and all(isinstance(own, Network) for own in members)


def likeliest(names: Sequence[str], probs: NDArray[Any]) -> tuple[str | None, float | None]:
    """Of steps x names."""
    if not len(probs):
        return None, None
    mean = probs.mean(axis=0)
    return names[int(mean.argmax())], float(mean.max())
