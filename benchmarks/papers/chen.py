"""Chen and Finkenstädt (2023): Bayesian splines, on their simulations and on real recordings."""

import csv
import math
import time
from collections.abc import Iterator

import numpy as np

import rtclassify
from benchmarks.papers.chen_models import FIVE_STATES, MODELS, WHITETIP, accuracy
from benchmarks.papers.public import RTCLASSIFY, command, decode, edited_recipe, file_of, new_path, table_file
from benchmarks.papers.table import Row, Target, at_least, at_most, real_data, skipped, within
from benchmarks.processes import measure

PAPER_ACCURACY = {"Model 1": 0.936, "Model 3": 0.958, "Model 4": 0.856}
CONVERGED = 1.1  # R-hat


def table_of(values):
    return {"time": 15.0 * np.arange(len(values)), "log_odba": values}


def one_chain(iterations):
    return edited_recipe("whitetip", ("chains = 4", f"chains = 1\niterations = {iterations}"))


def has_converged(fit):
    return fit.details["posterior"]["r_hat"] < CONVERGED and fit.starts_at_best == fit.starts


def chosen_count(values, counts):
    """The marginal likelihood does not come from the chains, so a short one will do."""
    path = table_file(table_of(values))
    return max(
        counts,
        key=lambda states: rtclassify.fit(one_chain(200), path, states=states).fit.details["log_evidence"],
    )


def outcomes(truth, seed):
    states, values = truth.simulate(seed)
    model = rtclassify.fit("whitetip", table_file(table_of(values)), states=2, seed=seed)
    return (
        accuracy(decode(model, table_of(values)).state, states),
        accuracy(truth.decode(values), states),
        100 * truth.coverage(model),
        has_converged(model.fit),
        chosen_count(values, range(1, 6)) == 2,
    )


def simulation_rows(replicates):
    results = np.array([[outcomes(truth, seed) for seed in range(replicates)] for truth in MODELS.values()])
    ours, known, covered = results.mean(axis=1).T[:3]
    converged, chosen = results.sum(axis=1).T[3:].astype(int)
    for name, own, true in zip(MODELS, ours, known, strict=True):
        paper, shown = PAPER_ACCURACY[name], f"{own:.3f} ({true:.3f} with the true parameters)"
        yield Row(f"{name}: mean decoding accuracy", shown, str(paper), within(own, paper, 0.01))
    yield Row(
        "Those three: points of the 95% bands that hold the true density",
        ", ".join(f"{each:.0f}%" for each in covered),
        target=at_least(covered.min(), 90, "%"),
    )
    yield Row(
        f"Those three: fits that keep all four chains, with R-hat under {CONVERGED}",
        f"{', '.join(map(str, converged))} of {replicates}",
        target=Target("all", converged.min() == replicates),
    )
    enough = math.ceil(0.9 * replicates)
    shown = f"{', '.join(map(str, chosen))} of {replicates}"
    what = "Those three: 2 states chosen of 1 to 5"
    yield Row(what, shown, "60 of 60, choosing of 2 to 5", at_least(chosen.min(), enough))
    right = sum(chosen_count(FIVE_STATES.simulate(seed)[1], range(3, 8)) == 5 for seed in range(replicates))
    what = "Five-state model: 5 states chosen of 3 to 7"
    yield Row(what, f"{right} of {replicates}", "57 of 60", at_least(right, enough))


def speed_rows(quick):
    values, iterations = WHITETIP.simulate(0)[1], 6000 if quick else 120_000
    began = time.process_time()
    rtclassify.fit(one_chain(iterations), table_file(table_of(values)), states=3)
    seconds = time.process_time() - began
    what = f"{iterations:,} iterations, 5,760 simulated points, 3 states"
    paper = "2.3 hours for 120,000, in R on a laptop"
    yield Row(what, f"{seconds:.1f} CPU s", paper, None if quick else at_most(seconds, 120, " s"))
    table, path = table_file(table_of(values[:5000])), new_path(".json")
    seconds = measure([*RTCLASSIFY, "fit", "whitetip", table, "-o", path]).processor_s
    shown = f"{seconds:.1f} CPU s; {convergence(rtclassify.load(path).fit)}"
    yield Row("`fit whitetip` on 5,000 simulated points", shown, target=at_most(seconds, 60, " s"))


def convergence(fit):
    return f"R-hat {fit.details['posterior']['r_hat']:.2f} over {fit.starts_at_best} of {fit.starts} chains"


def animal_row(name, pattern):
    what = f"`whitetip` on the real {name}"
    if not (folder := real_data(name)):
        return skipped(what)
    fit = rtclassify.fit("whitetip", next(folder.glob(pattern))).fit
    warned = "".join(f'; warns "{each.partition(",")[0]}"' for each in fit.warnings)
    return Row(what, f"{fit.steps:,} steps; {convergence(fit)}{warned}")


def diary_rows():
    what = "`sleep` on a real wrist, against its diary of time in bed"
    if not (folder := real_data("actigraphy")):
        yield skipped(what)
        return
    wrist = folder / "example_01.AWD"
    model, decided = file_of(rtclassify.fit("sleep", wrist)), {}
    for when, flags in (("offline", ["--lag", "full"]), ("live", [])):
        decided[when] = list(csv.DictReader(command("classify", model, wrist, *flags).splitlines()))
    times = np.array([each["time"][:19] for each in decided["live"]], "datetime64[s]").astype(float)
    kinds = np.full(len(times), "", object)
    with (folder / "example_01_diary.csv").open() as file:
        for entry in csv.DictReader(file):
            start, end = (np.datetime64(entry[key], "s").astype(float) for key in ("start", "end"))
            kinds[(start <= times) & (times < end)] = entry["type"]
    first, last = np.flatnonzero(kinds != "")[[0, -1]]
    scored = (times >= times[first]) & (times <= times[last]) & (kinds != "NOWEAR")
    in_bed = kinds[scored] != ""
    for when, own in decided.items():
        at_rest = np.array([each["coarse_state"] == "rest" for each in own])[scored]
        figures = (at_rest == in_bed).mean(), at_rest[in_bed].mean(), (~at_rest[~in_bed]).mean()
        shown = "accuracy {:.3f}, sensitivity {:.3f}, specificity {:.3f}".format(*figures)
        yield Row(f"{what}, {when}", shown)


def rows(quick: bool = False) -> Iterator[Row]:
    for row in simulation_rows(1 if quick else 10):
        yield row._replace(target=None) if quick else row
    yield from speed_rows(quick)
    yield animal_row("swordfish", "*.csv.gz")
    yield animal_row("vulture", "*.zip")
    yield from diary_rows()
