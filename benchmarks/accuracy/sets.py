"""The labelled recordings, and a model for each individual that was fitted to the others."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.fitting.evaluation.scoring import decode_held_out
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.metrics import scores
from rtclassify.fitting.options import FitOptions

SETS = {
    "seals": {"rate": 25, "label": "type", "ignore_labels": "Other"},
    "cows": {},
    "gulls": {"ignore_labels": ["other", "xflap_l"]},
    "people": {},
}
COW_LABELS = {"grazing", "resting", "standing", "walking"}
TWICE = "mav/17-09-14.csv.gz"  # it is also under ronnie, with other labels


class Outcome(NamedTuple):
    """One individual's labelled steps."""

    truth: np.ndarray
    probs: np.ndarray


def files_of(name):
    found = sorted((Path(os.environ["RTCLASSIFY_DATA"]) / name).glob("*/*.csv.gz"))
    return [path for path in found if not path.match(TWICE)]


@cache
def reading(name):
    """The arguments of `load_dataset` after the first."""
    options = SETS[name]
    if name == "cows":
        labels = load_dataset(load_recipe("activity"), *described(files_of(name))).label_names
        options = {"ignore_labels": sorted(set(labels) - COW_LABELS)}
    return described(files_of(name), group="folder", **options)


@cache
def dataset(name, recipe="behaviour"):
    return load_dataset(load_recipe(recipe), *reading(name))


@cache
def models(name, recipe="behaviour"):
    data, options = dataset(name, recipe), FitOptions()
    groups = range(len(data.group_names))
    return [
        fit_dataset(load_recipe(recipe), data.subset(data.group_of != group), options) for group in groups
    ]


def outcome(model, data, chosen):
    held = decode_held_out(model, data.subset(chosen), data.label_names, None, every_lag=False)
    return Outcome(held.truth, held.probs[held.lag][:, :-1])


def outcomes(name, recipe="behaviour", data=None):
    data = data or dataset(name, recipe)
    return [outcome(model, data, data.group_of == group) for group, model in enumerate(models(name, recipe))]


def pooled(name, found):
    return scores(dataset(name).label_names, *map(np.concatenate, zip(*found, strict=True)))
