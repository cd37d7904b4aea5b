"""Fits to simulated data find what was simulated."""

import numpy as np
import pytest

import rtclassify
from benchmarks.papers import eagle, ruiz_suarez, sidrow
from benchmarks.papers.public import table_file
from rtclassify import InputError, draw_models
from rtclassify.features.steps import FEATURES
from rtclassify.fitting.likelihood.uncertainty import parameter_values
from rtclassify.pipeline.offline import decode
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo
from tests.fitting.datasets import dataset_of
from tests.fitting.likelihood.helpers import XY, fit, recipe, separated


def test_labels_give_the_textbook_estimates_and_errors():
    truth, (steps, states, _) = separated()
    model = fit(recipe(initial="estimated"), dataset_of(truth, [steps], [states]))
    counts = np.histogram2d(states[:-1], states[1:], 3)[0] + 0.2
    assert counts[0, 2] == 0.2
    np.testing.assert_allclose(
        model.process.transitions, counts / counts.sum(axis=1, keepdims=True), rtol=1e-3
    )
    for state, normal in enumerate(model.emissions[0].by_state):
        x = steps[FEATURES, states == state]
        assert (normal.mean, normal.sd) == pytest.approx((x.mean(), x.std()), abs=1e-4)
        error = model.fit.standard_errors[f"emissions[0].by_state[{state}].mean"]
        assert error == pytest.approx(x.std() / np.sqrt(len(x)), rel=0.01)
    drawn = [each.emissions[0].by_state[2].mean for each in draw_models(model, 400)]
    assert np.std(drawn) == pytest.approx(error, rel=0.12)


def test_without_labels_states_come_in_order_whatever_the_seed():
    truth, (steps, states, _) = separated()
    shape = recipe(
        emissions=[{"features": ["x"]}, {"features": ["y"], "family": "gamma"}], states=["lo", "mid", "hi"]
    )
    first, second = (fit(shape, dataset_of(truth, [steps]), seed=seed) for seed in (1, 2))
    assert first.states == ("lo", "mid", "hi")
    assert first.fit.log_likelihood == pytest.approx(second.fit.log_likelihood, abs=0.01)
    assert first.fit.log_likelihood == pytest.approx(decode(first, steps)[1], abs=1e-6)
    assert first.fit.log_likelihood > decode(truth, steps)[1]
    assert (decode(second, steps)[0].state == states).mean() > 0.92
    assert fit(shape, dataset_of(truth, [steps]), seed=1) == first
    by_count = {
        count: fit(shape, dataset_of(truth, [steps]), states=count, errors=False).fit.bic
        for count in (1, 2, 4)
    }
    assert first.fit.bic < min(by_count.values())


def test_unlabelled_steps_help_when_asked_and_can_hold_a_further_state():
    truth, (steps, states, _) = separated()
    few = dataset_of(truth, [steps], [np.where(np.arange(1500) < 40, states, -1)])
    errors = [
        fit(recipe(), few, semi_supervised=semi).fit.standard_errors["emissions[0].by_state[1].mean"]
        for semi in (False, True)
    ]
    assert errors[1] < errors[0] / 3
    two = dataset_of(truth, [steps], [np.where((states < 2) & (np.arange(1500) < 300), states, -1)])
    model = fit(recipe(), two.subset(np.ones(1500, bool)), states=3)
    assert (model.states, model.fit.method) == (("a", "b", "state3"), "semi-supervised")
    assert model.emissions[0].by_state[2].mean == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("dwell", ["negative_binomial", "poisson", "table"])
def test_dwell_times_are_recovered_from_short_censored_series(dwell):
    truth = ruiz_suarez.true_model(3)
    series = [simulate_steps(truth, 50, seed=seed) for seed in range(150)]
    data = dataset_of(truth, [each.steps for each in series], [each.states for each in series])
    model = fit(recipe(features=[{"name": "x"}], process="semi_markov", dwell=dwell), data, errors=False)
    means = [each.occupancy().sum() for each in model.process.hazards()]
    assert means == pytest.approx([21.5, 18.5], abs=1)
    seen = np.mean(
        [
            len(list(run))
            for each in series
            for run in np.split(each.states, np.flatnonzero(np.diff(each.states)) + 1)
        ]
    )
    assert seen < 16  # what ignoring the censoring would give


def test_the_whale_is_recovered_within_its_errors():
    truth = sidrow.true_model()
    (table,) = sidrow.hundreds_of_dives(truth, 1, seed=0)
    model = rtclassify.fit(sidrow.one_axis("carhhmm-dft"), table_file(table), unsupervised=True, starts=3)
    assert model.coarse_states == ("short", "long")
    assert np.mean(sidrow.covered(model, truth)) > 0.8
    assert sidrow.accuracies(truth, model, table)[1] > 0.89


def test_the_eagles_wind_effect_is_found_and_temperatures_is_not():
    data = eagle.season(eagle.true_model(), 3)
    wind, warmth = (
        rtclassify.fit(f"eagle:{v}", data, unsupervised=True, starts=2) for v in ("wind", "temperature")
    )
    error = wind.fit.standard_errors["process.effects.wind[1][0]"]
    assert abs(wind.process.effects["wind"][1][0] - eagle.WIND_EFFECT) < 2.5 * error < abs(eagle.WIND_EFFECT)
    assert (
        abs(warmth.process.effects["temperature"][1][0])
        < 3 * warmth.fit.standard_errors["process.effects.temperature[1][0]"]
    )
    assert wind.fit.aic < warmth.fit.aic
    assert [each.name for each in wind.covariates] == ["wind"]


