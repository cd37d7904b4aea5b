"""Chen and Finkenstädt (2023): Bayesian splines, on their simulations and on real recordings."""

import csv
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import rtclassify
from benchmarks.papers.chen_estimator import harmonic_mean
from benchmarks.papers.chen_models import FIVE_STATES, MODELS, WHITETIP, accuracy
from benchmarks.papers.table import Row, real_data, skipped
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.features.steps import TIME
from rtclassify.fitting.api import described
from rtclassify.fitting.bayes.cells import cells_of
from rtclassify.fitting.bayes.chain import SampledChain
from rtclassify.fitting.bayes.evidence import weigh_evidence
from rtclassify.fitting.bayes.sampler import Problem
from rtclassify.fitting.bayes.summary import CONVERGED
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.fitting.methods import fit_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.pipeline.offline import decode

PAPER_ACCURACY = {"Model 1": 0.936, "Model 3": 0.958, "Model 4": 0.856}
STARTS = load_recipe("whitetip").starts


def problem_of(values, states):
    bounds, labels = np.array([0, len(values)]), np.full(len(values), -1)
    return Problem(cells=cells_of(values), bounds=bounds, states=states, labels=labels)


def table_of(values, folder):
    path = Path(folder) / "simulated.csv"
    np.savetxt(path, values, header="log_odba", comments="")
    return path


def fitted(name, path, **options):
    recipe = load_recipe(name)
    data = load_dataset(recipe, *described(path))
    return fit_dataset(recipe, data, FitOptions(**options)), data


def has_converged(fit):
    return fit.details["posterior"]["r_hat"] < CONVERGED and fit.starts_at_best == fit.starts


def prior_rows(quick):
    """With every step hidden there is no likelihood, and the marginal likelihood is exactly 1."""
    hidden, estimates = np.zeros((1, 10), bool), []
    for states in (2, 3, 4, 5):
        problem = replace(problem_of(np.arange(10.0), states), max_knots=6)
        estimates.append(harmonic_mean(problem, SampledChain(problem, 2000, 1, 0, hidden)(0).draws))
    for what, own in zip(("as published", "with the ball's volume"), np.transpose(estimates), strict=True):
        shown = ", ".join(f"{each:.0f}" for each in own)
        yield Row(f"The paper's log evidence {what}, with no data, 2 to 5 states", shown, "truly 0", None)
    chain = SampledChain(replace(problem, states=2), 10_000 if quick else 40_000, 1, 0, hidden)
    counts = [draw.curves[0].inner_count for number in range(8) for draw in chain(number).draws]
    shares = np.bincount(counts)[2:] / len(counts)
    shown = ", ".join(f"{share:.3f}" for share in shares)
    yield Row(
        "Shares of 2 to 6 knots with no likelihood", shown, "0.2 each", np.abs(shares - 0.2).max() < 0.05
    )


def chosen_count(values, counts):
    return max(counts, key=lambda states: weigh_evidence(problem_of(values, states), STARTS, 0)[0])


def papers_choices(values):
    """As published, and with the ball's volume."""
    problems = [problem_of(values, states) for states in (2, 3, 4, 5)]
    return 2 + np.argmax(
        [harmonic_mean(each, SampledChain(each, 3000, 3, 0)(0).draws) for each in problems], axis=0
    )


def simulation_rows(name, replicates, folder):
    truth, results = MODELS[name], []
    for seed in range(replicates):
        states, values = truth.simulate(seed)
        model, data = fitted("whitetip", table_of(values, folder), states=2, seed=seed)
        decoded = decode(model, data.steps_for(model))[0].state
        scores = accuracy(decoded, states), accuracy(truth.decode(values), states)
        right = chosen_count(values, range(1, 6)) == 2, *(papers_choices(values) == 2)
        results.append([*scores, has_converged(model.fit), *right])
    ours, known = np.mean(results, axis=0)[:2]
    converged, chosen, published, corrected = np.sum(results, axis=0)[2:].astype(int)
    paper, of = PAPER_ACCURACY[name], f"of {replicates}"
    shown = f"{ours:.3f} ({known:.3f} with the true parameters)"
    yield Row(f"{name}: mean decoding accuracy", shown, f"{paper}", abs(ours - paper) <= 0.01)
    yield Row(f"{name}: every chain converges", f"{converged} {of}", "60 of 60", converged == replicates)
    yield Row(f"{name}: 2 states chosen of 1 to 5", f"{chosen} {of}", "60 of 60", chosen >= 0.9 * replicates)
    shown = f"{published} {of} ({corrected} with the ball's volume)"
    yield Row(f"{name}: 2 states chosen of 2 to 5 by the paper's estimator", shown, "60 of 60", None)


