"""Long streams against hmmlearn, which works in logs."""

import numpy as np
import pytest
from hmmlearn.hmm import GMMHMM, GaussianHMM

from rtclassify import Classifier, InputError, from_hmmlearn
from tests.engine import zoo


def fitted(kind, covariance_type, states=3):
    rng = np.random.default_rng(states)
    data = np.repeat(rng.normal(size=(60, 2)) * 2, 10, axis=0) + rng.normal(size=(600, 2))
    more = {"n_mix": 2} if kind is GMMHMM else {}
    return kind(states, covariance_type=covariance_type, n_iter=3, random_state=0, **more).fit(data), data[
        :150
    ]


def assert_matches_on_each_prefix(reference, data, lag):
    live = Classifier(from_hmmlearn(reference), lag=lag)
    out = zoo.whole(live, data)
    expected = [reference.predict_proba(data[: t + lag + 1])[t] for t in range(len(data))]
    np.testing.assert_allclose(out.probs, expected, rtol=0, atol=1e-9)
    assert live.log_likelihood == pytest.approx(reference.score(data), rel=1e-12)


@pytest.mark.parametrize("covariance_type", ["diag", "spherical", "full", "tied"])
@pytest.mark.parametrize("kind", [GaussianHMM, GMMHMM])
def test_every_covariance_type_imports(kind, covariance_type):
    reference, data = fitted(kind, covariance_type)
    assert_matches_on_each_prefix(reference, data[:40], lag=4)


@pytest.mark.parametrize(
    ("states", "lag"), [(2, 0), (2, 5), (3, 3), (3, 7), (4, 16), (5, 11), (9, 4), (9, 25)]
)
def test_zero_transitions_and_an_outlier_far_past_the_lag(states, lag):
    reference, data = fitted(GaussianHMM, "diag", states)
    reference.transmat_ = 0.9 * np.eye(states) + 0.1 * np.roll(np.eye(states), 1, axis=1)
    reference.startprob_ = np.eye(states)[0]
    data[70] = reference.means_.max(axis=0) + 1000 * np.sqrt(reference._covars_.max(axis=0))
    assert_matches_on_each_prefix(reference, data, lag)


@pytest.mark.parametrize("lag", [0, 3, 12])
def test_a_state_that_underflowed_comes_back(lag):
    reference = GaussianHMM(3, covariance_type="diag")
    reference.startprob_, reference.means_ = np.array([1.0, 0, 0]), np.array([[0.0], [40], [80]])
    reference.transmat_ = np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]])
    reference.covars_ = np.ones((3, 1))
    data = np.array([80, 80, 80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 40, 40, 80, 80, 0, 0.0])[:, None]
    assert_matches_on_each_prefix(reference, data, lag)


def test_viterbi_is_hmmlearns_and_releases_steps_early():
    reference, data = fitted(GaussianHMM, "full")
    reference.transmat_ = 0.7 * np.eye(3) + 0.1
    model, expected = from_hmmlearn(reference), reference.predict(data).tolist()
    assert zoo.whole(Classifier(model, lag="full", viterbi=True), data).state.tolist() == expected
    early = Classifier(model, lag=1000, viterbi=True).push(data)
    assert len(early) > 130
    assert early.state.tolist() == expected[: len(early)]


def test_an_unfitted_model_is_refused():
    with pytest.raises(InputError, match="has been fitted"):
        from_hmmlearn(GaussianHMM())