def test_segments_of_two_kinds_are_told_apart():
    fine = [zoo.chain([[0.95, 0.05], [0.05, 0.95]]), zoo.chain([[0.2, 0.8], [0.8, 0.2]])]
    process = {"kind": "hierarchical", **zoo.LEVELS, "fine": fine, "segment_s": 20}
    truth = zoo.model(
        "segments", process=process, emissions=[zoo.normals("x", -2, 2)], rate=None, features=[{"name": "x"}]
    )
    steps, _, coarse = simulate_steps(truth, 2000)
    shape = recipe(features=[{"name": "x"}], process="hierarchical", states=2, coarse={"step_s": 20})
    agreement = (
        decode(fit(shape, dataset_of(truth, [steps]), errors=False), steps[: FEATURES + 1])[0].coarse_state
        == coarse
    ).mean()
    assert max(agreement, 1 - agreement) > 0.95


@pytest.mark.parametrize(
    ("spoil", "emission", "warning"),
    [
        (lambda x, y: (x, 0 * y + 7), {"family": "normal"}, "'y' is 7 throughout"),
        (lambda x, y: (x, 0 * y), {"family": "gamma", "features": ["y"]}, "'y' is exactly 0 on 1,500 steps"),
        (lambda x, y: (x, 2 * x), {"family": "mvnormal"}, "x, y was held at a floor"),
        (lambda x, y: (x, 0 * y), {"family": "autoregressive"}, "'y' is 0 throughout"),
        (
            lambda x, y: (x, np.where(y < 0.3, 0, y)),
            {"family": "weibull", "features": ["y"]},
            "'y' is exactly 0",
        ),
        (lambda x, y: (x, np.where(x < -1, 1, y)), {"family": "t"}, "y was held at a floor"),
    ],
)
def test_degenerate_data_get_a_floor_and_a_warning(spoil, emission, warning):
    truth, (steps, *_) = separated()
    steps[FEATURES:] = spoil(*steps[FEATURES:])
    model = fit(recipe(emissions=[{"features": ["x", "y"]} | emission], starts=2), dataset_of(truth, [steps]))
    assert warning in " ".join(model.fit.warnings)
    assert np.isfinite(decode(model, dataset_of(truth, [steps]).steps_for(model))[0].probs).all()


def test_a_label_seen_only_in_the_last_row_can_still_be_left():
    truth, (steps, states, _) = separated()
    model = fit(recipe(), dataset_of(truth, [steps], [np.append(states[:-1] % 2, 2)]))
    assert np.min(model.process.transitions) > 0
    assert "State 'c' rests on only 1 step." in model.fit.warnings


def test_negative_values_in_a_positive_family_name_the_column():
    truth, (steps, *_) = separated()
    with pytest.raises(InputError, match=r"'x' goes down to .* negative in [\d,]+ of .*--start"):
        fit(recipe(emissions=[{"features": ["x"], "family": "gamma"}]), dataset_of(truth, [steps]))


@pytest.mark.parametrize(
    "emission", [{}, {"order": 2}, {"shared_coefficient": True}, {"family": "mvautoregressive", "order": 2}]
)
def test_a_drifting_series_keeps_the_cap_on_autoregression(emission):
    truth, (steps, *_) = separated(600)
    steps[FEATURES:] = np.cumsum(
        np.random.default_rng(0).normal(np.linspace(0, 2, 600), 0.3, (2, 600)), axis=1
    )
    shape = recipe(
        states=1, starts=1, emissions=[{"features": ["x", "y"], "family": "autoregressive"} | emission]
    )
    model = fit(shape, dataset_of(truth, [steps]))
    assert np.sum(model.emissions[0].by_state[0].coefficients, axis=0) == pytest.approx(0.999, abs=1e-9)
    assert "held at its cap" in " ".join(model.fit.warnings)


def test_correlated_errors_of_an_autoregression_are_recovered():
    own = {
        "family": "mvautoregressive",
        "mean": [1, -2],
        "covariance": [[1, 0.7], [0.7, 1]],
        "coefficients": [[0.8, 0.2]],
    }
    process, emissions = (
        {"kind": "markov", "transitions": [[1]]},
        [{"features": ["x", "y"], "by_state": [own]}],
    )
    truth = zoo.model(
        "markov", states=["a"], process=process, emissions=emissions, rate=None, features=XY["features"]
    )
    shape = recipe(states=1, starts=1, emissions=[{"features": ["x", "y"], "family": "mvautoregressive"}])
    model = fit(shape, dataset_of(truth, [simulate_steps(truth, 1500).steps]))
    found, errors = parameter_values(model), model.fit.standard_errors
    assert len(errors) == 8
    assert all(
        abs(found[path] - parameter_values(truth)[path]) < 3 * error < 0.5 for path, error in errors.items()
    )
