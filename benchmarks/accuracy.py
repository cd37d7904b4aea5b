"""The `behaviour` recipe beside a random forest on animals left out, its cost, and its misfit alert.

RTCLASSIFY_DATA=FOLDER python -m benchmarks.accuracy [--seed N] [seals] [sheep] [cost] [misfit]

Times are processor time on one thread. It takes about five minutes.
"""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation
from sklearn.ensemble import RandomForestClassifier
from threadpoolctl import threadpool_limits

import rtclassify
from benchmarks.station_rig import NOON, RATE, Bench, plain_message
from benchmarks.timing import Row
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.fitting.evaluation.scoring import decode_held_out, summarise
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.metrics import scores
from rtclassify.fitting.options import FitOptions
from rtclassify.model.files import dumps
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings

SEALS = {"rate": RATE, "label": "type", "ignore_labels": "Other", "group": "folder"}
SEAL_CHANNELS = ["ax", "ay", "az", "depth"]
TURNS = [(axis, degrees) for axis in "xyz" for degrees in (90, -90)]
DEADLINE_S = 300
LONG_RECORDINGS = 10


class Trial(NamedTuple):
    ours: dict
    forest: dict


def leave_one_out(folder, seed, **options):
    recipe = load_recipe("behaviour")
    data = load_dataset(recipe, *described(folder, **options))
    held, truth, votes = [], [], []
    for group in range(len(data.group_names)):
        left_out = data.group_of == group
        model = fit_dataset(recipe, data.subset(~left_out), FitOptions(seed=seed))
        held.append(decode_held_out(model, data.subset(left_out), data.label_names, None))
        x = np.column_stack([data.column(feature) for feature in model.feature_names])
        train, test = (data.labels >= 0) & ~left_out, (data.labels >= 0) & left_out
        forest = RandomForestClassifier(100, random_state=seed).fit(x[train], data.labels[train])
        truth.append(data.labels[test])
        votes.append(forest.predict_proba(x[test]) @ np.eye(len(data.label_names))[forest.classes_])
    forest_scores = scores(data.label_names, np.concatenate(truth), np.vstack(votes))
    return Trial(summarise(held, data, held_out=True), forest_scores)


def score_row(data_set, trial, score, least=None):
    ours, forest = trial.ours[score], trial.forest[score]
    name = score.replace("_f1", "-F1").replace("_", " ")
    work = f"{data_set}, {name} at a delay of {trial.ours['delay_s']:g} s"
    measured = f"{ours:.3f} (forest {forest:.3f})"
    if least is None:
        return Row(work, measured)
    return Row(work, measured, f"{least}, and the forest's", ours >= least and ours > forest)


def samples_in(folder):
    return [
        np.vstack(
            [block.samples[:, list(map(block.channels.index, SEAL_CHANNELS))] for block in each.blocks()]
        )
        for each in open_recordings([folder], ReadOptions(rate=RATE))
    ]


def turned(samples, axis, degrees):
    samples, half = samples.copy(), len(samples) // 2
    samples[half:, :3] = Rotation.from_euler(axis, degrees, degrees=True).apply(samples[half:, :3])
    return samples


def misfit_alerts(model, streams):
    """For each stream, the seconds at which a real station raised the alert."""
    with tempfile.TemporaryDirectory() as folder:
        rtclassify.save(model, path := Path(folder) / "model.json")
        with Bench(model=path) as bench:
            for tag, samples in enumerate(streams):
                bench.send(
                    plain_message(
                        str(tag), samples[row : row + 5 * RATE], NOON + row / RATE, channels=SEAL_CHANNELS
                    )
                    for row in range(0, len(samples), 5 * RATE)
                )
    raised = [[] for _ in streams]
    for alert in bench.of_type("alert"):
        if (alert["kind"], alert["status"]) == ("misfit", "raised"):
            since = np.datetime64(alert["time"][:-1]) - np.datetime64(int(NOON), "s")
            raised[int(alert["tag"])].append(since / np.timedelta64(1, "s"))
    return raised


