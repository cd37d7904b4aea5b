"""Ruiz-Suarez et al. (2021): when a semi-Markov model classifies better, and a real sheep."""

import numpy as np

import rtclassify
from benchmarks.papers.public import (
    accuracy,
    command,
    decode,
    model_of,
    read_table,
    rows_of,
    simulate,
    table_file,
    written,
)
from benchmarks.papers.table import Row, real_data, skipped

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
    return model_of(
        {"version": 1, "features": FEATURES, "states": ["a", "b"], "process": process, "emissions": emissions}
    )


def held_out_accuracy(process, series, folds):
    recipe = written(
        f'features = [{{ name = "x" }}]\nprocess = "{process}"\ntable_steps = {TABLE_STEPS}', ".toml"
    )
    files = [table_file(each) for each in series]
    for fold in range(folds):
        yield accuracy(rtclassify.fit(recipe, files[:fold] + files[fold + 1 :]), series[fold])


def squared_errors(model, table):
    """Features x steps: the expected square of a datum less a value drawn from its step's states."""
    probs, squares = decode(model, table).probs, {}
    for term in model.emissions:
        x = np.array([table[name] for name in term.features])
        for chance, own in zip(probs.T, term.by_state, strict=True):
            mean = np.reshape(own.mean, (-1, 1))
            variance = np.diagonal(own.covariance) if hasattr(own, "covariance") else np.square(own.sd)
            if hasattr(own, "coefficients"):
                past = np.hstack([np.full((len(x), 1), np.nan), x[:, :-1]])
                mean = mean + np.transpose(own.coefficients) * (past - mean)
            for name, values in zip(
                term.features, (x - mean) ** 2 + np.reshape(variance, (-1, 1)), strict=True
            ):
                squares[name] = squares.get(name, 0) + chance * values
    return np.array([squares[name] for name in model.feature_names])


def rows(quick=False):
    for overlap, separation, paper in (
        ("high", 0.3, "HSMM better"),
        ("medium", 1, "HSMM better"),
        ("low", 3, "alike"),
    ):
        truth = true_model(separation)
        whole = simulate(truth, STEPS * SERIES)
        series = [rows_of(whole, rows) for rows in np.arange(STEPS * SERIES).reshape(SERIES, -1)]
        hsmm, hmm = (
            np.mean(list(held_out_accuracy(p, series, 2 if quick else SERIES)))
            for p in ("semi_markov", "markov")
        )
        met = abs(hsmm - hmm) < 0.005 if paper == "alike" else hsmm > hmm + 0.01
        yield Row(
            f"Accuracy at {overlap} overlap, short dwell", f"HSMM {hsmm:.3f}, HMM {hmm:.3f}", paper, met
        )
    if not (folder := real_data("sheep")):
        yield skipped("Real sheep")
        return
    tables = [read_table(command("features", "sheep", path)) for path in sorted(folder.iterdir())]
    for variant in ("correlated", "hmm", "ar-hmm", "hsmm", "ar-hsmm", "ar-hsmm-correlated"):
        recipe = f"sheep:{variant}"
        found = rtclassify.evaluate(recipe, folder, label="Behaviours", lag="full")
        foraging = found["states"].index("Foraging")
        share = found["confusion"][foraging][foraging] / sum(found["confusion"][foraging])
        shown = f"{found['accuracy']:.3f} (Viterbi {found['viterbi']['accuracy']:.3f})"
        shown += f"; finds {share:.0%} of foraging"
        what = f"Real sheep, {variant}, one of 4 files left out"
        yield Row(what, shown, "over 0.87, on 25 sheep", found["accuracy"] > 0.87)
        model = rtclassify.fit(recipe, folder, label="Behaviours")
        errors = np.sqrt(np.nanmean(np.hstack([squared_errors(model, each) for each in tables]), axis=1))
        shown = ", ".join(
            f"{name} {error:.2f}" for name, error in zip(model.feature_names, errors, strict=True)
        )
        yield Row("Its predictive RMSE", shown, "alike for all the models", None)
