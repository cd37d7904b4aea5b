import numpy as np
import pytest
from scipy.stats import norm

from benchmarks.papers.blacktip import deployment, effect_errors, fitted, true_model
from rtclassify.emissions.base import Site
from rtclassify.emissions.inflated import Inflated
from rtclassify.emissions.spline import Spline, spread_knots
from rtclassify.fitting.likelihood.smoothing import Smoother
from rtclassify.pipeline.offline import decode
from tests.fitting.bayes.helpers import dataset, fit, recipe_like, switching


def test_the_slope_is_the_derivative_of_the_penalised_likelihood():
    rng = np.random.default_rng(0)
    x, weights = np.append(rng.random(60) * (rng.random(60) < 0.8), np.nan), rng.random(61)
    spline = Spline(knots=(0.0, 0.2, 0.7, 1.0), weights=tuple(rng.dirichlet(np.ones(6))))
    start = Inflated(at=(0.0,), probabilities=(0.3,), base=spline)
    smoother = Smoother(start, x)

    def score(values):
        moved = start.with_working(values)
        return (
            np.nansum(moved.log_density(Site(x[None], (0,))) * weights)
            + smoother.slope(moved, weights).penalty
        )

    numeric = [
        (score(start.working() + step) - score(start.working() - step)) / 2e-6 for step in 1e-6 * np.eye(6)
    ]
    assert smoother.slope(start, weights).gradient == pytest.approx(numeric, abs=1e-5)


def test_smoothing_suits_the_density():
    emissions = [{"features": ["log_odba"], "family": "spline", "knots": 40}]
    recipe = recipe_like("whitetip", method="likelihood", states=1, emissions=emissions)
    rng, fits = np.random.default_rng(0), []
    for centres, sd in (([0], 2), ([-4, -2, 0, 2, 4], 0.4)):
        model = fit(recipe, dataset(recipe, rng.normal(rng.choice(centres, 1500), sd)), errors=False)
        x = np.linspace(-8, 8, 400)
        ours = np.exp(model.emissions[0].by_state[0].log_density(Site(x[None], (0,))))
        assert np.trapezoid(np.abs(ours - norm.pdf(x[:, None], centres, sd).mean(axis=1)), x) < 0.1
        fits.append(model.fit)
    smooth, bumpy = fits
    assert smooth.details["smoothing"][0] > 20 * bumpy.details["smoothing"][0]
    assert smooth.parameters < 10 < 15 < bumpy.parameters < 41


def test_knots_follow_the_log_of_a_skewed_feature_only():
    rng = np.random.default_rng(0)
    skewed, even = (
        np.diff(spread_knots(x, 10)) for x in (np.append(rng.lognormal(size=500), 0), rng.random(500))
    )
    assert skewed[-1] > 50 * skewed[0] > 0
    assert even == pytest.approx(even[0])


def test_a_simulated_blacktips_daily_and_tidal_effects_are_recovered():
    model = fitted("both", deployment(true_model(), 20_000), starts=1)
    misses, errors = effect_errors(model)
    assert (np.abs(misses) < 3 * errors).all()


@pytest.mark.parametrize(
    "change", [{"process": "semi_markov"}, {"process": "hierarchical", "coarse": {"step_s": 600}}]
)
def test_splines_combine_with_labels_and_other_processes(change):
    rng = np.random.default_rng(0)
    states = switching(rng, 400, 0.1)
    recipe = recipe_like("whitetip", method="likelihood", starts=1, **change)
    data = dataset(recipe, rng.normal(-5 * states), labels=states, names=("high", "low"))
    model = fit(recipe, data, errors=False)
    assert (decode(model, data.steps)[0].state == states).mean() > 0.97
