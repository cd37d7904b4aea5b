"""Leos-Barajas et al. (2017), 4.1: an eagle whose activity follows the wind. The eagle here is simulated."""

import math

import numpy as np

import rtclassify
from benchmarks.papers.public import model_of, rows_of, simulate, table_file
from benchmarks.papers.table import Row, at_least, within

DAYS, BURSTS_A_DAY, START = 9, 159, "2026-01-01T00:00:00"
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
    return model_of(content | {"emissions": [{"features": ["msa"], "by_state": [low, gamma(0.5, 0.3)]}]})


def weather(rng, hours):
    """Hourly, over the paper's ranges."""
    return {"wind": rng.uniform(0, 7.4, hours), "temperature": rng.uniform(12.3, 31.5, hours)}


def season(truth, seed):
    """As many bursts as the paper has, on as many days."""
    hours = 24 * DAYS
    stamps = np.datetime_as_string(np.datetime64(START) + np.arange(hours).astype("timedelta64[h]"), "s")
    side = table_file({"time": stamps, **weather(np.random.default_rng(seed), hours)})
    table = simulate(truth, hours * 3600 // 112, seed, "--start", START, "--covariates", side)
    return table_file(rows_of(table, table["time"] % 86400 < 112 * BURSTS_A_DAY))


def rows(quick=False):
    truth, replicates, effects, errors, chosen = true_model(), 2 if quick else 20, [], [], 0
    for seed in range(replicates):
        data = season(truth, seed)
        wind, temperature = (
            rtclassify.fit(f"eagle:{name}", data, unsupervised=True) for name in ("wind", "temperature")
        )
        effects.append(wind.process.effects["wind"][1][0])
        errors.append(wind.fit.standard_errors["process.effects.wind[1][0]"])
        chosen += wind.fit.aic < temperature.fit.aic
    covered = (np.abs(np.array(effects) - WIND_EFFECT) < 1.96 * np.array(errors)).sum()
    yield Row(
        "Eagle: mean estimate of the wind's effect",
        f"{np.mean(effects):.3f}; {covered} of {replicates} 95% intervals hold the truth",
        f"truly {WIND_EFFECT}",
        within(np.mean(effects), WIND_EFFECT, 0.08),
    )
    yield Row(
        "Eagle: AIC prefers wind, the true covariate, to temperature",
        f"{chosen} of {replicates}",
        target=at_least(chosen, math.ceil(0.9 * replicates)),
    )
