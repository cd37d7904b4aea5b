"""Splits labelled data into folds that are as unlike each other as new data will be."""

from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Ints
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.loading import coded

FOLDS, LEAST_GROUPS = 4, 3
STRETCHES = 5 * FOLDS
LEAST_LEARNABLE = 0.9


class Folds(NamedTuple):
    of_step: Ints
    unit: str
    """What is kept whole, in the plural."""
    individual_of: Ints | None = None
    """Which of those each step is in, if they may be animals."""


def dealt(groups: Ints, labelled: Ints) -> Ints:
    """Each group goes, largest first, to the fold that has the fewest labelled steps."""
    sizes = np.bincount(groups[labelled], minlength=groups.max() + 1)
    fold_of, totals = np.zeros(len(sizes), np.int64), np.zeros(FOLDS)
    for group in np.argsort(-sizes, kind="stable"):
        fold_of[group] = totals.argmin()
        totals[fold_of[group]] += sizes[group]
    return np.asarray(fold_of[groups])


def learnable(folds: Ints, labels: Ints) -> Ints:
    """The labels, less those of a behaviour that no other fold has."""
    shared = [state for state in range(labels.max() + 1) if len(np.unique(folds[labels == state])) > 1]
    return np.where(np.isin(labels, shared), labels, -1)


def by_stretch(labels: Ints) -> Folds:
    """Short stretches stay whole, and each behaviour's go round the folds. Long ones are cut by time."""
    labelled = np.flatnonzero(labels >= 0)
    opens = np.diff(labelled, prepend=-2) > 1
    starts, lengths = labelled[opens], np.bincount(np.cumsum(opens) - 1)
    if lengths.max() > len(labelled) / FOLDS:
        stretch = np.cumsum(labels >= 0) * STRETCHES // (len(labelled) + 1)
        return Folds(stretch % FOLDS, "stretches of time")
    fold_of = np.argsort(np.argsort(labels[starts + lengths // 2], kind="stable")) % FOLDS
    borders = ((starts + lengths)[:-1] + starts[1:]) // 2
    return Folds(fold_of[np.searchsorted(borders, np.arange(len(labels)), "right")], "labelled stretches")


def choose_folds(data: Dataset, labels: Ints) -> Folds:
    """By the coarsest grouping that will do. A folder for each behaviour, for one, will not."""
    labelled = np.flatnonzero(labels >= 0)
    groupings = {
        f"{unit}s": coded(np.array([getattr(part, unit) for part in data.parts], object))[1][data.part_of]
        for unit in ("folder", "file", "tag")
    } | {"groups": data.group_of}
    counts = {unit: len(np.unique(groups[labelled])) for unit, groups in groupings.items()}
    for unit in sorted(counts, key=counts.__getitem__):
        folds = dealt(groupings[unit], labelled)
        share = (learnable(folds, labels)[labelled] >= 0).mean()
        if counts[unit] >= LEAST_GROUPS and share >= LEAST_LEARNABLE:
            return Folds(folds, unit, groupings[unit])
    return by_stretch(labels)