def speed_rows(quick, folder):
    values, iterations = WHITETIP.simulate(0)[1], 6000 if quick else 120_000
    began = time.process_time()
    SampledChain(problem_of(values, 3), iterations, STARTS, 0)(0)
    seconds = time.process_time() - began
    what = f"{iterations:,} iterations, 5,760 simulated points, 3 states"
    yield Row(what, f"{seconds:.1f} CPU s", "2.3 hours for 120,000", None if quick else seconds < 120)
    command = ["fit", "whitetip", table_of(values[:5000], folder), "-o", Path(folder) / "model.json"]
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "rtclassify", *command], check=True, capture_output=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began
    converged = has_converged(rtclassify.load(command[-1]).fit)
    yield Row(
        "`fit whitetip` on 5,000 simulated points", f"{seconds:.1f} CPU s", "", converged and seconds < 60
    )


def animal_row(name, pattern):
    what = f"`whitetip` on the real {name}"
    if not (folder := real_data(name)):
        return skipped(what)
    fit = fitted("whitetip", next(folder.glob(pattern)))[0].fit
    shown = f"{fit.steps:,} steps; R-hat {fit.details['posterior']['r_hat']:.2f}"
    warned = "".join(f"; warns: {each.partition(',')[0]}" for each in fit.warnings)
    return Row(what, shown + warned, "", has_converged(fit))


def diary_rows():
    what = "`sleep` on a real wrist, against its diary of time in bed"
    if not (folder := real_data("actigraphy")):
        yield skipped(what)
        return
    model, data = fitted("sleep", folder / "example_01.AWD")
    times, kinds = data.steps[TIME], np.full(len(data), "", object)
    with (folder / "example_01_diary.csv").open() as file:
        for entry in csv.DictReader(file):
            start, end = (np.datetime64(entry[key], "s").astype(float) for key in ("start", "end"))
            kinds[(start <= times) & (times < end)] = entry["type"]
    first, last = np.flatnonzero(kinds != "")[[0, -1]]
    scored = (times >= times[first]) & (times <= times[last]) & (kinds != "NOWEAR")
    in_bed = kinds[scored] != ""
    for when, lag in (("offline", None), ("live", round(model.lag_s / model.step_s))):
        at_rest = decode(model, data.steps_for(model), lag)[0].coarse_state[scored] == 0
        figures = (at_rest == in_bed).mean(), at_rest[in_bed].mean(), (~at_rest[~in_bed]).mean()
        shown = "accuracy {:.3f}, sensitivity {:.3f}, specificity {:.3f}".format(*figures)
        paper = "0.88 and 0.90, 1.00 and 0.94, 0.71 and 0.80: two other people, against polysomnography"
        yield Row(f"{what}, {when}", shown, paper * (lag is None), None)


def rows(quick: bool = False) -> Iterator[Row]:
    replicates = 1 if quick else 10
    yield from prior_rows(quick)
    with tempfile.TemporaryDirectory() as folder:
        for name in MODELS:
            for row in simulation_rows(name, replicates, folder):
                yield row._replace(met=None) if quick else row
        right = sum(
            chosen_count(FIVE_STATES.simulate(seed)[1], range(3, 8)) == 5 for seed in range(replicates)
        )
        shown = f"{right} of {replicates}"
        yield Row("Five-state model: 5 states chosen of 3 to 7", shown, "57 of 60", right >= 0.9 * replicates)
        yield from speed_rows(quick, folder)
    yield animal_row("swordfish", "*.csv.gz")
    yield animal_row("vulture", "*.zip")
    yield from diary_rows()
