import itertools

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp

from benchmarks.papers.chen_models import FIVE_STATES
from rtclassify.fitting.bayes.cells import cells_of
from rtclassify.fitting.bayes.diagnostics import effective_size, r_hat
from rtclassify.fitting.bayes.evidence import CONCENTRATION, fixed_knots, weigh_evidence
from rtclassify.fitting.bayes.paths import draw_path, expect_paths, new_paths
from rtclassify.fitting.bayes.relabelling import agreeing_orders
from rtclassify.fitting.bayes.sampler import Problem, SplineSampler, cell_masses
from rtclassify.native.program import InPlace
from rtclassify.native.structs import stage
from rtclassify.schema import normalised, softmax


def problem_of(values, states, **more):
    bounds, labels = np.array([0, len(values)]), np.full(len(values), -1)
    return Problem(
        cells=cells_of(np.array(values, float)), bounds=bounds, states=states, labels=labels, **more
    )


def draws_of(problem, count, apart, blind=False):
    sampler = SplineSampler(problem, np.random.default_rng(0))
    sampler.paths.cell_of[:] = problem.cells.missing if blind else sampler.paths.cell_of
    sampler.start_from(np.zeros(len(problem.labels), np.int64))
    sampler.run(500, tuning=True)
    return [sampler.run(apart) or sampler.draw() for _ in range(count)]


@pytest.mark.parametrize("shared", [True, False])
def test_without_the_likelihood_the_sampler_returns_its_prior(shared):
    draws = draws_of(
        problem_of([1, 2], 2, max_knots=5, shared_knots=shared), 3000, 50 if shared else 20, blind=True
    )
    curves = [curve for draw in draws for curve in draw.curves]
    shares = np.bincount([curve.inner_count for curve in curves])[2:] / len(curves)
    assert shares == pytest.approx([0.25] * 4, abs=0.035)
    places = np.concatenate([curve.knots[4:-4] for curve in curves])
    assert np.histogram(places, 5, (0, 1))[0] / len(places) == pytest.approx([0.2] * 5, abs=0.02)
    assert np.mean([curve.concentration for curve in curves]) == pytest.approx(1.01, abs=0.1)
    assert np.var([draw.transitions[0, 0] for draw in draws]) == pytest.approx(1 / 12, abs=0.01)


def test_the_posterior_is_the_prior_weighted_by_the_likelihood():
    problem, rng = problem_of([1, 1, 1, 2, 1, 5, 9], 1, max_knots=4), np.random.default_rng(1)
    counts, chances = problem.cells.counts()[:-1], []
    for _ in range(600):
        knots = np.pad(np.sort(rng.random(rng.integers(2, 5))), 4, constant_values=(0, 1))
        shape = 0.01 + rng.exponential(size=(300, 1))
        logs = np.log(rng.gamma(shape + 1, size=(300, len(knots) - 4)))
        chances.append(
            softmax(logs + np.log(rng.random(logs.shape)) / shape) @ cell_masses(problem.cells, knots).T
        )
    chances = np.vstack(chances)
    expected = np.average(chances, axis=0, weights=(chances**counts).prod(axis=1))
    sampled = np.mean([draw.emissions[0] for draw in draws_of(problem, 2500, 10)], axis=0)
    assert sampled == pytest.approx(expected, abs=0.012)
    assert np.abs(chances.mean(axis=0) - expected).max() > 0.1


def test_compiled_cell_probabilities_are_scipys_integrals():
    problem = problem_of(np.random.default_rng(0).gamma(2, size=300).round(1), 2)
    (draw,) = draws_of(problem, 1, 50)
    for curve, chances in zip(draw.curves, draw.emissions, strict=True):
        assert chances == pytest.approx(
            cell_masses(problem.cells, curve.knots) @ softmax(curve.logs), abs=1e-12
        )


