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
from benchmarks.papers.table import Row, Target, real_data, skipped, within

SERIES, STEPS, TABLE_STEPS = 10, 3000, 80
FEATURES = [{"name": "x"}]
VARIANTS = ("hmm", "hsmm", "ar-hmm", "ar-hsmm", "ar-hsmm-correlated")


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
        better = Target("better by 0.01", hsmm >= hmm + 0.01)
        yield Row(
            f"Accuracy at {overlap} overlap, short dwell",
            f"HSMM {hsmm:.3f}, HMM {hmm:.3f}",
            paper,
            within(hsmm, hmm, 0.005) if paper == "alike" else better,
        )
    yield from sheep_rows()


def sheep_rows():
    if not (folder := real_data("sheep")):
        yield skipped("Real sheep")
        return
    tables = [read_table(command("features", "sheep", path)) for path in sorted(folder.iterdir())]
    for recipe in ("sheep", *(f"sheep:{name}" for name in VARIANTS)):
        found = rtclassify.evaluate(recipe, folder, label="Behaviours")
        score, share = found["accuracy"], found["recall"]["Foraging"]
        model = rtclassify.fit(recipe, folder, label="Behaviours")
        errors = np.sqrt(np.nanmean(np.hstack([squared_errors(model, each) for each in tables]), axis=1))
        shown = f"{score:.3f}; finds {share:.0%} of foraging; RMSE {', '.join(f'{e:.2f}' for e in errors)}"
        target = Target("0.80, and over half of foraging", score >= 0.8 and share > 0.5)
        yield Row(f"Real sheep, `{recipe}`", shown, target=target if recipe == "sheep" else None)
