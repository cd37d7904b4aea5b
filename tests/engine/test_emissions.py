"""Each family against scipy."""

import msgspec
import numpy as np
import pytest
from scipy import integrate, interpolate, special, stats

from rtclassify import Classifier
from rtclassify.emissions.base import Site
from rtclassify.emissions.terms import AnyDistribution
from rtclassify.native.program import InPlace
from tests.engine import zoo

GAMMA = {"family": "gamma", "mean": 3, "sd": 2}
NORMAL = {"family": "normal", "mean": 1, "sd": 2}
POISSON = {"family": "poisson", "mean": 4.5}
SPLINE = {"family": "spline", "knots": [-1, 0, 0.3, 2, 4], "weights": [0.1, 0.2, 0.05, 0.3, 0.1, 0.15, 0.1]}
COVARIANCE = [[2, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 0.5]]
MULTIVARIATE = {"family": "mvnormal", "mean": [1, 0, -1], "covariance": COVARIANCE}
AUTOREGRESSIVE = {"family": "autoregressive", "mean": [1, 0, -1], "sd": [1, 2, 0.5]}
CONTINUOUS = [
    (NORMAL, stats.norm(1, 2)),
    ({"family": "t", "location": 1, "scale": 2, "df": 3.5}, stats.t(3.5, 1, 2)),
    (GAMMA, stats.gamma(2.25, scale=4 / 3)),
    ({"family": "gamma", "mean": 1, "sd": 3}, stats.gamma(1 / 9, scale=9)),
    ({"family": "gamma", "mean": 100, "sd": 2}, stats.gamma(2500, scale=0.04)),
    ({"family": "lognormal", "meanlog": 0.5, "sdlog": 0.8}, stats.lognorm(0.8, scale=np.exp(0.5))),
    ({"family": "weibull", "shape": 1.7, "scale": 2.5}, stats.weibull_min(1.7, scale=2.5)),
    ({"family": "vonmises", "mean": 0, "concentration": 2}, stats.vonmises(2)),
    ({"family": "vonmises", "mean": 0, "concentration": 45}, stats.vonmises(45)),
]
MIXTURE = {"family": "mixture", "weights": [0.3, 0.7], "components": [GAMMA, NORMAL]}
INFLATED = {"family": "inflated", "at": [0], "probabilities": [0.3], "base": GAMMA}
INFLATED_COUNTS = INFLATED | {"base": POISSON}
SHIFTED = GAMMA | {"effects": {"mean": {"wind": 0.3}, "sd": {"wind": -0.2}}}
CORRELATED = MULTIVARIATE | {"family": "mvautoregressive", "coefficients": [[0.6, 0.1, -0.4], [0.2, 0.3, 0]]}
EVERY = [
    *(own for own, _ in CONTINUOUS),
    *(POISSON, SPLINE, MIXTURE, INFLATED, INFLATED_COUNTS, SHIFTED, MULTIVARIATE, CORRELATED),
    AUTOREGRESSIVE | {"coefficients": [[0.6]]},
    AUTOREGRESSIVE | {"coefficients": [[0.6, 0.1, -0.4], [0.2, 0.3, 0]]},
]


def make(content):
    return msgspec.convert(content, AnyDistribution)


def site_of(x):
    """Rows 3 to 8 stand in for two lags, and row 9 for a covariate."""
    x = np.atleast_2d(x)
    table = np.random.default_rng(9).normal(size=(10, x.shape[1]))
    table[: len(x)] = x
    return Site(table, tuple(range(len(x))), ((3, 4, 5), (6, 7, 8)), {"wind": 9})


def cdf(distribution, site):
    out = np.empty((distribution.dimension, site.steps))
    InPlace(distribution.cdf(site, out))(0, site.steps)
    return out


def drawn(distribution, count):
    return site_of(distribution.draw(site_of(np.zeros(count)), np.arange(count), np.random.default_rng(0)))


