"""Simulated animals with three behaviours."""

import csv

import numpy as np
from msgspec.structs import replace

from rtclassify import Classifier
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from tests.engine.zoo import whole

RATE = 10
CHANNELS = ("ax", "ay", "az", "depth")
MOVES = {"rest": (0.02, 0.3), "swim": (0.3, 1.0), "shake": (0.3, 3.0)}  # amplitude in g, and hertz
BEHAVIOUR = load_recipe("behaviour")
QUICK = replace(BEHAVIOUR, classifier=replace(BEHAVIOUR.classifier, networks=2, hidden=(32,)))


def animal(seed, seconds=300):
    """Rows of CHANNELS, and a label for each."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(rng.permuted(np.resize(list(MOVES), seconds // 20)), 20 * RATE)
    amplitude, hertz = np.array([MOVES[label] for label in labels]).T[:, :, None]
    wave = np.sin(2 * np.pi * hertz * np.arange(len(labels))[:, None] / RATE + rng.uniform(0, 6, 4))
    return [0, 0, 1, 5] + amplitude * (wave + rng.normal(0, 0.4, wave.shape)), labels


def write(path, samples, labels, channels=CHANNELS):
    path.parent.mkdir(exist_ok=True)
    with path.open("w", newline="") as file:
        rows = ([k / RATE, *samples[k, : len(channels)].round(4), labels[k]] for k in range(len(labels)))
        csv.writer(file).writerows([["time", *channels, "label"], *rows])
    return path


def dataset(files, recipe=QUICK, **options):
    return load_dataset(recipe, *described(files, **options))


def accuracy(model, samples, labels):
    out = whole(Classifier(model), samples)
    return (np.array(model.states)[out.state] == labels[(out.time * RATE).astype(int)]).mean()
