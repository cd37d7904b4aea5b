"""Conners et al. (2021): two real albatrosses."""

import numpy as np

import rtclassify
from benchmarks.papers.public import command, new_path
from benchmarks.papers.table import Row, at_least, real_data, skipped, within

# From an independent script on the same table, in the recipe's order of states.
HIGHEST = 33663.3
LOG_LIKELIHOOD, SHARES, STAYING = 32172.6, (0.509, 0.308, 0.183), (0.912, 0.970, 0.727)
RECIPE = "albatross:no-species"


def papers_optimum(model):
    """Its number in the list that `fit` prints, if it is there."""
    listed = enumerate(model.fit.details["optima"], 1)
    return next(
        (number for number, each in listed if abs(each["log_likelihood"] - LOG_LIKELIHOOD) < 0.5), None
    )


def three(values):
    return ", ".join(f"{each:.3f}" for each in values)


def rows(quick=False):
    if not (folder := real_data("albatross")):
        yield skipped("Real albatrosses")
        return
    fits = [rtclassify.fit(RECIPE, folder, seed=seed) for seed in range(1 if quick else 10)]
    found = np.array([each.fit.log_likelihood for each in fits])
    shown = f"{found.min():.1f} to {found.max():.1f}"
    yield Row(f"Highest log-likelihood, {len(fits)} seeds", shown, str(HIGHEST), within(found, HIGHEST, 0.1))
    listed = sum(papers_optimum(each) is not None for each in fits)
    what = "Seeds that also list the optimum like the paper's"
    yield Row(what, f"{listed} of {len(fits)}", target=at_least(listed, len(fits)))
    number = papers_optimum(fits[0])
    command("fit", RECIPE, folder, "--optimum", number, "-o", path := new_path(".json"))
    model = rtclassify.load(path)
    what, ours = f"`fit {RECIPE} --optimum {number}`: log-likelihood", model.fit.log_likelihood
    yield Row(what, f"{ours:.1f}", str(LOG_LIKELIHOOD), within(ours, LOG_LIKELIHOOD, 0.1))
    summary = model.fit.details["optima"][number - 1]
    for name, ours, expected in (
        ("shares of soaring, on water and flapping", summary["shares"], SHARES),
        ("chances of staying", np.diagonal(model.process.transitions), STAYING),
    ):
        yield Row(f"Its {name}", three(ours), three(expected), within(ours, expected, 0.01))
    soaring, _, flapping = summary["shares"]
    shown = f"{flapping / (flapping + soaring):.1%}"
    yield Row("Its flapping, as a share of flight", shown, "26.2% in the paper")
    yield Row("Its bouts of soaring", f"{summary['bout_s'][0] / 60:.1f} min", "5.5 min in the paper")
    states = []
    for recipe in ("albatross", "albatross:no-heading"):
        command("fit", recipe, folder, "-o", path := new_path(".json"))
        states.append([line.split(",")[2] for line in command("classify", path, folder).splitlines()[1:]])
    what = "Steps on which `albatross` and `albatross:no-heading` agree, at their highest optima"
    yield Row(what, f"{np.equal(*states).mean():.1%}")
