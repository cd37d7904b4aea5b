"""Other classifiers on the same individuals. Each gives votes for every step, from the other individuals."""

import contextlib
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import RidgeClassifier
from sklearn.preprocessing import scale

from benchmarks.accuracy import sets
from rtclassify.features.steps import FIRST, TIME
from rtclassify.firmware.footprint import COMPILER
from rtclassify.firmware.program import Program
from rtclassify.fitting.metrics import agreement
from rtclassify.recordings.sources import open_recordings

LAG_STEPS = 8
TREES, TAG_TREES = 50, 10
WINDOW_S, KERNELS = 3, 1680
EMLEARN_NODE_BYTES = 8


def scored(name, votes):
    """Macro-F1 of the votes as they are, and of the best of their moving means that reach at most our lag."""
    data, found = sets.dataset(name), []
    series, summed, known = np.cumsum(data.steps[FIRST]), np.zeros_like(votes), data.labels >= 0
    for reach in range(LAG_STEPS + 1):
        for shift in {reach, -reach}:
            summed += np.roll(votes, shift, axis=0) * (np.roll(series, shift) == series)[:, None]
        found.append(
            agreement(data.label_names, data.labels[known], summed[known].argmax(axis=1))["macro_f1"]
        )
    return found[0], max(found)


def each_left_out(data, x, vote):
    votes, seen = np.zeros((len(data), len(data.label_names))), np.isfinite(x).any(axis=1)
    for group in range(len(data.group_names)):
        train = (data.labels >= 0) & (data.group_of != group)
        test = seen & (data.group_of == group)
        votes[np.ix_(test, np.unique(data.labels[train]))] = vote(x[train], data.labels[train], x[test])
    return votes


def features_of(name, recipe):
    data = sets.dataset(name, recipe)
    return data, np.column_stack([data.column(each) for each in sets.models(name, recipe)[0].feature_names])


def forest(name):
    def vote(x, labels, new):
        return RandomForestClassifier(TREES, random_state=0).fit(x, labels).predict_proba(new)

    return each_left_out(*features_of(name, "behaviour"), vote)


def windows_of(name):
    """Steps x channels x samples, around each step. At the end of a clip its last sample repeats."""
    data, (inputs, _) = sets.dataset(name), sets.reading(name)
    rate, windows = round(data.source.rate), []
    offsets = np.arange(WINDOW_S * rate) - (WINDOW_S - 1) * rate // 2
    recordings = {each.name: each for each in open_recordings(inputs.files, inputs.reading)}
    for index, part in enumerate(data.parts):
        blocks = list(recordings[part.file].blocks())
        time, samples = (
            np.concatenate([b.row_times() for b in blocks]),
            np.vstack([b.samples for b in blocks]),
        )
        bounds = np.append(np.flatnonzero(np.diff(time, prepend=-np.inf) > 0.5), len(time))
        first = np.searchsorted(time, data.steps[TIME, data.part_of == index] - 0.4 / rate).clip(
            max=len(time) - 1
        )
        clip = np.searchsorted(bounds, first, "right")[:, None]
        windows.append(samples[np.clip(first[:, None] + offsets, bounds[clip - 1], bounds[clip] - 1)])
    x = np.nan_to_num(np.concatenate(windows)).transpose(0, 2, 1)
    return np.ascontiguousarray(x / x.std(axis=(0, 2), keepdims=True), np.float32)


def minirocket(name):
    """Its kernels cannot see a constant, so it is also given each channel's mean but for depth's."""
    from sktime.transformations.rocket import MiniRocketMultivariate

    windows, data = windows_of(name), sets.dataset(name)
    transform = MiniRocketMultivariate(KERNELS, random_state=0).fit(windows)
    x = np.hstack([transform.transform(windows), windows[:, :3].mean(axis=2)])
    x = scale(x).astype(np.float32)
    x[np.isnan(data.column("mean_ax_1s"))] = np.nan

    def vote(x, labels, new):
        return RidgeClassifier(alpha=1000).fit(x, labels).decision_function(new)

    return each_left_out(data, x, vote)


class Exported(NamedTuple):
    votes: np.ndarray
    forest_bytes: int
    our_bytes: int


def flash_of(exported, folder):
    import emlearn

    source, built = Path(folder) / "forest.c", Path(folder) / "forest.o"
    source.write_text(exported.save(name="forest"))
    flags = ["-Os", "-mcpu=cortex-m4", "-mthumb", f"-I{emlearn.includedir}", "-c", source, "-o", built]
    subprocess.run([COMPILER, *flags], check=True, capture_output=True)
    sections = subprocess.check_output([COMPILER.replace("gcc", "size"), "-A", built], text=True).splitlines()
    return sum(int(line.split()[1]) for line in sections if line.startswith((".rodata", ".data")))


def emlearn_forest(name):
    """In at least as many bytes as all the constants of `behaviour:small`, and run as emlearn's own C."""
    with np.errstate():  # importing it makes numpy raise on every underflow
        import emlearn

    data, x = features_of(name, "behaviour:small")
    budget = Program.of(sets.models(name, "behaviour:small")[0]).constant_bytes
    leaves, sizes = budget // (TAG_TREES * EMLEARN_NODE_BYTES), []

    def vote(x, labels, new):
        centre, spread = np.nanmean(x, axis=0), np.nanstd(x, axis=0)
        x, new = (
            np.nan_to_num((own - centre) / spread * 4000).clip(-32000, 32000).round() for own in (x, new)
        )
        fitted = RandomForestClassifier(TAG_TREES, max_leaf_nodes=leaves, random_state=0).fit(x, labels)
        exported = emlearn.convert(fitted, method="loadable", leaf_bits=8)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            sizes.extend([] if sizes else [flash_of(exported, folder)])
            return exported.predict_proba(new)

    return Exported(each_left_out(data, x, vote), sizes[0], budget)
