"""A Gaussian HMM fitted to the real vulture's features, by us and by hmmlearn, as whole processes."""

import os
import pickle
import sys

import numpy as np

import rtclassify
from benchmarks.papers.public import RTCLASSIFY, command, new_path, read_table, table_file
from benchmarks.papers.table import Row, Target, at_least, at_most, real_data, skipped
from benchmarks.processes import measure

FEATURES = ("log_vedba", "pitch", "log_pitch_sd", "log_wiggliness")
# Its default of ten iterations would stop far short. It cannot take missing values.
RIVAL = """
import pickle, sys
import numpy as np
from hmmlearn.hmm import GaussianHMM
table, states, implementation, out = sys.argv[1:]
x = np.genfromtxt(table, delimiter=",", skip_header=1, usecols=(2, 3, 4, 5))
x = x[np.isfinite(x).all(axis=1)]
fits = [
    GaussianHMM(int(states), "full", n_iter=1000, random_state=seed, implementation=implementation).fit(x)
    for seed in range(10)
]
with open(out, "wb") as file:
    pickle.dump(max(fits, key=lambda each: each.monitor_.history[-1]), file)
"""


def fit(table, states):
    path = new_path(".json")
    cost = measure([*RTCLASSIFY, "fit", "activity", table, "--states", str(states), "-o", path])
    return cost, rtclassify.load(path)


def rows(quick=False):
    if not (folder := real_data("vulture")):
        yield skipped("Real vulture")
        return
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # idle threads would count against it
    command("features", "activity", folder, "-o", table := new_path(".csv"))
    fit(table, 2)  # warms the cache
    seconds = {}
    for states in (3,) if quick else (3, 6):
        cost, model = fit(table, states)
        seconds[states] = ours = cost.processor_s
        for implementation, what in (("log", "as it comes"), ("scaling", 'with `implementation="scaling"`')):
            rival = new_path(".pickle")
            theirs = measure(
                [sys.executable, "-c", RIVAL, table, str(states), implementation, rival]
            ).processor_s
            yield Row(
                f"{states} states, against hmmlearn {what}",
                f"{ours:.1f} CPU s: {theirs / ours:.1f}x",
                f"{theirs:.1f} CPU s",
                at_least(theirs / ours, 5, "x"),
            )
        start = rtclassify.from_hmmlearn(pickle.loads(rival.read_bytes()), features=FEATURES)
        ours, theirs = (
            each.fit.log_likelihood for each in (model, rtclassify.fit("activity", table, init=start))
        )
        what = f"{states} states: log-likelihood, against hmmlearn's best refitted with our floors and priors"
        yield Row(what, f"{ours:.1f}", f"{theirs:.1f}", Target("at most 0.1 lower", ours >= theirs - 0.1))
    if quick:
        return
    cost = fit(table, "2..6")[0].processor_s
    yield Row("`--states 2..6`", f"{cost:.0f} CPU s", target=at_most(cost, 60, " s"))
    once = read_table(table.read_text())
    copies = {"tag": np.repeat([f"copy {k}" for k in range(10)], len(once["time"]))}
    copies |= {name: np.tile(once[name], 10) for name in ("time", *FEATURES)}
    ratio = fit(table_file(copies), 3)[0].processor_s / seconds[3]
    yield Row("Ten copies of the data, 3 states", f"{ratio:.1f}x the cost", target=at_most(ratio, 12, "x"))
