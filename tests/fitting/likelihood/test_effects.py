"""Smooth and random effects, against simulated truth."""

import msgspec
import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.special import expit, logit

import rtclassify
from rtclassify.covariates.spec import Basis
from rtclassify.model.covariates import spline_values
from rtclassify.report.context import Context
from rtclassify.report.figures import styled
from rtclassify.report.sections import covariates
from tests.report.helpers import Page

ANIMALS = 12


def table(path, log_odds, rng, **columns):
    """Of leaving the first state; the second is left with a chance of 0.2."""
    states, chances = [0], rng.random(len(log_odds))
    for odds, chance in zip(expit(log_odds[1:]), chances, strict=False):
        states.append(int(chance > 0.2 if states[-1] else chance < odds))
    columns = {"x": rng.normal(3 * np.array(states))} | columns
    path.write_text(
        "\n".join(",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)])
    )
    return path


def recipe(folder, term, covariate=None, hop_s=1):
    listed = f'covariates = [{{ name = "{covariate}" }}]' if covariate else ""
    fixed = 'states = 2\nstarts = 1\nfeatures = [{ name = "x" }]'
    (folder / "recipe.toml").write_text(
        f'{fixed}\nhop_s = {hop_s}\ntransition_covariates = ["{term}"]\n{listed}'
    )
    return folder / "recipe.toml"


def live_log_odds(model, t=0.0, block_tag=None, **values):
    """What the live filter predicts after a step that is surely in the first state."""
    low, high = model.emissions[0].by_state
    sure = msgspec.structs.replace(low, mean=-50.0, sd=1.0), msgspec.structs.replace(high, mean=50.0, sd=1.0)
    model = msgspec.structs.replace(
        model, emissions=(msgspec.structs.replace(model.emissions[0], by_state=sure),)
    )
    block = rtclassify.Block(
        block_tag or "", ("x",), np.array([[-50.0], [0.0]]), t - model.step_s, model.rate
    )
    return logit(rtclassify.Classifier(model, lag=0, covariates=values).push_block(block).probs[1, 1])


def drawn(model):
    with styled():
        return Page("".join(covariates.section(Context(model)).parts)).drawn


def test_the_basis_is_of_cubic_b_splines():
    x, basis = np.linspace(-1, 6, 50), Basis(low=0.0, high=5.0, count=8)
    reference = BSpline.design_matrix(x.clip(0, 5), np.arange(-3.0, 9), 3).toarray().T
    np.testing.assert_allclose([spline_values(basis, k, x) for k in range(8)], reference, atol=1e-12)


def test_a_smooth_effect_bends_only_where_the_truth_does(tmp_path):
    rng = np.random.default_rng(0)
    wind = np.repeat(rng.uniform(0, 10, 400), 20).round(1)
    path = table(tmp_path / "bird.csv", -2 + 1.2 * np.sin(wind), rng, wind=wind)
    model = rtclassify.fit(recipe(tmp_path, "smooth(wind)", "wind"), path)
    at = np.linspace(0.5, 9.5, 19)
    misses = [live_log_odds(model, wind=value) for value in at] - (-2 + 1.2 * np.sin(at))
    assert np.sqrt(np.mean(misses**2)) < 0.2
    assert live_log_odds(model, wind=500.0) == pytest.approx(live_log_odds(model, wind=10.0))
    (_, bent), (flat, _) = model.details["effect_smoothing"][0]["smooth(wind)"]
    assert flat > 30 * bent
    assert 12 < model.fit.parameters < 18  # of 26
    assert not model.fit.warnings
    assert "state1 to state2" in drawn(model)


def test_a_smooth_effect_of_the_time_of_day_finds_dawn_and_dusk(tmp_path):
    def truth(t):
        return -2 + np.cos(4 * np.pi * t / 86400)

    rng, times = np.random.default_rng(0), 1766275200 + 60 * np.arange(6000)
    stamps = np.datetime_as_string(times.astype("datetime64[s]"), timezone="UTC")
    path = table(tmp_path / "deer.csv", truth(times), rng, time=stamps)
    model = rtclassify.fit(recipe(tmp_path, "smooth(time_of_day)", hop_s=60), path)
    at = times[0] + 7200.0 * np.arange(12)
    assert np.sqrt(np.mean(([live_log_odds(model, t) for t in at] - truth(at)) ** 2)) < 0.2
    assert model.fit.parameters < 18  # of 30


def test_animals_are_drawn_towards_the_population_which_a_new_one_gets(tmp_path):
    rng = np.random.default_rng(0)
    own = rng.normal(-2, 0.7, ANIMALS)
    paths = [table(tmp_path / f"ewe{k}.csv", np.full(500, odds), rng) for k, odds in enumerate(own)]
    model = rtclassify.fit(recipe(tmp_path, "random(tag)", "tag"), paths)
    found = np.array([live_log_odds(model, block_tag=f"ewe{k}") for k in range(ANIMALS)])
    assert np.sqrt(np.mean((found - own) ** 2)) < 0.25
    (_, varied), (alike, _) = model.details["effect_smoothing"][0]["random(tag)"]
    assert varied**-0.5 == pytest.approx(own.std(), rel=0.3)
    assert alike**-0.5 < 0.15
    new = live_log_odds(model, block_tag="stranger")
    assert new == live_log_odds(model, tag="stranger") == pytest.approx(own.mean(), abs=0.15)
    assert live_log_odds(model, tag="ewe3") == pytest.approx(found[3])
    assert {"ewe3", "(population)"} <= set(drawn(model))


@pytest.mark.parametrize(
    ("term", "complaint"),
    [
        ("random(wind)", "must be a category"),
        ("smooth(rain)", "needs covariates"),
        ("smooth(wind):wind", "stand alone"),
    ],
)
def test_mistakes_are_named(tmp_path, term, complaint):
    rng = np.random.default_rng(0)
    path = table(tmp_path / "bird.csv", np.zeros(50), rng, wind=rng.random(50))
    with pytest.raises(rtclassify.InputError, match=complaint):
        rtclassify.fit(recipe(tmp_path, term, "wind"), path)
