"""Leos-Barajas et al. (2017), 4.1: an eagle whose activity follows the wind. The eagle here is simulated."""

import numpy as np

from benchmarks.papers.datasets import dataset_of
from benchmarks.papers.table import Row
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.options import FitOptions
from rtclassify.model.files import from_builtins
from rtclassify.simulation.steps import simulate_steps

DAYS, BURSTS_A_DAY, BURSTS_AN_HOUR = 9, 159, 32
WIND_EFFECT = -0.45  # of 1 m/s on the log odds of leaving the active state


def true_model():
    def gamma(mean, sd):
        return {"family": "gamma", "mean": mean, "sd": sd}

    low = {"family": "mixture", "weights": [0.7, 0.3], "components": [gamma(0.02, 0.008), gamma(0.07, 0.05)]}
    effects = {"wind": [[0, 0.05], [WIND_EFFECT, 0]]}
    content = {
        "version": 1,
        "burst_interval_s": 112,
        "features": [{"name": "msa"}],
        "states": ["low", "high"],
    }
    content["covariates"] = [{"name": "wind", "default": 3.7}, {"name": "temperature", "default": 22}]
    content["process"] = {"kind": "markov", "transitions": [[0.94, 0.06], [0.5, 0.5]], "effects": effects}
    return from_builtins(content | {"emissions": [{"features": ["msa"], "by_state": [low, gamma(0.5, 0.3)]}]})


def season(truth, seed):
    """As many bursts as the paper has, with hourly weather over the same ranges."""
    rng, days = np.random.default_rng(seed), []
    for day in range(DAYS):
        weather = {
            name: np.repeat(rng.uniform(low, high, 5), BURSTS_AN_HOUR)[:BURSTS_A_DAY]
            for name, low, high in (("wind", 0, 7.4), ("temperature", 12.3, 31.5))
        }
        days.append(
            simulate_steps(
                truth, BURSTS_A_DAY, seed=DAYS * seed + day, start=86400 * day, covariates=weather
            ).steps
        )
    return dataset_of(truth, days)


def rows(quick=False):
    truth, replicates, effects, errors, chosen = true_model(), 2 if quick else 20, [], [], 0
    for seed in range(replicates):
        data = season(truth, seed)
        wind = fit_by_likelihood(load_recipe("eagle:wind"), data, FitOptions())
        temperature = fit_by_likelihood(load_recipe("eagle:temperature"), data, FitOptions(errors=False))
        effects.append(wind.process.effects["wind"][1][0])
        errors.append(wind.fit.standard_errors["process.effects.wind[1][0]"])
        chosen += wind.fit.aic < temperature.fit.aic
    within = int((np.abs(np.array(effects) - WIND_EFFECT) < 1.96 * np.array(errors)).sum())
    shown = f"{np.mean(effects):.3f}; in the 95% interval in {within} of {replicates}"
    yield Row(
        f"Simulated eagle: wind effect, truly {WIND_EFFECT}",
        shown,
        "",
        abs(np.mean(effects) - WIND_EFFECT) < 0.08,
    )
    yield Row(
        "AIC prefers wind to temperature", f"{chosen} of {replicates}", "wind", chosen >= 0.9 * replicates
    )
