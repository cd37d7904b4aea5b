"""The labelled part of a dataset, and what a classifier makes of it when each fold is held out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.discriminative import Ensemble
from rtclassify.features.spec import whole_steps
from rtclassify.features.steps import FEATURES, FIRST, KIND, MISSING, OBSERVED
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.discriminative.folds import Folds, choose_folds, learnable
from rtclassify.fitting.discriminative.training import Examples
from rtclassify.fitting.discriminative.tuning import HeldOut, probabilities
from rtclassify.fitting.discriminative.variation import Mask, blank_patterns, in_clips
from rtclassify.fitting.metrics import scores
from rtclassify.model.details import Details
from rtclassify.model.model import Fit, Model
from rtclassify.progress import tracked
from rtclassify.schema import normalised


@dataclass(frozen=True, kw_only=True)
class Lessons:
    """Labelled steps, and those within a lag of them."""

    model: Model
    steps: Floats
    all: Examples
    """With the steps that have no label."""
    folds: Folds
    blanks: Mask

    @property
    def labels(self) -> Ints:
        return self.all.labels

    @property
    def labelled(self) -> Examples:
        return self.all.among(self.labels >= 0)

    def cross_validate(self, learn: Callable[[Examples], Ensemble]) -> Floats:
        """Each step's probabilities from a classifier that has not seen its fold.

        They are for equally common states: what a fold is rich in, the others are poor in.
        """
        numbers = np.unique(self.folds.of_step[self.labels >= 0])
        probs = np.full((len(self.labels), len(self.model.own_states)), np.nan)
        for fold in tracked(numbers, "Cross-validating", len(numbers)):
            held = self.folds.of_step == fold
            ensemble = learn(self.all.among(~held & (self.labels >= 0)))
            probs[held] = normalised(probabilities(ensemble, self.all.x[held]) / ensemble.prior)
        return probs

    def held_out(self, probs: Floats, prior: tuple[float, ...], known: int = 0) -> HeldOut:
        """A behaviour that one fold alone has is not scored, unless it is among the first `known`."""
        labels = np.where(self.labels < known, self.labels, learnable(self.folds.of_step, self.labels))
        return HeldOut(self.model, self.steps, normalised(probs * prior), prior, labels)

    def record(self, truth: Ints, probs: Floats, details: Details, warnings: list[str]) -> Fit:
        """From the decisions on the steps held out."""
        cross_entropy, notes = 0.0, list(details.get("notes", ()))
        if len(truth):
            found = scores(self.model.states, truth, probs)
            kept: dict[str, Any] = {
                k: round(found[k], 4) for k in ("accuracy", "macro_f1", "calibration_error")
            }
            details = details | {"validation": {"held_out": self.folds.unit, **kept}}
            details["confusion"], cross_entropy = found["confusion"], found["cross_entropy"]
            notes.append(
                f"On {self.folds.unit} held out while fitting, accuracy was {found['accuracy']:.2f} and "
                f"macro-F1 {found['macro_f1']:.2f}. `rtclassify evaluate` makes a stricter test."
            )
        return Fit(
            log_likelihood=-cross_entropy * len(truth),
            method="discriminative",
            steps=int((self.labels >= 0).sum()),
            series=int(self.steps[FIRST].sum()),
            warnings=tuple(warnings),
            details=dict(details | {"notes": notes}),
        )


def lessons_in(data: Dataset, model: Model) -> Lessons:
    observed = data.steps[KIND] == OBSERVED
    missing = np.array([np.isnan(data.column(name))[observed] for name in model.feature_names]).T
    run_of = np.cumsum((data.steps[FIRST] > 0) | (np.diff(data.steps[KIND] == MISSING, prepend=False)))
    clips = in_clips(run_of, data.labels)
    chosen = maximum_filter1d(data.labels >= 0, 2 * whole_steps(model.lag_s, model.step_s) + 1)
    near = data.subset(chosen)
    steps, labels = near.steps_for(model), near.labels_as(model.own_states)
    in_clip = np.zeros(len(labels), bool)
    in_clip[near.labels >= 0] = clips[(data.labels >= 0) & (data.steps[KIND] != MISSING)]
    x = np.ascontiguousarray(steps[FEATURES : FEATURES + len(model.features)].T.clip(-1e30, 1e30), np.float32)
    return Lessons(
        model=model,
        steps=steps,
        all=Examples(x, labels, in_clip),
        folds=choose_folds(near, labels),
        blanks=blank_patterns(model, missing),
    )
