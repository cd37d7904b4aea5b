"""Simulated steps as a dataset."""

from collections.abc import Sequence

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.fitting.data.dataset import UNLABELLED, Dataset, Part
from rtclassify.model.model import Model


def dataset_of(
    model: Model, series: Sequence[Floats], labels: Sequence[Ints] | None = None, *, dated: bool = False
) -> Dataset:
    """Of tables that are already in memory, such as simulated ones. Labels index the model's states."""
    part_of = np.repeat(np.arange(len(series)), [each.shape[1] for each in series])
    names = tuple(f"series {k + 1}" for k in range(len(series)))
    return Dataset(
        source=model.source,
        covariates=model.covariates,
        steps=np.hstack(series),
        labels=np.full(len(part_of), UNLABELLED) if labels is None else np.concatenate(labels),
        label_names=() if labels is None else model.states,
        part_of=part_of,
        parts=tuple(Part(name, "", name, dated) for name in names),
        group_of=part_of,
        group_names=names,
    )