@pytest.mark.parametrize(("content", "reference"), CONTINUOUS)
def test_density_and_cdf(content, reference):
    x = np.append(reference.ppf([1e-7, 0.01, 0.3, 0.5, 0.8, 0.999, 1 - 1e-7]), np.nan)
    own, site = make(content), site_of(x)
    np.testing.assert_allclose(own.log_density(site), reference.logpdf(x), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(cdf(own, site)[0], reference.cdf(x), rtol=0, atol=1e-9)


@pytest.mark.parametrize(("content", "reference"), [CONTINUOUS[k] for k in (2, 5, 6)])
def test_survival_far_into_the_tail(content, reference):
    x, out = np.array([0, 0.01, 3, 40, 700]), np.empty(5)
    InPlace(make(content).survival(site_of(x), out))(0, 5)
    np.testing.assert_allclose(out, reference.logsf(x), rtol=1e-9)


def test_counts_have_their_cdf_in_the_middle_of_the_jump():
    x, reference = np.arange(15.0), stats.poisson(4.5)
    mass = 0.7 * reference.pmf(x) + 0.3 * (x == 0)
    for content, expected in ((POISSON, reference.pmf(x)), (INFLATED_COUNTS, mass)):
        np.testing.assert_allclose(make(content).log_density(site_of(x)), np.log(expected), rtol=1e-9)
        np.testing.assert_allclose(
            cdf(make(content), site_of(x))[0], np.cumsum(expected) - expected / 2, rtol=1e-9
        )


def test_mixtures_point_masses_and_covariates():
    x, gamma = np.array([-1, 0, 0.5, 6]), CONTINUOUS[2][1]
    site = site_of(x)
    mean, sd = 3 * np.exp(0.3 * site.table[9]), 2 * np.exp(-0.2 * site.table[9])
    shifted = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    for content, density, below in (
        (
            MIXTURE,
            0.3 * gamma.pdf(x) + 0.7 * stats.norm.pdf(x, 1, 2),
            0.3 * gamma.cdf(x) + 0.7 * stats.norm.cdf(x, 1, 2),
        ),
        (INFLATED, np.where(x == 0, 0.3, 0.7 * gamma.pdf(x)), 0.7 * gamma.cdf(x) + 0.15 * (np.sign(x) + 1)),
        (SHIFTED, shifted.pdf(x), shifted.cdf(x)),
    ):
        np.testing.assert_allclose(np.exp(make(content).log_density(site)), density, rtol=1e-9)
        np.testing.assert_allclose(cdf(make(content), site)[0], below, rtol=1e-9)


def test_a_spline_is_scipys_within_its_knots_and_decays_beyond():
    own, knots = make(SPLINE), np.pad(SPLINE["knots"], 3, "edge")
    areas = (knots[4:] - knots[:-4]) / 4 + 0.05 * np.isin(np.arange(7), [0, 6])
    reference = interpolate.BSpline(knots, SPLINE["weights"] / areas, 3)

    def density(x):
        inside = np.clip(x, -1, 4)
        return reference(inside) * np.exp(-np.abs(x - inside) / 0.05)

    x = np.array([-1.2, -1, -0.5, 0, 0.1, 1, 3.9, 4, 4.3, 9])
    np.testing.assert_allclose(own.log_density(site_of(x)), np.log(density(x)), rtol=1e-9)
    below = [integrate.quad(density, -4, end, points=[k for k in SPLINE["knots"] if k < end])[0] for end in x]
    np.testing.assert_allclose(cdf(own, site_of(x))[0], below, rtol=0, atol=1e-9)
    assert below[-1] == pytest.approx(1, abs=1e-9)


def test_a_multivariate_normal_marginalises_what_is_missing():
    x = np.random.default_rng(0).normal(size=(3, 8))
    present = np.array([[k >> f & 1 for k in range(8)] for f in range(3)], bool)
    found = make(MULTIVARIATE).log_density(site_of(np.where(present, x, np.nan)))
    assert np.isnan(found[0])
    for k, kept in list(enumerate(present.T))[1:]:
        reference = stats.multivariate_normal(
            np.array([1, 0, -1])[kept], np.array(COVARIANCE)[np.ix_(kept, kept)]
        )
        assert found[k] == pytest.approx(reference.logpdf(x[kept, k]), rel=1e-12)


def test_sidrows_autoregression_shares_one_coefficient():
    site, mean, sd = site_of(np.ones((3, 5))), np.array([[1], [0], [-1]]), np.array([[1], [2], [0.5]])
    expected = stats.norm.logpdf(1, 0.6 * site.table[3:6] + 0.4 * mean, sd).sum(axis=0)
    np.testing.assert_allclose(make(EVERY[-2]).log_density(site), expected, rtol=1e-12)


@pytest.mark.parametrize("content", EVERY)
def test_draws_follow_the_cdf(content):
    own = make(content)
    for below in cdf(own, drawn(own, 20_000)):
        assert below.mean() == pytest.approx(0.5, abs=0.008)
        if content["family"] not in ("poisson", "inflated"):
            assert stats.kstest(below, "uniform").pvalue > 0.001


@pytest.mark.parametrize("content", EVERY)
def test_scores_are_the_log_densitys_derivatives(content):
    own = make(content)
    site, working = drawn(own, 30), own.working()
    site.table[0, 3] = np.nan
    for step, found in zip(np.eye(len(working)) * 1e-6, own.scores(site), strict=True):
        above, below = (own.with_working(working + sign * step).log_density(site) for sign in (1, -1))
        np.testing.assert_allclose(
            np.nan_to_num(found), np.nan_to_num((above - below) / 2e-6), rtol=1e-4, atol=2e-5
        )


@pytest.mark.parametrize("content", [each for each in EVERY if each is not SHIFTED])
def test_estimates_recover_the_distribution_from_a_poor_start(content):
    true = make(content)
    site, weights = drawn(true, 5000), np.random.default_rng(1).random(5000)
    own = true.with_working(true.working() + 0.25 * (-1) ** np.arange(len(true.working())))
    shortfalls = [(true.log_density(site) - own.log_density(site)).mean()]
    for _ in range(30):
        own = own.estimate(site, weights, np.full(true.dimension, 1e-6))
    shortfalls.append((true.log_density(site) - own.log_density(site)).mean())
    assert shortfalls[1] < min(0.005, shortfalls[0] / 2)


def test_residuals_are_standard_normal_quantiles_of_the_forecast():
    x = np.array([0.3, -7, 2, np.nan, 0.1, 40])
    model = zoo.model("markov")
    out = zoo.whole(Classifier(model, channels=["x", "y"], residuals=True), np.column_stack([x, np.ones(6)]))
    forecasts = np.vstack([[0.5, 0.5, 0], out.probs[:-1] @ zoo.THREE])
    expected = special.ndtri((forecasts * stats.norm.cdf(x[:, None], [-1, 0, 1])).sum(axis=1))
    np.testing.assert_allclose(out.residuals[:5, 0], expected[:5], rtol=1e-9)
    assert 8 < out.residuals[5, 0] < 8.3


def test_correlated_autoregression_is_a_normal_about_its_forecast():
    site = site_of(np.array([[0.3, np.nan], [-1.0, 0.5], [2.0, 1.0]]))
    mean, past = np.array(CORRELATED["mean"]), site.table[3:9].reshape(2, 3, -1)
    forecast = mean[:, None] + (np.array(CORRELATED["coefficients"])[..., None] * (past - mean[:, None])).sum(
        0
    )
    whole = stats.multivariate_normal(forecast[:, 0], COVARIANCE).logpdf(site.table[:3, 0])
    part = stats.multivariate_normal(forecast[1:, 1], np.array(COVARIANCE)[1:, 1:]).logpdf([0.5, 1.0])
    np.testing.assert_allclose(make(CORRELATED).log_density(site), [whole, part])
