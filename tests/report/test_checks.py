"""The report's checks of a model, and that its figures and numbers do not mislead."""

import msgspec
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rtclassify
from rtclassify.features.steps import FEATURES
from rtclassify.fitting.api import described
from rtclassify.fitting.bayes.summary import PosteriorSummary
from rtclassify.fitting.data.loading import load_dataset
from rtclassify.fitting.likelihood.left_out import left_out_residuals
from rtclassify.model.files import from_builtins
from rtclassify.pipeline.offline import decode
from rtclassify.report import figures
from rtclassify.report.context import Context, Decoded
from rtclassify.report.sections import (
    densities,
    dwell,
    habitat,
    lags,
    overview,
    parameters,
    prediction,
    splines,
)
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo
from tests.report.helpers import Page, simulated_context

ONE_FEATURE = {"rate": None, "features": [{"name": "x"}]}


def markup(module, context):
    with figures.styled():
        return "".join(module.section(context).parts)


def test_a_residual_given_all_other_steps_is_what_hiding_the_step_gives():
    model = zoo.model("short_table", **ONE_FEATURE)
    steps = simulate_steps(model, 12).steps
    found = left_out_residuals(model, steps).of_steps["x"]
    for row in range(12):
        hidden = steps.copy()
        hidden[FEATURES, row] = np.nan
        below = decode(model, hidden)[0].probs[row] @ stats.norm.cdf(steps[FEATURES, row], [-0.5, 0.5])
        assert found[row] == pytest.approx(stats.norm.ppf(below), abs=1e-8)


def test_dives_have_normal_residuals_and_a_lag_plot():
    context = simulated_context(rtclassify.load("replay_data/whale.json"), 6000)
    of_steps, of_dives = left_out_residuals(context.model, context.decoded.data.steps)
    assert stats.kstest(of_steps["wiggliness"], "norm", nan_policy="omit").pvalue > 0.01
    assert (np.nanmean(of_dives["duration"]), np.nanstd(of_dives["duration"])) == pytest.approx(
        (0, 1), abs=0.2
    )
    assert "the dive before" in Page(markup(lags, context)).drawn


def test_the_error_of_prediction_is_that_of_two_draws_from_one_state():
    model = zoo.model("short_table", emissions=[zoo.normals("x", -20, 20, sd=2.0)], **ONE_FEATURE)
    context = simulated_context(model, 2000)
    ((_, error, by_chance),) = prediction.prediction_errors(context, context.decoded, model.emissions[0])
    assert error == pytest.approx(2 * np.sqrt(2), rel=0.03)
    assert by_chance > 20


def test_states_are_set_against_depth_and_temperature(tmp_path):
    x = np.repeat(np.tile([-9.0, 9.0], 10), 10)
    rows = np.column_stack([np.arange(200), x, np.where(x > 0, 2, 30) + np.arange(200) % 3, 25 + x / 9])
    np.savetxt(tmp_path / "shark.csv", rows, delimiter=",", header="time,x,depth,temperature", comments="")
    model = from_builtins(
        zoo.content("short_table", hop_s=1, emissions=[zoo.normals("x", -9, 9)], **ONE_FEATURE)
    )
    inputs, labelling = described(tmp_path / "shark.csv")
    context = Context(model, Decoded(model, load_dataset(model, inputs, labelling)), inputs)
    np.testing.assert_allclose(list(habitat.surroundings(context.decoded, inputs).values()), rows.T[2:])
    assert {"depth (m)", "share of b"} <= set(Page(markup(habitat, context)).drawn)


def test_dropped_chains_are_not_said_to_agree():
    empty = {"diagnostics": {}, "knot_counts": [], "x": [], "low": [], "high": [], "traces": {}}
    record = PosteriorSummary(chains=1, iterations=100, r_hat=1.01, effective_size=50, **empty)
    said = splines.verdict(splines.Level("", (), None, record), 4)
    assert "3 of 4 chains settled on a worse fit" in said
    assert "chains agree" not in said


def test_the_axis_of_bouts_follows_the_data():
    for_days, seen = 0.99997 ** np.arange(100_000), dwell.survival(np.array([20, 34, 34]), np.zeros(3))
    assert 34 <= dwell.axis_steps(for_days, [seen]) <= 70
    assert dwell.axis_steps(0.5 ** np.arange(100), []) == 8


def test_a_spike_at_zero_does_not_flatten_the_rest():
    rng, axes = np.random.default_rng(0), Figure().subplots()
    values = rng.normal(5, 1, 5000) * (rng.random(5000) < 0.4)
    densities.draw_marginal(
        axes, densities.Marginal("x", [values], np.ones(1), np.array([values, values * 0 + 1]), False)
    )
    assert axes.get_ylim()[1] < 0.05
    assert "60% in one bar" in axes.get_title("right")


def test_long_names_are_wrapped_and_keep_their_ends():
    name = "AxytrekI_26june18_VFHercule_S1_second_deployment_after_recapture_A"
    assert figures.short(name).replace("\n", "") == name
    assert figures.short(name * 9).endswith("recapture_A")
    assert figures.short(figures.short(name * 9)) == figures.short(name * 9)


def test_a_probability_with_a_senseless_error_is_called_undetermined():
    fit = {
        "log_likelihood": 0,
        "standard_errors": {"process.transitions[0][1]": 2.5, "emissions[0].by_state[0].mean": 2.5},
    }
    shown = markup(parameters, Context(zoo.model("markov", fit=fit)))
    assert "0.3<small> (not determined)" in shown
    assert shown.count("± 2.5") == 1


def test_the_summary_says_how_the_model_was_made():
    record = {
        "version": "9.9",
        "command": "rtclassify fit <b>",
        "seed": 7,
        "inputs": [{"name": "a.csv", "sha256": "0f"}],
    }
    model = zoo.model("markov", fit={"log_likelihood": 0, "provenance": record})
    shown = markup(overview, Context(model))
    assert all(
        part in shown for part in ("rtclassify 9.9 with the seed 7", "fit &lt;b&gt;", "a.csv", model.digest)
    )
    assert (
        model.digest
        == msgspec.structs.replace(model, fit=msgspec.structs.replace(model.fit, provenance=None)).digest
    )
