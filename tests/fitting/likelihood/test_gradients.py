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
