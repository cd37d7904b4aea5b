"""Sidrow et al. (2022): the simulation of section 4, and a real blue whale."""

import csv
import time
from pathlib import Path

import numpy as np

import rtclassify
from benchmarks.papers.public import (
    command,
    content_of,
    decode,
    edited_recipe,
    file_of,
    model_of,
    new_path,
    numbers_in,
    rows_of,
    simulate,
    table_file,
)
from benchmarks.papers.table import Row, Target, at_least, at_most, real_data, skipped

WHALE = Path(__file__).parents[2] / "replay_data" / "whale.json"
WINDOW, HARMONICS = 100, np.arange(1, 11)  # samples, and the DFT's bins up to 5 Hz
DIVES = 100
TABLE_2 = {
    "carhhmm-dft": (0.956, 0.911),
    "hhmm-dft": (0.959, 0.844),
    "carhhmm": (0.924, 0.845),
    "carhmm-dft": (None, 0.912),
}
CLOSE = 0.01  # how far below the paper a mean may fall


def true_model():
    """The simulation has one axis of acceleration, and otherwise the case study's estimates."""
    content = content_of(rtclassify.load(WHALE))
    by_state = [
        {"family": "autoregressive", "mean": [mean], "sd": [sd], "coefficients": [[coefficient]]}
        for mean, sd, coefficient in ((0, 0.05, 0.97), (0.1, 0.1, 0.83), (0.2, 0.3, 0.61))
    ]
    content["features"] = content["features"][::3]
    content["emissions"] = [{"features": ["mean_x"], "by_state": by_state}, content["emissions"][1]]
    return model_of(content)


def one_axis(variant, hop_s=2):
    others = [(f'    {{ name = "mean_{a}", statistic = "mean", of = "a{a}" }},\n', "") for a in "yz"]
    changes = [*others, (', "mean_y", "mean_z"', ""), ("hop_s = 2", f"hop_s = {hop_s}")]
    return f"{edited_recipe('whale', *changes)}:{variant}"


def hundreds_of_dives(model, count, seed):
    """Each begins and ends at the surface."""
    table = simulate(model, 40 * DIVES * count, seed)
    under = table["label"] != "surface"
    ends = [0, *np.flatnonzero(under[:-1] & ~under[1:])[DIVES - 1 :: DIVES] + 2]
    return [rows_of(table, slice(ends[k], ends[k + 1])) for k in range(count)]


