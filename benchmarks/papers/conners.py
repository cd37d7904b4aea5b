"""Conners et al. (2021): two real albatrosses."""

import numpy as np
from msgspec.structs import replace

from benchmarks.papers.table import Row, real_data, skipped
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.fitting.api import described
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.fitting.likelihood.climb import polish, run_em
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.method import fit_by_likelihood
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import distributions, rebuilt
from rtclassify.fitting.options import FitOptions
from rtclassify.pipeline.offline import decode

# From an independent script on the same table, in the recipe's order of states.
LOG_LIKELIHOOD, SHARES, SOARING_HF_SCALE = 32172.6, (0.509, 0.308, 0.183), 0.38
PERSISTENT = ((0.912, 0.004, 0.084), (0.004, 0.97, 0.026), (0.24, 0.033, 0.727))


def rows(quick=False):
    if not (folder := real_data("albatross")):
        yield skipped("Real albatrosses")
        return
    recipe = replace(load_recipe("albatross"), covariates=(), transition_covariates=())
    data, seeds = load_dataset(recipe, *described(folder)), 2 if quick else 10
    fits = [fit_by_likelihood(recipe, data, FitOptions(seed=seed, errors=False)) for seed in range(seeds)]
    found = np.array([fitted.fit.log_likelihood for fitted in fits])
    shown = f"{found.min():.1f} to {found.max():.1f}"
    yield Row(
        f"Log-likelihood without species, {seeds} seeds",
        shown,
        f"{LOG_LIKELIHOOD} by another script",
        found.min() > LOG_LIKELIHOOD - 0.1,
    )
    yield shares_row("Shares of soaring, on water and flapping", fits, data)
    by_state = distributions(fits[0])
    by_state[0] = replace(by_state[0], shape=0.9, scale=SOARING_HF_SCALE)
    start = rebuilt(fits[0], [replace(fits[0].process, transitions=PERSISTENT)], by_state)
    objective = Objective(start, Evidence(start, data.steps), prior=0.0)
    local = polish(objective, *run_em(objective, start))
    what = "Started near that script's estimates, a lower optimum"
    yield Row(
        f"{what}: log-likelihood",
        f"{local.log_likelihood:.1f}",
        str(LOG_LIKELIHOOD),
        abs(local.log_likelihood - LOG_LIKELIHOOD) < 0.1,
    )
    yield shares_row(f"{what}: shares", [local.model], data)


def shares_row(what, models, data):
    shares = np.array([decode(each, data.steps)[0].probs.mean(axis=0) for each in models])
    shown, expected = (", ".join(f"{share:.3f}" for share in own) for own in (shares.mean(axis=0), SHARES))
    return Row(what, shown, expected, np.abs(shares - SHARES).max() < 0.005)