def misfit(folder, seed):
    recipe = load_recipe("behaviour")
    # The alert does not depend on the classifier, so the quickest will do.
    recipe = replace(
        recipe, classifier=replace(recipe.classifier, networks=1, hidden=(), epochs=1, mirror=False)
    )
    data = load_dataset(recipe, *described(folder / "seals", **SEALS))
    lengths_s, false_alarms, caught = [], 0, []
    for group, animal in enumerate(data.group_names):
        model = fit_dataset(recipe, data.subset(data.group_of != group), FitOptions(seed=seed))
        for samples in samples_in(animal):
            untouched, *others = misfit_alerts(model, [samples, *(turned(samples, *turn) for turn in TURNS)])
            lengths_s.append(len(samples) / RATE)
            false_alarms += len(untouched)
            turn_s = lengths_s[-1] / 2 - model.delay_s - model.lag_s  # alerts bear the time of the step
            caught.append([any(lengths_s[-1] / 2 < t <= turn_s + DEADLINE_S for t in own) for own in others])
    longest = np.argsort(lengths_s)[-LONG_RECORDINGS:]
    caught, hours = np.array(caught), sum(lengths_s) / 3600
    for (axis, degrees), own in zip(TURNS, caught.T, strict=True):
        yield Row(
            f"misfit alert within 5 min of a turn of {degrees:+} degrees about {axis}",
            f"{own[longest].sum()} of the {LONG_RECORDINGS} longest recordings, {own.sum()} of {len(own)}",
            "9 of 10",
            own[longest].mean() >= 0.9,
        )
    yield Row("false misfit alerts", f"{false_alarms / hours:.2f} an hour ({false_alarms} in {hours:.1f} h)")


def seals(data, seed):
    trial = leave_one_out(data / "seals", seed, **SEALS)
    yield score_row("seals", trial, "accuracy", 0.76)
    yield score_row("seals", trial, "macro_f1", 0.72)
    ours, forest = trial.ours["calibration_error"], trial.forest["calibration_error"]
    yield Row("seals, expected calibration error", f"{ours:.3f} (forest {forest:.3f})", "0.05", ours < 0.05)


def sheep(data, seed):
    trial = leave_one_out(data / "sheep", seed, label="Behaviours", label_map=load_recipe("sheep").labels)
    yield score_row("sheep", trial, "accuracy", 0.87)
    yield score_row("sheep", trial, "macro_f1")
    yield score_row("sheep", trial, "calibration_error")


def cost(data, seed):
    began = time.process_time()
    model = rtclassify.fit("behaviour", data / "seals", seed=seed, **SEALS)
    fit_s, megabytes = time.process_time() - began, len(dumps(model)) / 1e6
    yield Row("reading and fitting the eight seals", f"{fit_s:.0f} s", "60 s", fit_s < 60)
    yield Row("model file", f"{megabytes:.2f} MB", "2 MB", megabytes < 2)
    samples = np.vstack(samples_in(data / "seals"))[: 100 * RATE]
    tags = [rtclassify.Classifier(model) for _ in range(100)]

    def microseconds():
        began = time.process_time()
        for packet in samples.reshape(-1, RATE, len(SEAL_CHANNELS)):
            for tag in tags:
                tag.push(packet)
        return (time.process_time() - began) / (len(tags) * len(samples) / RATE) * 1e6

    least = min(microseconds() for _ in range(5))
    yield Row("live, 100 tags, packets of 1 s", f"{least:.0f} us a tag-second", "50 us", least < 50)


def main():
    parts = {part.__name__: part for part in (seals, sheep, cost, misfit)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not os.environ.get("RTCLASSIFY_DATA") or not set(arguments.parts) <= set(parts):
        parser.error(
            f"set RTCLASSIFY_DATA to the folder of real recordings, and name any of {', '.join(parts)}"
        )
    logging.disable(logging.WARNING)  # the station logs every alert
    print("| work | measured | target | |\n|---|---|---|---|", flush=True)
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            for row in parts[name](Path(os.environ["RTCLASSIFY_DATA"]), arguments.seed):
                print(row, flush=True)


if __name__ == "__main__":
    main()