def in_seconds(truth, table, rng):
    """Two one-second means a window, of the appendix's sine waves. Wiggliness leaks into them."""
    shapes = {
        name: (own.mean / own.sd) ** 2
        for name, own in zip(truth.states, truth.emissions[1].by_state, strict=False)
    }
    shares = (HARMONICS + 1.0) ** -3 / ((HARMONICS + 1.0) ** -3).sum()
    powers = rng.gamma(np.outer([shapes.get(name, 1) for name in table["label"]], shares)) + 1e-300
    powers *= (table["wiggliness"] / powers.sum(axis=1))[:, None]
    waves = 2 / WINDOW * np.sin(2 * np.pi * np.outer(HARMONICS, np.arange(WINDOW // 2)) / WINDOW)
    leak = (rng.choice([-1, 1], powers.shape) * np.sqrt(powers)) @ waves.mean(axis=1)
    halves = {name: np.repeat(values, 2) for name, values in table.items()}
    halves["mean_x"] += np.outer(leak, [1, -1]).ravel()
    halves["time"][1::2] += 1
    return rows_of(halves, (halves["label"] != "surface") | (np.arange(2 * len(leak)) % 2 == 0))


def accuracies(truth, model, table, lag="full"):
    """The mean probability of the true state: of dives, of windows, and of the dive's type at each window."""
    out, under = decode(model, table, lag), np.flatnonzero(table["label"] != "surface")
    states = [truth.states.index(name) for name in table["label"][under]]
    kinds = np.array([truth.coarse_states.index(name) for name in table["coarse_label"][under]])
    kinds %= len(model.coarse_states)
    of_dives = kinds[np.diff(under, prepend=-2) > 1]
    return (
        np.mean([dive.probs[kind] for dive, kind in zip(out.dives, of_dives, strict=True)]),
        out.probs[under, states].mean(),
        out.coarse_probs[under, kinds].mean(),
    )


def covered(fitted, truth):
    """Whether each 95% interval holds the truth, for parameters not at the edge of their range."""
    estimates, errors = dict(numbers_in(content_of(fitted))), fitted.fit.standard_errors
    return [
        abs(estimates[path] - value) <= 1.96 * errors[path]
        for path, value in numbers_in(content_of(truth))
        if path in errors and ("transitions" not in path or 0.01 < value < 0.99)
    ]


def table_2_rows(variant, found, what=""):
    """`found` has each test set's accuracies."""
    for level, ours, paper in zip(("dives", "sub-dive"), np.transpose(found), TABLE_2[variant], strict=False):
        if paper:
            shown = f"{ours.mean():.3f} ± {ours.std(ddof=1) / np.sqrt(len(ours)):.3f}"
            target = None if what else at_least(ours.mean(), round(paper - CLOSE, 3))
            yield Row(f"`whale:{variant}`{what}: {level}", shown, str(paper), target)


def rows(quick=False):
    truth, replicates, rng = true_model(), 2 if quick else 50, np.random.default_rng(0)
    training, tests = (hundreds_of_dives(truth, replicates, seed) for seed in (0, 1))
    rtclassify.fit(one_axis("carhhmm-dft"), table_file(tests[0]), unsupervised=True, starts=1)  # compiles
    for variant in TABLE_2:
        recipe, sets, fits, seconds = one_axis(variant), (training, tests), [], []
        if variant == "carhhmm":  # as the authors' code has it, though their text does not say so
            recipe = one_axis(variant, hop_s=1)
            sets = [[in_seconds(truth, each, rng) for each in own] for own in sets]
        paths = [table_file(each) for each in sets[0]]
        for path in paths:
            began = time.process_time()
            fits.append(rtclassify.fit(recipe, path, unsupervised=True))
            seconds.append(time.process_time() - began)
        pairs = list(zip(fits, sets[1], strict=True))
        yield from table_2_rows(variant, [accuracies(truth, *pair) for pair in pairs])
        if variant == "carhhmm-dft":
            yield from full_model_rows(truth, pairs, seconds)
        elif variant == "hhmm-dft":
            steered = (rtclassify.fit(recipe, path, unsupervised=True, init=truth) for path in paths)
            found = [accuracies(truth, *pair) for pair in zip(steered, tests, strict=True)]
            yield from table_2_rows(variant, found, ", with the true model as `--init`")
    yield from blue_whale()


def full_model_rows(truth, pairs, seconds):
    _, windows, kinds = np.mean([accuracies(truth, *pair, lag=0) for pair in pairs], axis=0)
    yield Row("The same live, at lag 0: sub-dive, and dive type in mid-dive", f"{windows:.3f}, {kinds:.3f}")
    share = np.mean([hit for fitted, _ in pairs for hit in covered(fitted, truth)])
    target = Target("92 to 98%", 0.92 <= share <= 0.98)
    yield Row("Its 95% intervals that hold the truth", f"{share:.1%}", target=target)
    shown = f"median {np.median(seconds):.1f} CPU s, slowest {max(seconds):.1f}"
    what = "One fit of it, with ten starts and standard errors"
    yield Row(what, shown, "156 min, on a cluster", at_most(max(seconds), 10, " s"))


def blue_whale():
    if not (folder := real_data("blue-whale")):
        yield skipped("Real blue whale")
        return
    model = rtclassify.fit("whale", folder)
    command("classify", file_of(model), folder, "-o", new_path(".csv"), "--dives", path := new_path(".csv"))
    with path.open() as file:
        dives = [
            (float(each["duration_s"]), model.coarse_states.index(each["state"]))
            for each in csv.DictReader(file)
        ]
    durations, kinds = np.array(dives).T
    long = durations > 480
    shown = f"{len(durations)}, of which {long.sum()} over 8 min"
    yield Row("Real blue whale: dives found live", shown, "67 and 10, by a threshold on unsmoothed depth")
    shown = "; ".join(
        f"{(kinds == k).sum()} {name}, median {np.median(durations[kinds == k]):.0f} s"
        for k, name in enumerate(model.coarse_states)
    )
    yield Row("Real blue whale: dive types", shown)
