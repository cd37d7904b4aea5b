"""Optima, starting models, held parameters and forbidden transitions."""

import msgspec
import numpy as np
import pytest
from scipy.optimize import minimize

from rtclassify import InputError, draw_models
from rtclassify.batch.recipe_files import load_recipe
from rtclassify.features.steps import FEATURES
from rtclassify.pipeline.offline import decode
from tests.engine import zoo
from tests.fitting.datasets import dataset_of
from tests.fitting.likelihood.helpers import fit, recipe, separated

TRUTH, (STEPS, STATES, _) = separated(900)
DATA, LABELLED = dataset_of(TRUTH, [STEPS]), dataset_of(TRUTH, [STEPS], [STATES])
SHAPE = recipe(
    states=["a", "b", "c"], emissions=[{"features": ["x"]}, {"features": ["y"], "family": "gamma"}]
)


@pytest.fixture(scope="module")
def free():
    return fit(SHAPE, DATA)


def test_each_listed_optimum_can_be_taken():
    steps = STEPS.copy()
    steps[FEATURES] = np.random.default_rng(0).normal(np.repeat([0, 10, 20], [400, 300, 200]))
    shape, data = recipe(states=2, starts=8, emissions=[{"features": ["x"]}]), dataset_of(TRUTH, [steps])
    listed = fit(shape, data, errors=False).details["optima"]
    assert sorted(round(each["shares"][0], 2) for each in listed) == [0.44, 0.78]
    assert sum(each["starts"] for each in listed) == 8
    second = fit(shape, data, optimum=2, errors=False)
    assert (
        listed[0]["log_likelihood"]
        > second.fit.log_likelihood
        == pytest.approx(listed[1]["log_likelihood"], abs=0.1)
    )
    states = decode(second, data.steps_for(second))[0].state
    assert np.bincount(states) == pytest.approx(listed[1]["bout_s"] / np.array(second.step_s), abs=1)
    with pytest.raises(InputError, match="reached 2 optima"):
        fit(shape, data, optimum=3)


def test_a_refit_keeps_the_states_of_its_start_and_moves_to_the_new_animal(free):
    backwards = msgspec.structs.replace(
        free,
        emissions=tuple(
            msgspec.structs.replace(each, by_state=each.by_state[::-1]) for each in free.emissions
        ),
    )
    steps = STEPS.copy()
    steps[FEATURES] += 0.8
    model = fit(SHAPE, dataset_of(TRUTH, [steps]), init=backwards, errors=False)
    assert [each.mean for each in model.emissions[0].by_state] == pytest.approx([3.8, 0.8, -2.2], abs=0.25)
    assert model.fit.log_likelihood == pytest.approx(free.fit.log_likelihood, abs=0.01)


@pytest.mark.parametrize(
    "change",
    [
        {"emissions": [{"features": ["x", "y"], "family": "mvnormal"}]},
        {"process": "semi_markov", "table_steps": 20},
        {"initial": "estimated"},
    ],
)
def test_a_start_may_have_another_shape_and_back(free, change):
    other = msgspec.convert(msgspec.to_builtins(SHAPE) | change, type(SHAPE))
    model = fit(other, DATA, init=free, errors=False)
    assert (decode(model, STEPS)[0].state == STATES).mean() > 0.9
    assert fit(SHAPE, DATA, init=model, errors=False).fit.log_likelihood == pytest.approx(
        free.fit.log_likelihood, abs=0.01
    )


def test_held_emissions_stay_and_cost_no_parameters():
    model = fit(SHAPE, DATA, init=TRUTH, fix=("emissions",))
    for ours, given in zip(model.emissions, TRUTH.emissions, strict=True):
        assert [(d.mean, d.sd) for d in ours.by_state] == [
            pytest.approx((d.mean, d.sd), rel=1e-12) for d in given.by_state
        ]
    assert model.process.transitions[0][2] == 0  # forbidden in the start
    assert model.fit.parameters == 5
    assert all(path.startswith("process.") for path in model.fit.standard_errors)
    assert draw_models(model, 1)[0].emissions[0].by_state[1].mean == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("process", ["markov", "semi_markov"])
def test_a_forbidden_transition_never_happens(process):
    shape = msgspec.structs.replace(SHAPE, process=process, table_steps=20)
    model = fit(shape, DATA, fix=("process.transitions[b][c]=0",))
    path = decode(model, STEPS, viterbi=True)[0].state
    assert model.process.transitions[1][2] == 0 == ((path[:-1] == 1) & (path[1:] == 2)).sum()
    assert "process.transitions[1][2]" not in model.fit.standard_errors
    assert draw_models(model, 1)[0].process.transitions[1][2] == 0


def test_labels_that_take_a_forbidden_transition_are_pointed_out():
    model = fit(SHAPE, LABELLED, fix=("process.transitions[a][b]=0",), errors=False)
    assert "The labels go from 'a' to 'b'" in " ".join(model.fit.warnings)


def test_one_held_probability_leaves_the_rest_of_its_row_to_the_data():
    shape = msgspec.structs.replace(SHAPE, initial="estimated")
    model = fit(shape, LABELLED, fix=("process.transitions[2][1]=0.4", "emissions[0].by_state[*].sd=2"))
    counts = np.histogram2d(STATES[:-1], STATES[1:], 3)[0][2] + 0.2
    stay = 0.6 * counts[2] / (counts[0] + counts[2])
    assert model.process.transitions[2] == pytest.approx([0.6 - stay, 0.4, stay], abs=1e-4)
    error = np.sqrt(stay * (0.6 - stay) / (counts[0] + counts[2]))
    assert model.fit.standard_errors["process.transitions[2][2]"] == pytest.approx(error, rel=0.02)
    assert [each.sd for each in model.emissions[0].by_state] == pytest.approx([2] * 3)


def test_one_held_variance_gives_the_constrained_maximum():
    shape = recipe(states=1, emissions=[{"features": ["x", "y"], "family": "mvnormal"}])
    found = fit(shape, DATA, fix=("emissions[0].by_state[0].covariance[1][1]=5",)).emissions[0].by_state[0]
    seen = np.cov(STEPS[FEATURES:], bias=True)

    def loss(free):
        covariance = np.array([[free[0], free[1]], [free[1], 5]])
        return np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, seen))

    best = minimize(loss, seen[0], method="Nelder-Mead").x
    assert np.ravel(found.covariance) == pytest.approx([best[0], best[1], best[1], 5], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"fix": ("emissions",)}, "needs a value"),
        ({"fix": ("process.transition[0][1]=0",)}, r"such as process.transitions\[0\]\[1\]"),
        ({"fix": ("emissions[0].by_state[0].sd=-1",)}, "impossible model"),
        ({"fix": ("process.transitions[0]=0",)}, "must sum to 1"),
        ({"fix": ("emissions[1].floor=2",)}, "is not fitted"),
        ({"init": TRUTH, "states": 2}, "Leave out --states"),
        ({"init": msgspec.structs.replace(TRUTH, hop_s=7.0)}, "step is 7 s"),
        ({"init": zoo.model("dives")}, "levels of states"),
    ],
)
def test_mistakes_are_named(options, complaint):
    with pytest.raises(InputError, match=complaint):
        fit(SHAPE, DATA, **options)


def test_methods_that_cannot_be_steered_say_so():
    with pytest.raises(InputError, match='--init needs a recipe with method = "likelihood"'):
        fit(load_recipe("whitetip"), DATA, init=TRUTH)
