import numpy as np
import pytest

import rtclassify
from benchmarks.papers.chen_models import MODELS, accuracy
from rtclassify.emissions.base import Site
from rtclassify.errors import InputError
from rtclassify.model.files import dumps, loads
from rtclassify.pipeline.offline import decode
from tests.fitting.bayes.helpers import BRIEF, dataset, fit, recipe_like, switching

RECIPE = recipe_like("whitetip", states=2, **BRIEF)
TRUTH = MODELS["Model 3"]
STATES, VALUES = TRUTH.simulate(100)
DATA = dataset(RECIPE, VALUES)


@pytest.fixture(scope="module")
def model():
    return fit(RECIPE, DATA)


def test_it_decodes_sharp_heavy_tailed_states_nearly_as_the_truth_does(model):
    decoded = decode(model, DATA.steps)[0].state
    assert (decoded == STATES).mean() > accuracy(TRUTH.decode(VALUES), STATES) - 0.015
    error = model.fit.standard_errors["process.transitions[0][1]"]
    assert abs(model.process.transitions[0][1] - 0.05) < 3 * error < 0.04


def test_the_model_holds_the_mean_density(model):
    record = model.fit.details["posterior"]
    x = np.array(record["x"])
    for state, (low, high) in enumerate(zip(record["low"], record["high"], strict=True)):
        ours = np.exp(model.emissions[0].by_state[state].log_density(Site(x[None], (0,))))
        true = sum(weight * part.pdf(x) for weight, part in TRUTH.mixtures[state])
        assert ((low < ours) & (ours < high)).mean() > 0.9
        assert np.trapezoid(np.abs(ours - true), x) < 0.2


def test_the_bands_hold_the_true_density_nearly_as_often_as_they_claim():
    """Neighbouring points miss together, so one data set says little."""
    recipe = recipe_like("whitetip", states=2, starts=3, sampler={"chains": 2, "iterations": 2000})
    models = [fit(recipe, dataset(recipe, TRUTH.simulate(seed)[1])) for seed in range(4)]
    assert 0.88 < np.mean([TRUTH.coverage(each) for each in models]) < 0.99


def test_a_seed_gives_the_same_small_file_in_threads_or_not(model):
    assert dumps(fit(RECIPE, DATA, mapper=map)) == dumps(model) == dumps(loads(dumps(model)))
    assert len(dumps(model)) < 30_000


def test_values_beyond_any_seen_go_to_the_nearer_state():
    rng = np.random.default_rng(0)
    states = switching(rng, 600, 0.05)
    live = rtclassify.Classifier(fit(RECIPE, dataset(RECIPE, rng.normal(4 * states))), lag=0)
    assert live.push(np.repeat([-50.0, 50.0], 4)[:, None]).state[[3, 7]].tolist() == [0, 1]


@pytest.mark.parametrize("method", ["bayesian", "likelihood"])
def test_one_absurd_value_does_not_spoil_the_fit(method):
    rng = np.random.default_rng(0)
    states = switching(rng, 300, 0.05)
    recipe = recipe_like(
        "whitetip", states=2, method=method, starts=2, sampler={"chains": 1, "iterations": 200}
    )
    data = dataset(recipe, np.append(rng.normal(4 * states), 1e7))
    assert (decode(fit(recipe, data, errors=False), data.steps)[0].state[:-1] == states).mean() > 0.97


def test_labels_name_the_states_and_gaps_and_repeated_values_do_no_harm():
    rng = np.random.default_rng(0)
    states = switching(rng, 600, 0.05)
    values = np.where(rng.random(600) < 0.1, np.nan, rng.poisson(np.where(states, 2, 9)))
    recipe = recipe_like(
        "whitetip", starts=1, sampler={"chains": 1, "iterations": 400, "shared_knots": False}
    )
    data = dataset(recipe, values, labels=np.where(np.arange(600) < 200, states, -1), names=("fast", "slow"))
    model = fit(recipe, data)
    assert model.states == ("fast", "slow")
    assert (decode(model, data.steps)[0].state == states).mean() > 0.95
    assert len(model.fit.details["posterior"]["knot_counts"]) == 2


@pytest.mark.parametrize(
    ("values", "complaint"), [(np.ones(50), "hardly varies"), (np.arange(6.0), "only 6 steps")]
)
def test_hopeless_data_are_refused(values, complaint):
    with pytest.raises(InputError, match=complaint):
        fit(RECIPE, dataset(RECIPE, values))


@pytest.mark.parametrize(
    "change",
    [
        {"process": "semi_markov"},
        {"transition_covariates": ["time_of_day"]},
        {"emissions": [{"features": ["log_odba"]}]},
    ],
)
def test_what_the_sampler_cannot_fit_is_refused_with_the_remedy(change):
    with pytest.raises(ValueError, match='method = "likelihood"'):
        recipe_like("whitetip", **change)


def test_the_command_chooses_by_marginal_likelihood(cli, tmp_path):
    recipe = tmp_path / "brief.toml"
    recipe.write_text(cli("recipes", "whitetip").stdout.replace("chains = 4", "chains = 1\niterations = 200"))
    np.savetxt(tmp_path / "shark.csv", MODELS["Model 1"].simulate(100)[1], header="log_odba", comments="")
    result = cli("fit", recipe, tmp_path / "shark.csv", "--states", "1..3", "-o", tmp_path / "model.json")
    assert "log marginal likelihood" in result.stdout
    assert len(rtclassify.load(tmp_path / "model.json").states) == 2
