"""Autoregression between dives."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import rtclassify
from rtclassify import Classifier, InputError
from rtclassify.features.steps import FIRST
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.pipeline.offline import decode
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo
from tests.report.helpers import Page

MEANS_S, SD_S, DEPTHS_M = (10.0, 30.0), 1.5, (3.0, 9.0)
BY_DURATION, BY_DEPTH = 0.4, -0.2


def model_of(described=True):
    """Both types have the same fine chain, so that the likelihood of the dives is a factor of its own."""
    by_duration = {"mean": {"previous.duration": BY_DURATION}}
    by_depth = {"meanlog": {"previous.max_depth": BY_DEPTH}}
    durations = [{"family": "gamma", "mean": m, "sd": SD_S, "effects": by_duration} for m in MEANS_S]
    depths = [
        {"family": "lognormal", "meanlog": float(np.log(m)), "sdlog": 0.2, "effects": by_depth}
        for m in DEPTHS_M
    ]
    terms = [
        {"features": ["duration"], "by_state": durations},
        {"features": ["max_depth"], "by_state": depths},
    ]
    process = zoo.KINDS["dives"]["process"] | {
        "fine": zoo.FINE[:1] * 2,
        "coarse_emissions": terms * described,
    }
    return zoo.model("dives", process=process, emissions=[zoo.normals("x", -1, 1)])


def table_of(dives, lead):
    depths = np.concatenate([np.zeros(lead), *([*[depth] * steps, 0, 0] for steps, depth in dives)])
    return np.column_stack([np.random.default_rng(0).normal(size=len(depths)), np.ones(len(depths)), depths])


@pytest.mark.parametrize("lead", [0, 2])
def test_the_likelihood_is_conditional_on_the_first_whole_dive_and_survives_a_restart(lead):
    dives = [(5, 2.0), (4, 4.0), (12, 11.0), (15, 8.0), (6, 3.0)]
    table, belief = table_of(dives, lead), np.array([0.4, 0.6]) @ np.linalg.matrix_power(zoo.TWO, not lead)
    whole = dives if lead else dives[1:]
    for (last_s, last_m), (seconds, metres) in pairwise(whole):
        means = np.array(MEANS_S) * (last_s / 60) ** BY_DURATION
        medians = np.array(DEPTHS_M) * (last_m / 10) ** BY_DEPTH
        belief = belief @ zoo.TWO * stats.gamma.pdf(seconds, (means / SD_S) ** 2, scale=SD_S**2 / means)
        belief *= stats.lognorm.pdf(metres, 0.2, scale=medians)
    plain, live = (Classifier(model_of(own), channels=["x", "y", "depth"]) for own in (False, True))
    zoo.whole(plain, table)
    live.push(table[:20], 0.0)
    live = Classifier.restore(live.model, live.snapshot())
    live.push(table[20:])
    live.flush()
    assert live.log_likelihood - plain.log_likelihood == pytest.approx(np.log(belief.sum()), abs=1e-9)


def test_gradient():
    model = model_of()
    steps = np.hstack([simulate_steps(model, 90, seed=seed).steps[:, seed * 4 :] for seed in range(3)])
    steps[FIRST, [0, 90, 176]] = 1
    parameters, objective = Parameters(model), Objective(model, Evidence(model, steps), prior=0.0)
    expected = objective.evidence.expect(model)
    differences = [
        np.subtract(*(decode(parameters.model_at(parameters.values + own), steps, 0)[1] for own in (by, -by)))
        for by in 1e-5 * np.eye(len(parameters.values))
    ]
    gradient = objective.slope(model, expected).gradient
    np.testing.assert_allclose(gradient, np.array(differences) / 2e-5, rtol=1e-5, atol=1e-5)


RECIPE = """
process = "hierarchical"
states = 2
starts = 2
features = [{{ name = "x" }}]
[coarse]
dives = {{ min_duration_s = 1.5 }}
emissions = [{{ features = ["duration"], {} }}]
"""


def test_the_commands_find_what_was_simulated_after_the_error_says_how(cli, tmp_path):
    truth, table, recipe, fitted, page = (
        tmp_path / f"a.{end}" for end in ("j.json", "csv", "toml", "json", "html")
    )
    rtclassify.save(model_of(), truth)
    cli("simulate", truth, "--steps", 4000, "-o", table)
    recipe.write_text(RECIPE.format('family = "autoregressive"'))
    with pytest.raises(InputError, match=r"gamma and give it the covariate previous\.duration"):
        rtclassify.fit(recipe, table, unsupervised=True)
    recipe.write_text(RECIPE.format('family = "gamma", covariates = ["previous.duration"]'))
    cli("fit", recipe, table, "--unsupervised", "-o", fitted)
    model = rtclassify.load(fitted)
    for kind, own in enumerate(model.process.coarse_emissions[0].by_state):
        path = f"process.coarse_emissions[0].by_state[{kind}].effects.mean.previous.duration"
        error = model.fit.standard_errors[path]
        assert abs(own.effects["mean"]["previous.duration"] - BY_DURATION) < 3 * error < BY_DURATION / 2
    cli("report", fitted, table, "-o", page)
    assert "previous.duration" in Page(page.read_text()).sections["parameters"]
