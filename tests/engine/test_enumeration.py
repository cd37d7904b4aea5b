"""Every state process against brute force."""

import functools

import numpy as np
import pytest

from rtclassify import Classifier
from tests.engine import enumeration, zoo

START = 20_000.0
STEPS = 7
DEPTHS = [[0, 2, 3, 0, 0, 5, 1], [3, 0, 1, 4, 2, 0, 2]]
COLUMNS = ("x", "y", "depth", "wind")

pytestmark = pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in zoo.KINDS for seed in (0, 1)]
)


@functools.cache
def case(kind, seed):
    """The rows, and the paths through each prefix of them."""
    rng = np.random.default_rng(seed)
    table = np.column_stack(
        [rng.normal(size=STEPS), rng.gamma(2, size=STEPS), DEPTHS[seed], rng.normal(size=STEPS)]
    )
    table[5 - seed, seed] = np.nan
    rows = [dict(zip(COLUMNS, row, strict=True), t=START + t) for t, row in enumerate(table)]
    return table, [enumeration.all_paths(zoo.content(kind), rows[: t + 1]) for t in range(STEPS)]


def run(kind, table, **options):
    live = Classifier(zoo.model(kind), channels=COLUMNS, **options)
    return live, zoo.whole(live, table, START)


@pytest.mark.parametrize("lag", [0, 2, 5, "full"])
def test_posteriors_are_those_of_the_data_through_the_lag(kind, seed, lag):
    table, paths = case(kind, seed)
    live, out = run(kind, table, lag=lag)
    assert out.time.tolist() == [START + t for t in range(STEPS)]
    for t in range(STEPS):
        known = paths[-1 if lag == "full" else min(t + lag, STEPS - 1)]
        expected = enumeration.marginal(known, t, 0, len(live.model.states))
        np.testing.assert_allclose(out.probs[t], expected, rtol=0, atol=1e-9)
        assert out.state[t] == expected.argmax()
        if out.coarse_state[t] >= 0:
            np.testing.assert_allclose(
                out.coarse_probs[t], enumeration.marginal(known, t, 1, 2), rtol=0, atol=1e-9
            )
    evidence = np.log([sum(p for _, p in known) for known in paths])
    np.testing.assert_allclose(np.nancumsum(out.log_density), evidence, rtol=0, atol=1e-9)
    assert live.log_likelihood == pytest.approx(evidence[-1], abs=1e-9)


@pytest.mark.parametrize("lag", [0, 1, 3, "full"])
def test_viterbi_takes_the_best_path_that_follows_its_earlier_decisions(kind, seed, lag):
    table, paths = case(kind, seed)
    decided = []
    for t in range(STEPS):
        known = paths[-1 if lag == "full" else min(t + lag, STEPS - 1)]
        best, chance = max((each for each in known if each[0][:t] == decided), key=lambda each: each[1])
        assert chance > 0
        decided.append(best[t])
    _, out = run(kind, table, lag=lag, viterbi=True)
    assert list(zip(out.state, out.coarse_state, strict=True)) == [each[:2] for each in decided]
