import msgspec
import numpy as np

from rtclassify.batch.recipe_files import load_recipe
from rtclassify.features.steps import FEATURES, FIRST, TIME
from rtclassify.fitting.data.dataset import Dataset, Part
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.recipe import Recipe

BRIEF = {"starts": 3, "sampler": {"chains": 2, "iterations": 500}}


def recipe_like(name, **changes):
    return msgspec.convert(msgspec.to_builtins(load_recipe(name)) | changes, Recipe)


def dataset(recipe, *columns, labels=None, names=()):
    """One series of ready-made features."""
    count = len(columns[0])
    steps, zeros = np.vstack([np.zeros((FEATURES, count)), *columns]), np.zeros(count, np.int64)
    steps[TIME], steps[FIRST, 0] = recipe.step_s * np.arange(count), 1
    return Dataset(
        source=recipe.source(),
        covariates=(),
        steps=steps,
        labels=zeros - 1 if labels is None else labels,
        label_names=names,
        part_of=zeros,
        parts=(Part("simulated", "", "simulated", True),),
        group_of=zeros,
        group_names=("simulated",),
    )


def fit(recipe, data, **options):
    return fit_dataset(recipe, data, FitOptions(**options))


def switching(rng, count, chance):
    return np.cumsum(rng.random(count) < chance) % 2


def wrist(days, epoch_s=60, seed=0):
    """Simulated counts, and whether each is at rest, which lasts from 23:00 to 07:00."""
    rng, count = np.random.default_rng(seed), days * 86_400 // epoch_s
    at_rest = (np.arange(count) * epoch_s / 3600 + 1) % 24 < 8
    restless, busy = switching(rng, count, 0.06), switching(rng, count, 0.01)
    by_night = (rng.random(count) < np.where(restless, 0.6, 0.05)) * rng.lognormal(1.5, 0.5, count)
    by_day = rng.lognormal(np.where(busy, 6.2, 4.5), 0.7)
    return np.where(at_rest, by_night, by_day).round(), at_rest
