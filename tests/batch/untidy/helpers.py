"""Simulated recordings that do not suit a recipe or model as they are."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

from rtclassify.errors import InputError
from tests.recordings.helpers import START

BEHAVIOURS = {"rest": (0.01, 0.0), "walk": (0.25, 0.0), "graze": (0.1, -0.6)}


COUNTS = """
hop_s = {}
states = 2
starts = 1
unworn_s = 5400
features = [{{ name = "log_count", statistic = "mean", of = "activity", transform = "log1p" }}]
"""


def ewe(labels=(*BEHAVIOURS,) * 4, rate=10.0, rows=600, start=START, seed=0):
    label = np.repeat(labels, rows)
    size, pitch = np.array([BEHAVIOURS[each] for each in label]).T
    x, y, z = np.random.default_rng(seed).normal(size=(3, len(label))) * size
    times = start + np.arange(len(label)) / rate
    return {"time": times, "ax": x + np.sin(pitch), "ay": y, "az": z + np.cos(pitch), "label": label}


def save(name, columns, without=(), rows=slice(None)):
    kept = {name: np.asarray(own)[rows] for name, own in columns.items() if name not in without}
    cells = [own.round(4).astype(str) if own.dtype.kind == "f" else own.astype(str) for own in kept.values()]
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("\n".join(map(",".join, [kept, *zip(*cells, strict=True)])) + "\n")


def read(name):
    with Path(name).open(newline="") as file:
        return list(csv.DictReader(file))


def advised(run, line, pattern):
    with pytest.raises(InputError) as error:
        run(line)
    return re.search(pattern, str(error.value))[1]
