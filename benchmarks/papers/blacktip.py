"""Leos-Barajas et al. (2017), 4.2: a shark whose activity follows the day and the tide. Ours is simulated."""

import json
import time
from collections.abc import Iterator

import numpy as np

import rtclassify
from benchmarks.papers.public import accuracy, edited_recipe, model_of, rows_of, simulate, table_file
from benchmarks.papers.table import Row, at_most

STEPS = 321_815  # as many as the paper has
TIDE_S, START = 44_712, "2026-01-01T00:00:00"
TIDES = {"low": 0, "flood": 7200, "high": TIDE_S // 2, "ebb": TIDE_S // 2 + 7200}
# Made up, to the paper's pattern: most active before midnight and at high tide. Low to high, then back.
EFFECTS = {
    "time_of_day.sin1": (-0.15, 0.1),
    "time_of_day.cos1": (0.55, -0.35),
    "tide=flood": (0.25, 0.0),
    "tide=high": (0.5, -0.3),
    "tide=ebb": (-0.2, -0.2),
}


def true_model():
    def mixture(weight, *parts):
        components = [{"family": "lognormal", "meanlog": float(np.log(at)), "sdlog": sd} for at, sd in parts]
        return {"family": "mixture", "weights": [weight, 1 - weight], "components": components}

    by_state = [mixture(0.7, (0.05, 0.2), (0.08, 0.15)), mixture(0.85, (0.12, 0.3), (0.25, 0.7))]
    effects = {term: [[0, up], [down, 0]] for term, (up, down) in EFFECTS.items()}
    content = {"version": 1, "features": [{"name": "odba"}], "states": ["low", "high"]}
    content["covariates"] = [{"name": "tide", "levels": ["low", "flood", "high", "ebb"]}]
    content["process"] = {"kind": "markov", "transitions": [[0.98, 0.02], [0.06, 0.94]], "effects": effects}
    return model_of(content | {"emissions": [{"features": ["odba"], "by_state": by_state}]})


def deployment(truth, steps, seed=0):
    """High and low tide each last two hours."""
    turns = np.add.outer(np.arange(0, steps, TIDE_S), list(TIDES.values())).ravel()
    stamps = np.datetime_as_string(np.datetime64(START) + turns.astype("timedelta64[s]"))
    tides = table_file({"time": stamps, "tide": np.resize(list(TIDES), len(turns))})
    return simulate(truth, steps, seed, "--start", START, "--covariates", tides)


def fitted(variant, table, starts=None):
    """With the tides in the truth's order."""
    recipe = edited_recipe(
        "blacktip", ('name = "tide"', f'name = "tide", levels = {json.dumps(list(TIDES))}')
    )
    return rtclassify.fit(f"{recipe}:{variant}", table_file(table), unsupervised=True, starts=starts)


def effect_errors(model):
    """Each effect's estimate less its true value, and its standard error."""
    return np.transpose(
        [
            (
                model.process.effects[term][origin][1 - origin] - size,
                model.fit.standard_errors[f"process.effects.{term}[{origin}][{1 - origin}]"],
            )
            for term, sizes in EFFECTS.items()
            for origin, size in enumerate(sizes)
        ]
    )


def rows(quick: bool = False) -> Iterator[Row]:
    truth = true_model()
    table = deployment(truth, 45_000 if quick else STEPS)
    fitted("both", rows_of(table, slice(TIDE_S)), starts=1)  # compiles
    began, model = time.process_time(), fitted("both", table)
    yield Row(f"Shark: fitting {len(table['time']):,} steps", f"{time.process_time() - began:.0f} CPU s")
    misses, errors = effect_errors(model)
    worst = np.abs(misses / errors).max()
    yield Row(
        f"Shark: worst error of {len(misses)} daily and tidal effects on the log odds, truly up to 0.55",
        f"{worst:.1f} standard errors; none is off by over {np.abs(misses).max():.3f}",
        target=at_most(worst, 3, " standard errors"),
    )
    ours, known = (accuracy(each, table) for each in (model, truth))
    yield Row("Shark: decoding accuracy", f"{ours:.3f}", f"{known:.3f} with the true parameters")
