"""What the figures and tables say, against known answers."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy import stats

from rtclassify.emissions.base import Site
from rtclassify.emissions.terms import Term
from rtclassify.features.steps import FEATURES
from rtclassify.model.files import from_builtins
from rtclassify.report.context import Context, Decoded
from rtclassify.report.figures import styled
from rtclassify.report.sections import (
    agreement,
    budget,
    covariates,
    densities,
    dwell,
    lags,
    overview,
    parameters,
    residuals,
    stretch,
)
from rtclassify.simulation.steps import simulate_steps
from tests.engine import zoo
from tests.engine.test_emissions import EVERY, make
from tests.fitting.datasets import dataset_of
from tests.report.helpers import Page, simulated_context


def markup(module, context):
    with styled():
        return "".join(module.section(context).parts)


def text(module, context):
    return Page(f'<section id="own">{markup(module, context)}').sections["own"]


def test_every_family_has_curves_and_parameters():
    emissions = [
        {"features": [f"f{index}_{k}" for k in range(make(own).dimension)], "by_state": [own, own]}
        for index, own in enumerate(EVERY)
    ]
    names = [name for term in emissions for name in term["features"]]
    content = zoo.content("covariates", emissions=emissions, features=[{"name": n} for n in names], rate=None)
    context = simulated_context(from_builtins(content), 60)
    decoded = context.decoded
    for term in context.model.emissions:
        site, weights = decoded.layout.site(decoded.table, term), densities.step_weights(context, term)
        for marginal in densities.marginals(term, site, weights):
            edges = densities.bin_edges(marginal)[0]
            assert (np.diff(edges) > 0).all()
            assert np.histogram(marginal.draws[0], edges)[0].sum() > 0.8 * len(marginal.draws[0])
    shown = text(parameters, context)
    for row in ("df", "components 2: sd", "base: mean", "effect of wind on mean", "lag 2 coefficient of f"):
        assert row in shown


def test_curves_have_the_family_s_shape_and_the_state_s_share():
    term = msgspec.convert(zoo.gammas("y", (3, 2), (9, 1)), Term)
    weights = np.array([[1, 0], [1, 0], [1, 0], [0, 1], [0, 1.0]])
    (marginal,) = densities.marginals(term, Site(np.array([[1, 2, 3, 9, np.nan]]), (0,)), weights)
    np.testing.assert_allclose(marginal.shares, [0.75, 0.25])
    assert stats.kstest(marginal.draws[0], stats.gamma(2.25, scale=4 / 3).cdf).statistic < 0.01


def test_an_error_stands_beside_its_own_parameter():
    errors = {"process.effects.wind[0][1]": 0.25, "emissions[0].by_state[1].mean": 0.031}
    model = zoo.model("covariates", fit={"log_likelihood": -1, "standard_errors": errors})
    shown = " ".join(text(parameters, Context(model)).split())
    assert "a 0 1.50 ± 0.25 b -0.7 0" in shown
    assert "mean -1 1.000 ± 0.031" in shown


def test_stationary_shares_follow_the_covariate():
    model = zoo.model("covariates")
    sweep = covariates.TermRange(0, "wind", np.array([0.0, 1.0]))
    shares = covariates.long_run_shares(model.process, covariates.term_values(model, model.process, sweep))
    odds = np.array([[0.2 / 0.8, 0.2 / 0.8 * np.exp(1.5)], [0.35 / 0.65, 0.35 / 0.65 * np.exp(-0.7)]])
    leave = odds / (1 + odds)
    np.testing.assert_allclose(shares[:, 0], leave[1] / leave.sum(axis=0))
    clock = covariates.term_values(model, model.process, covariates.TermRange(-1, "", np.array([0.0, 12.0])))
    np.testing.assert_allclose(clock, [[0.5, 0.5], [0.5, -0.5]])


def test_a_cut_bout_counts_only_as_long_as_it_was_seen():
    curve = dwell.survival(np.array([1, 2, 2, 3]), np.array([1, 0, 1, 1]))
    np.testing.assert_allclose(curve, [1, 3 / 4, 3 / 4 * 2 / 3, 0])


@pytest.mark.parametrize("kind", ["markov", "short_table"])
def test_true_bouts_follow_the_model_s_curve(kind):
    context = simulated_context(zoo.model(kind), 8000, labelled=True)
    bouts = dwell.runs(context.decoded, context.decoded.labels)
    seen = dwell.survival(*bouts[1:, bouts[0] == 0])[:6]
    np.testing.assert_allclose(seen, dwell.expected_survival(context, 0)[:6], atol=0.05)
    assert np.abs(seen - dwell.expected_survival(context, 1)[:6]).max() > 0.08


def test_autocorrelation_does_not_reach_across_series():
    model = zoo.model("markov")
    decoded = Decoded(model, dataset_of(model, [simulate_steps(model, 2, seed=k).steps for k in range(40)]))
    assert residuals.autocorrelation(decoded, np.tile([1.0, 1, -1, -1], 20), 1) == pytest.approx(1)


def test_recordings_unlike_the_fitted_ones_are_pointed_out():
    model = zoo.model("markov", misfit={"window_s": 60, "threshold": -5})
    context = simulated_context(model)
    assert "unlike" not in text(overview, context)
    context.decoded.data.steps[FEATURES, 200:] += 8
    assert "For 50% of the time" in text(overview, Context(model, Decoded(model, context.decoded.data)))


def test_labels_that_are_not_states_still_get_a_matrix():
    model = zoo.model("markov")
    data = replace(simulated_context(model, labelled=True).decoded.data, label_names=("p", "q", "r"))
    page = Page('<section id="own">' + markup(agreement, Context(model, Decoded(model, data))))
    assert "--map" in page.sections["own"]
    assert f"p ({(data.labels == 0).sum()})" in page.drawn


def test_a_long_recording_makes_no_larger_a_page():
    model = zoo.model("markov")
    steps = simulate_steps(model, 3000).steps
    long = np.tile(steps, 60)
    long[0] = np.arange(long.shape[1])
    short, long = (
        Context(model, Decoded(model, dataset_of(model, [own], dated=True))) for own in (steps, long)
    )
    for module in (stretch, lags):
        assert len(markup(module, long)) < 1.3 * len(markup(module, short))
    assert "daily rhythm" in text(budget, long)
