"""Chen and Finkenstädt (2023): Bayesian splines, on their simulations and on real recordings."""

import csv
import time
from collections.abc import Iterator

import numpy as np

import rtclassify
from benchmarks.papers.chen_models import FIVE_STATES, MODELS, WHITETIP, accuracy
from benchmarks.papers.public import RTCLASSIFY, command, decode, edited_recipe, file_of, new_path, table_file
from benchmarks.papers.table import Row, real_data, skipped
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


def simulation_rows(name, replicates):
    truth, results = MODELS[name], []
    for seed in range(replicates):
        states, values = truth.simulate(seed)
        model = rtclassify.fit("whitetip", table_file(table_of(values)), states=2, seed=seed)
        scores = (
            accuracy(decode(model, table_of(values)).state, states),
            accuracy(truth.decode(values), states),
        )
        results.append(
            [*scores, truth.coverage(model), has_converged(model.fit), chosen_count(values, range(1, 6)) == 2]
        )
    ours, known, covered = np.mean(results, axis=0)[:3]
    converged, chosen = np.sum(results, axis=0)[3:].astype(int)
    paper, of = PAPER_ACCURACY[name], f"of {replicates}"
    shown = f"{ours:.3f} ({known:.3f} with the true parameters)"
    yield Row(f"{name}: mean decoding accuracy", shown, f"{paper}", abs(ours - paper) <= 0.01)
    yield Row(
        f"{name}: points of the 95% bands that hold the true density", f"{covered:.0%}", "", covered > 0.9
    )
    yield Row(f"{name}: every chain converges", f"{converged} {of}", "not given", converged == replicates)
    yield Row(f"{name}: 2 states chosen of 1 to 5", f"{chosen} {of}", "60 of 60", chosen >= 0.9 * replicates)


def speed_rows(quick):
    values, iterations = WHITETIP.simulate(0)[1], 6000 if quick else 120_000
    began = time.process_time()
    rtclassify.fit(one_chain(iterations), table_file(table_of(values)), states=3)
    seconds = time.process_time() - began
    what = f"{iterations:,} iterations, 5,760 simulated points, 3 states"
    yield Row(what, f"{seconds:.1f} CPU s", "2.3 hours for 120,000", None if quick else seconds < 120)
    table, path = table_file(table_of(values[:5000])), new_path(".json")
    seconds = measure([*RTCLASSIFY, "fit", "whitetip", table, "-o", path]).processor_s
    converged = has_converged(rtclassify.load(path).fit)
    yield Row(
        "`fit whitetip` on 5,000 simulated points", f"{seconds:.1f} CPU s", "", converged and seconds < 60
    )


def animal_row(name, pattern):
    what = f"`whitetip` on the real {name}"
    if not (folder := real_data(name)):
        return skipped(what)
    fit = rtclassify.fit("whitetip", next(folder.glob(pattern))).fit
    shown = f"{fit.steps:,} steps; R-hat {fit.details['posterior']['r_hat']:.2f}"
    warned = "".join(f"; warns: {each.partition(',')[0]}" for each in fit.warnings)
    return Row(what, shown + warned, "", has_converged(fit))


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
        paper = "0.88 and 0.90, 1.00 and 0.94, 0.71 and 0.80: two other people, against polysomnography"
        yield Row(f"{what}, {when}", shown, paper * (when == "offline"), None)


def rows(quick: bool = False) -> Iterator[Row]:
    replicates = 1 if quick else 10
    for name in MODELS:
        for row in simulation_rows(name, replicates):
            yield row._replace(met=None) if quick else row
    right = sum(chosen_count(FIVE_STATES.simulate(seed)[1], range(3, 8)) == 5 for seed in range(replicates))
    shown = f"{right} of {replicates}"
    yield Row("Five-state model: 5 states chosen of 3 to 7", shown, "57 of 60", right >= 0.9 * replicates)
    yield from speed_rows(quick)
    yield animal_row("swordfish", "*.csv.gz")
    yield animal_row("vulture", "*.zip")
    yield from diary_rows()
