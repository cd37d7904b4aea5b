"""What the papers' benchmarks share. They use only commands and the names in `rtclassify.__all__`."""

import csv
import functools
import io
import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import rtclassify

RTCLASSIFY = (sys.executable, "-m", "rtclassify")
WORDS = ("label", "coarse_label", "tag", "tide")

numbers = itertools.count()


@functools.cache
def folder():
    return tempfile.TemporaryDirectory()


def new_path(suffix):
    return Path(folder().name) / f"{next(numbers)}{suffix}"


def written(text, suffix):
    (path := new_path(suffix)).write_text(text)
    return path


def command(*arguments):
    result = subprocess.run([*RTCLASSIFY, *map(str, arguments)], capture_output=True, text=True, check=False)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return result.stdout


def model_of(content):
    return rtclassify.load(written(json.dumps(content), ".json"))


def file_of(model):
    rtclassify.save(model, path := new_path(".json"))
    return path


def content_of(model):
    return json.loads(file_of(model).read_text())


@functools.cache
def edited_recipe(name, *changes):
    """A built-in one, with each pair of an old text and a new."""
    text = command("recipes", name)
    for old, new in changes:
        assert old in text, old
        text = text.replace(old, new)
    return written(text, ".toml")


def read_table(text):
    """As a dictionary of columns. Dates become seconds."""
    names, *rows = csv.reader(io.StringIO(text))
    table = {}
    for name, values in zip(names, zip(*rows, strict=True), strict=True):
        if name in WORDS:
            table[name] = np.array(values)
        elif values[0].endswith("Z"):
            table[name] = np.array([each[:-1] for each in values], "datetime64[ms]").astype(float) / 1000
        else:
            table[name] = np.array([each or "nan" for each in values], float)
    return table


def table_file(table):
    with (path := new_path(".csv")).open("w", newline="") as file:
        columns = [
            ["" if each == "nan" else each for each in map(str, own.tolist())] for own in table.values()
        ]
        csv.writer(file).writerows([table, *zip(*columns, strict=True)])
    return path


def rows_of(table, rows):
    return {name: values[rows] for name, values in table.items()}


def simulate(model, steps, seed=0, *flags):
    return read_table(command("simulate", file_of(model), "--steps", steps, "--seed", seed, *flags))


def decode(model, table, lag="full"):
    """A table of features, and of any covariates."""
    channels = (*model.feature_names, *(name for name in ("depth", "wind") if name in table))
    live = rtclassify.Classifier(model, lag=lag, channels=channels)
    block = rtclassify.Block(
        tag="",
        channels=channels,
        samples=np.column_stack([table[name] for name in channels]),
        times=table["time"],
        text={name: table[name].astype(object) for name in ("tide",) if name in table},
    )
    return rtclassify.Decisions.concatenate([live.push_block(block), live.flush()])


def accuracy(model, table, states=None):
    """`states` are the labels that the model's states stand for, if not their own names."""
    return (np.array(states or model.states)[decode(model, table).state] == table["label"]).mean()


def numbers_in(content, path=""):
    """With their paths, as `fit.standard_errors` has them."""
    if isinstance(content, dict):
        for name, value in content.items():
            yield from numbers_in(value, f"{path}.{name}".lstrip("."))
    elif isinstance(content, list):
        for index, value in enumerate(content):
            yield from numbers_in(value, f"{path}[{index}]")
    elif isinstance(content, float):
        yield path, content