@pytest.mark.parametrize("states", [2, 5])
def test_paths_are_drawn_and_expected_as_enumeration_says(states):
    rng, steps = np.random.default_rng(states), 5
    paths = new_paths(np.array([0, 3, steps]), np.arange(steps), np.array([-1, -1, -1, 1, -1]), states, steps)
    moves, chances = normalised(rng.random((states, states)) + np.eye(states)), rng.random((steps, states))
    paths.leaving[:, :states], paths.arriving[:, :states] = moves, moves.T
    paths.emissions[:, :states] = chances * 1e-70
    counts, pairs = np.zeros((states, steps)), np.zeros((states, states))
    for a, b, c, e in itertools.product(range(states), repeat=4):
        weight = chances[range(steps), [a, b, c, 1, e]].prod() * moves[a, b] * moves[b, c] * moves[1, e]
        counts[[a, b, c, 1, e], range(steps)] += weight
        np.add.at(pairs, ([a, b, 1], [b, c, e]), weight)
    mass = counts[:, 0].sum()
    expect, draw = InPlace(stage(expect_paths, paths)), InPlace(stage(draw_path, paths))
    expect()
    assert expect.linker.number(paths, "log_likelihood") == pytest.approx(
        np.log(mass / states**2) + 5 * np.log(1e-70)
    )
    assert paths.counts == pytest.approx(counts / mass)
    assert paths.pairs[:, :states] == pytest.approx(pairs / mass)
    drawn = np.mean(
        [draw() or np.hstack([paths.counts, paths.pairs[:, :states]]) for _ in range(20_000)], axis=0
    )
    assert drawn == pytest.approx(np.hstack([counts, pairs]) / mass, abs=0.04)


@pytest.mark.parametrize("states", [1, 2])
def test_the_evidence_lies_a_little_below_the_mean_likelihood_under_the_prior(states):
    problem, rng, count = (
        problem_of([1, 1, 2, 1, 1, 8, 9, 9, 8, 9], states),
        np.random.default_rng(0),
        100_000,
    )
    design = cell_masses(problem.cells, fixed_knots(problem))
    chances = rng.dirichlet(np.full(design.shape[1], CONCENTRATION), (count, states)) @ design.T
    moves, belief = rng.dirichlet(np.ones(states), (count, states)), np.full((count, states), 1 / states)
    for cell in problem.cells.of_step:
        belief = np.einsum("ni,nij->nj", belief * chances[..., cell], moves)
    exact = logsumexp(np.log(belief.sum(axis=1))) - np.log(count)
    bound = weigh_evidence(problem, 3, 0)[0] + problem.cells.log_widths(problem.cells.counts())
    assert exact - 4 < bound < exact


def test_the_evidence_finds_five_states_in_any_units():
    values = FIVE_STATES.simulate(100)[1]
    evidence = [weigh_evidence(problem_of(values, states), 3, 0)[0] for states in (4, 5, 6)]
    assert np.argmax(evidence) == 1
    rescaled = weigh_evidence(problem_of(values * 1000, 5), 3, 0)[0] + len(values) * np.log(1000)
    assert rescaled == pytest.approx(evidence[1], abs=0.1)


def test_relabelling_undoes_shuffled_states():
    rng = np.random.default_rng(0)
    shuffles = np.array([rng.permutation(4) for _ in range(30)])
    memberships = rng.dirichlet(np.ones(4), 20).T[shuffles] + 0.01 * rng.random((30, 4, 20))
    assert (np.take_along_axis(shuffles, agreeing_orders(memberships, np.ones(20)), 1) == shuffles[0]).all()


def test_diagnostics_of_an_autoregression_and_of_a_stray_chain():
    traces = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 5000)))
    assert effective_size(traces) == pytest.approx(traces.size * 0.2 / 1.8, rel=0.15)
    assert r_hat(traces) < 1.01
    assert r_hat(traces + np.array([[0], [0], [0], [3]])) > 1.2
    assert r_hat(np.ones((2, 50))) == 1
