"""Recordings as one table of steps, with a label and an origin for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rtclassify.batch.slow_tags import suited_to
from rtclassify.blocks import Floats, Ints
from rtclassify.covariates.spec import Covariate
from rtclassify.features.source import Source
from rtclassify.features.spec import Sampling
from rtclassify.features.steps import FEATURES, FIRST, KIND, MISSING, SURFACE
from rtclassify.model.details import Details
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.recordings.labels.spellings import label_key

UNLABELLED = -1


class Part(NamedTuple):
    """One tag's share of one file."""

    file: str
    folder: str
    tag: str
    dated: bool
    timed: bool = True
    """False if the file has no times at all."""
    origin: float = 0.0
    """The time of the tag's first row, from which a label table's seconds count."""


@dataclass(frozen=True, kw_only=True)
class Dataset:
    source: Source
    covariates: tuple[Covariate, ...]
    steps: Floats
    """Columns x steps, as in `features.steps`; covariates have a value on every step."""
    labels: Ints
    """Indexes `label_names`, or is UNLABELLED."""
    label_names: tuple[str, ...] = ()
    label_map: Mapping[str, str] | None = None
    """How raw labels became these."""
    part_of: Ints
    parts: tuple[Part, ...]
    group_of: Ints
    group_names: tuple[str, ...]
    read_with: Details = field(default_factory=Details)
    """What a model should remember of how these were read."""
    slow_rate: float | None = None
    """The tags' rate, if it was too slow for the recipe as written."""
    notes: tuple[str, ...] = ()
    resolution_g: float | None = None
    """Of the coarsest accelerometer."""

    def __len__(self) -> int:
        return int(self.steps.shape[1])

    def suited(self, recipe: Recipe) -> Recipe:
        """The recipe as it was altered to make these steps."""
        return suited_to(recipe, self.slow_rate)[0] if self.slow_rate else recipe

    def column(self, name: str) -> Floats:
        names = (*self.source.sampling.feature_names, *self.source.covariates)
        return np.asarray(self.steps[FEATURES + names.index(name)])

    def subset(self, chosen: NDArray[np.bool_]) -> Self:
        """A series is cut wherever steps are left out, and labels that no longer occur are forgotten."""
        rows = np.flatnonzero(chosen)
        cut = (np.diff(rows, prepend=-2) > 1) | (self.steps[FIRST, rows] > 0)
        piece, seen = np.cumsum(cut), self.steps[KIND, rows] != MISSING
        opened = np.maximum.accumulate(np.where(seen, piece, 0)) == piece
        rows, piece = rows[opened], piece[opened]
        steps = np.ascontiguousarray(self.steps[:, rows])
        steps[FIRST] = np.diff(piece, prepend=0) > 0
        present = [code for code in range(len(self.label_names)) if (self.labels[rows] == code).any()]
        codes = np.full(len(self.label_names) + 1, UNLABELLED)
        codes[present] = np.arange(len(present))
        return replace(
            self,
            steps=steps,
            labels=codes[self.labels[rows]],
            label_names=tuple(self.label_names[code] for code in present),
            part_of=self.part_of[rows],
            group_of=self.group_of[rows],
        )

    def with_features(self, names: Sequence[str]) -> Self:
        sampling = self.source.sampling
        features = tuple(each for each in sampling.features if each.name in names)
        source = replace(self.source, sampling=Sampling(**sampling.sampling_fields(features=features)))
        columns = map(self.column, (*source.sampling.feature_names, *source.covariates))
        return replace(self, source=source, steps=np.vstack([self.steps[:FEATURES], *columns]))

    def showing(self, shown: NDArray[np.bool_]) -> Self:
        """With every other step missing."""
        steps = self.steps.copy()
        steps[KIND] = np.where(shown, steps[KIND], MISSING)
        steps[FEATURES : FEATURES + len(self.source.sampling.features), ~shown] = np.nan
        return replace(self, steps=steps)

    def under_water(self) -> Self:
        """Without the labels of steps at the surface, whose state is never in doubt."""
        labels = np.where(self.steps[KIND] == SURFACE, UNLABELLED, self.labels)
        return replace(self, labels=labels).subset(np.ones(len(self), bool))

    def steps_for(self, model: Model) -> Floats:
        """The columns that a model reads, in its order."""
        names = (*model.feature_names, *(each.name for each in model.covariates))
        return np.vstack([self.steps[:FEATURES], *map(self.column, names)])

    def labels_as(self, states: tuple[str, ...]) -> Ints:
        """Indexes `states` instead; a label that is none of them is UNLABELLED."""
        keys = list(map(label_key, states))
        codes = [
            states.index(name) if name in states else keys.index(key) if key in keys else UNLABELLED
            for name, key in zip(self.label_names, map(label_key, self.label_names), strict=True)
        ]
        return np.array([*codes, UNLABELLED])[self.labels]
