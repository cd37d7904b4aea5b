"""The objective's gradient against differences of the log-likelihood that the live filter gives."""

import numpy as np
import pytest

from rtclassify.features.steps import FEATURES, KIND, MISSING
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.model.files import from_builtins
from rtclassify.pipeline.offline import decode
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo

KINDS = ["markov", "covariates", "semi_markov", "short_table", "dives", "segments"]


def without_initial(content):
    if isinstance(content, dict):
        return {name: without_initial(value) for name, value in content.items() if name != "initial"}
    return list(map(without_initial, content)) if isinstance(content, list) else content


@pytest.mark.parametrize("start", ["estimated", "stationary"])
@pytest.mark.parametrize("kind", KINDS)
def test_gradient(kind, start):
    rng, content = np.random.default_rng(0), zoo.content(kind)
    truth = from_builtins(content if start == "estimated" else without_initial(content))
    series = [
        simulate_steps(truth, 47, seed=seed, covariates={"wind": rng.normal(size=47)}).steps
        for seed in range(3)
    ]
    steps = np.hstack(series)
    steps[KIND, 20:22], steps[FEATURES : FEATURES + 2, 20:22] = MISSING, np.nan
    parameters = Parameters(truth)
    values = np.clip(parameters.values, -3, 3) + rng.normal(0, 0.1, len(parameters.values))
    model = parameters.model_at(values)
    np.testing.assert_allclose(Parameters(model).values, values, atol=1e-9)
    objective = Objective(model, Evidence(model, steps), prior=0.3)
    expected = objective.evidence.expect(model)
    assert expected.log_likelihood == pytest.approx(decode(model, steps, 0)[1], abs=1e-9)

    def score(at):
        trial = parameters.model_at(at)
        return decode(trial, steps, 0)[1] + objective.slope(trial, expected).penalty

    differences = [
        (score(values + step) - score(values - step)) / 2e-5 for step in 1e-5 * np.eye(len(values))
    ]
    np.testing.assert_allclose(objective.slope(model, expected).gradient, differences, rtol=1e-5, atol=1e-5)


def gaussian_model(count, rng):
    def normal():
        root = rng.normal(size=(3, 3))
        covariance = 0.1 * (root @ root.T + np.eye(3))
        return {"family": "mvnormal", "mean": rng.normal(0, 5, 3).tolist(), "covariance": covariance.tolist()}

    return from_builtins(
        {
            "version": 1,
            "features": [{"name": name} for name in "xyz"],
            "states": list("abcdefghi")[:count],
            "process": {"kind": "markov", "transitions": rng.dirichlet(np.ones(count), count).tolist()},
            "emissions": [{"features": list("xyz"), "by_state": [normal() for _ in range(count)]}],
        }
    )


@pytest.mark.parametrize("count", [1, 3, 4, 6, 9])
@pytest.mark.parametrize("labelled", [False, True])
def test_the_short_cuts_agree_with_the_live_filter_and_each_steps_scores(count, labelled):
    rng = np.random.default_rng(count)
    model = gaussian_model(count, rng)
    series = [simulate_steps(model, length, seed=length) for length in (1, 300, 555)]
    steps, states = np.hstack([each.steps for each in series]), np.hstack([each.states for each in series])
    steps[FEATURES:][rng.random((3, len(states))) < 0.2] = np.nan
    steps[FEATURES, 100] = 1e3
    labels = np.where(rng.random(len(states)) < 0.3, states, -1) if labelled else None
    objective = Objective(model, Evidence(model, steps, labels), prior=0.3)
    quick, general = objective.evidence.expect(model), objective.evidence.expect_any(model)
    assert quick.log_likelihood == pytest.approx(general.log_likelihood, rel=1e-12)
    np.testing.assert_allclose(quick.posterior, general.posterior, atol=1e-9)
    np.testing.assert_allclose(quick.chains[0].pairs, general.chains[0].pairs, atol=1e-8)
    gradient = objective.slope(model, quick).gradient
    objective.gaussians = [None]
    np.testing.assert_allclose(gradient, objective.slope(model, general).gradient, rtol=1e-7, atol=1e-6)
