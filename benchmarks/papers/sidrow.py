"""Sidrow et al. (2022): the simulation of section 4, and a real blue whale."""

import time

import msgspec
import numpy as np
from msgspec.structs import replace

import rtclassify
from benchmarks.papers.datasets import dataset_of
from benchmarks.papers.table import Row, real_data, skipped
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.demo import data_folder
from rtclassify.features.steps import KIND, SURFACE
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.likelihood.uncertainty import parameter_values
from rtclassify.fitting.options import FitOptions
from rtclassify.model.files import from_builtins
from rtclassify.pipeline.offline import decode
from rtclassify.recordings.sources import open_recordings
from rtclassify.simulation.steps import simulate_steps

DIVES = 100
TABLE_2 = {
    "carhhmm-dft": (0.956, 0.911),
    "hhmm-dft": (0.959, 0.844),
    "carhhmm": (0.924, 0.845),
    "carhmm-dft": (None, 0.912),
}
CLOSE = 0.01


def true_model():
    """The simulation has one axis of acceleration, and otherwise the case study's estimates."""
    content = msgspec.to_builtins(rtclassify.load(data_folder() / "whale.json"))
    by_state = [
        {"family": "autoregressive", "mean": [mean], "sd": [sd], "coefficients": [[coefficient]]}
        for mean, sd, coefficient in ((0, 0.05, 0.97), (0.1, 0.1, 0.83), (0.2, 0.3, 0.61))
    ]
    content["features"] = content["features"][::3]
    content["emissions"] = [{"features": ["mean_x"], "by_state": by_state}, content["emissions"][1]]
    return from_builtins(content)


def one_axis(variant):
    recipe = load_recipe(f"whale:{variant}")
    emissions = tuple(replace(each, features=each.features[:1]) for each in recipe.emissions)
    return replace(recipe, features=recipe.features[::3], emissions=emissions)


def hundred_dives(model, seed):
    steps, states, coarse = simulate_steps(model, 40 * DIVES, seed=seed)
    end = np.flatnonzero(np.diff(steps[KIND] == SURFACE))[2 * DIVES - 1] + 2
    return steps[:, :end], states[:end], coarse[:end]


def accuracies(model, simulated, lag=None):
    """The mean probability of the true state: of dives, of windows, and of the dive's type at each window."""
    steps, states, coarse = simulated
    out, under = decode(model, steps, lag)[0], np.flatnonzero(coarse >= 0)
    kinds = coarse[under[np.diff(under, prepend=-2) > 1]] % len(model.coarse_states)
    return (
        np.mean([dive.probs[kind] for dive, kind in zip(out.dives, kinds, strict=True)]),
        out.probs[under, states[under]].mean(),
        out.coarse_probs[under, coarse[under] % len(model.coarse_states)].mean(),
    )


def covered(fitted, truth):
    """Whether each 95% interval holds the truth, for parameters not at the edge of their range."""
    estimates, errors = parameter_values(fitted), fitted.fit.standard_errors
    return [
        abs(estimates[path] - value) <= 1.96 * errors[path]
        for path, value in parameter_values(truth).items()
        if path in errors and ("transitions" not in path or 0.01 < value < 0.99)
    ]


def rows(quick=False):
    truth, replicates = true_model(), 3 if quick else 50
    tests = [hundred_dives(truth, 1000 + seed) for seed in range(replicates)]
    smoothed, filtered = (
        np.mean([accuracies(truth, each, lag) for each in tests], axis=0) for lag in (None, 0)
    )
    for what, ours, expected in (
        ("dives", smoothed[0], 0.97),
        ("sub-dive", smoothed[1], 0.91),
        ("sub-dive at lag 0", filtered[1], 0.87),
        ("dive type mid-dive at lag 0", filtered[2], 0.81),
    ):
        yield Row(
            f"True parameters: {what}",
            f"{ours:.3f}",
            f"about {expected} expected",
            abs(ours - expected) < CLOSE,
        )
    ceiling = np.mean([accuracies(replace(truth, emissions=truth.emissions[:1]), each)[1] for each in tests])
    yield Row(
        "True parameters without wiggliness, which bounds carhhmm: sub-dive", f"{ceiling:.3f}", "", None
    )
    training = [dataset_of(truth, [hundred_dives(truth, seed)[0]]) for seed in range(replicates)]
    for variant, paper in TABLE_2.items():
        full, fits, seconds = variant == "carhhmm-dft", [], []
        for data in training:
            began = time.process_time()
            fits.append(fit_by_likelihood(one_axis(variant), data, FitOptions(errors=full)))
            seconds.append(time.process_time() - began)
        found = np.array([accuracies(*pair)[:2] for pair in zip(fits, tests, strict=True)])
        for what, ours, expected in zip(("dives", "sub-dive"), found.T, paper, strict=True):
            if expected:
                shown = f"{ours.mean():.3f} ± {ours.std(ddof=1) / np.sqrt(replicates):.3f}"
                shown += f" (median {np.median(ours):.3f})"
                yield Row(f"Table 2, {variant}: {what}", shown, str(expected), ours.mean() > expected - CLOSE)
        if full:
            shown = f"{np.median(seconds):.1f} s of CPU (slowest {max(seconds):.1f} s)"
            yield Row("One fit of 100 dives, ten starts, with errors", shown, "156 min", max(seconds) < 10)
            share = np.mean([hit for fitted in fits for hit in covered(fitted, truth)])
            yield Row("95% intervals that cover the truth", f"{share:.1%}", "", abs(share - 0.95) < 0.03)
    yield from blue_whale()


def blue_whale():
    if not (folder := real_data("blue-whale")):
        yield skipped("Real blue whale")
        return
    model = rtclassify.fit("whale", folder)
    live = rtclassify.Classifier(model)
    outs = [*map(live.push_block, open_recordings([folder])[0].blocks()), live.flush()]
    durations, kinds = np.array([(dive.duration_s, dive.state) for out in outs for dive in out.dives]).T
    long = durations > 480
    shown = f"{len(durations)}, of which {long.sum()} over 8 min"
    yield Row(
        "Real blue whale: dives found live", shown, "67 and 10 by threshold alone", abs(len(long) - 67) <= 3
    )
    shown = "; ".join(
        f"{(kinds == k).sum()} {name}, median {np.median(durations[kinds == k]):.0f} s"
        for k, name in enumerate(model.coarse_states)
    )
    yield Row("Real blue whale: dive types", shown, "", kinds[long].all() and kinds[~long].mean() < 0.1)
