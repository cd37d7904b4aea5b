"""Ruiz-Suarez et al. (2021): when a semi-Markov model classifies better, and a real sheep."""

import msgspec
import numpy as np

import rtclassify
from benchmarks.papers.datasets import dataset_of
from benchmarks.papers.table import Row, real_data, skipped
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.options import FitOptions
from rtclassify.model.files import from_builtins
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.offline import decode
from rtclassify.simulation.steps import simulate_steps

SERIES, STEPS, TABLE_STEPS = 10, 3000, 80
FEATURES = [{"name": "x"}]


def true_model(separation):
    """Dwell times average 20 steps and differ by 3; neither is near geometric."""
    dwell = [
        {"family": "negative_binomial", "mean_steps": m, "dispersion": k}
        for m, k in ((21.5, 80), (18.5, 100))
    ]
    normals = [{"family": "normal", "mean": mean, "sd": 1} for mean in (0, separation)]
    process = {
        "kind": "semi_markov",
        "transitions": [[0, 1], [1, 0]],
        "dwell": dwell,
        "table_steps": TABLE_STEPS,
    }
    emissions = [{"features": ["x"], "by_state": normals}]
    return from_builtins(
        {"version": 1, "features": FEATURES, "states": ["a", "b"], "process": process, "emissions": emissions}
    )


def held_out_accuracy(process, truth, series, folds):
    recipe = msgspec.convert({"features": FEATURES, "process": process, "table_steps": TABLE_STEPS}, Recipe)
    data = dataset_of(truth, [each.steps for each in series], [each.states for each in series])
    for fold in range(folds):
        model = fit_by_likelihood(recipe, data.subset(data.group_of != fold), FitOptions(errors=False))
        yield (decode(model, series[fold].steps)[0].state == series[fold].states).mean()


def rows(quick=False):
    for overlap, separation, paper in (
        ("high", 0.3, "HSMM better"),
        ("medium", 1, "HSMM better"),
        ("low", 3, "alike"),
    ):
        truth = true_model(separation)
        series = [simulate_steps(truth, STEPS, seed=seed) for seed in range(SERIES)]
        hsmm, hmm = (
            np.mean(list(held_out_accuracy(p, truth, series, 2 if quick else SERIES)))
            for p in ("semi_markov", "markov")
        )
        met = abs(hsmm - hmm) < 0.005 if paper == "alike" else hsmm > hmm + 0.01
        yield Row(
            f"Accuracy at {overlap} overlap, short dwell", f"HSMM {hsmm:.3f}, HMM {hmm:.3f}", paper, met
        )
    if not (folder := real_data("sheep")):
        yield skipped("Real sheep")
        return
    for variant in ("hmm", "ar-hmm", "hsmm", "ar-hsmm"):
        found = rtclassify.evaluate(f"sheep:{variant}", folder, label="Behaviours", lag="full")
        shown = f"{found['accuracy']:.3f} (Viterbi {found['viterbi']['accuracy']:.3f})"
        yield Row(
            f"Real sheep, {variant}, one of 4 files left out",
            shown,
            "over 0.87, on 25 sheep",
            found["accuracy"] > 0.87,
        )
