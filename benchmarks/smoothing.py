"""Fixed-lag smoothing of ready-made features, beside dynamax and hmmlearn."""

import numpy as np
from hmmlearn.hmm import GaussianHMM

from benchmarks.timing import Row, fastest, ratio_row
from rtclassify import Classifier, from_hmmlearn

STEPS, LAG, FEATURES = 100_000, 16, 4


def gaussian_hmm(states):
    model = GaussianHMM(states, implementation="scaling")
    model.n_features, model.covars_ = FEATURES, np.ones((states, FEATURES))
    model.means_ = np.random.default_rng(0).normal(size=(states, FEATURES))
    model.startprob_, model.transmat_ = np.full(states, 1 / states), 0.9 * np.eye(states) + 0.1 / states
    return model


def observations(reference, steps):
    rng = np.random.default_rng(1)
    return np.repeat(rng.choice(reference.means_, steps // 10), 10, axis=0) + rng.normal(
        size=(steps, FEATURES)
    )


def dynamax_smoother(reference):
    """Emissions and smoother under one jit, in float64."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from dynamax.hidden_markov_model import hmm_fixed_lag_smoother

    @jax.jit
    def smooth(data):
        log_likelihoods = jax.scipy.stats.norm.logpdf(data[:, None], reference.means_).sum(axis=2)
        initial, transitions = jax.numpy.array(reference.startprob_), jax.numpy.array(reference.transmat_)
        return hmm_fixed_lag_smoother(initial, transitions, log_likelihoods, LAG + 1).smoothed_probs[LAG:, 0]

    return lambda data: np.asarray(smooth(data))


def rows():
    reference = gaussian_hmm(4)
    model, data, smooth = (
        from_hmmlearn(reference),
        observations(reference, STEPS),
        dynamax_smoother(reference),
    )
    np.testing.assert_allclose(Classifier(model, lag=LAG).push(data[:60]).probs, smooth(data[:60]), atol=1e-9)
    short, long, theirs = fastest(
        lambda: Classifier(model, lag=LAG).push(data),
        lambda: Classifier(model, lag=256).push(data),
        lambda: smooth(data),
    )
    yield ratio_row("Fixed-lag smoothing in bulk, lag 16", short / STEPS, theirs / STEPS, "dynamax", 25)
    yield Row(
        "The same at lag 256", f"{long / short:.2f}x the cost of lag 16", "at most 1.5x", long / short <= 1.5
    )
    live, singles = Classifier(model, lag=LAG), [data[k : k + 1] for k in range(1000)]
    ours, theirs = fastest(
        lambda: [live.push(row).probs for row in singles],
        lambda: [reference.predict_proba(data[k : k + LAG + 1])[0] for k in range(1000)],
    )
    yield ratio_row(
        "One live push of one row, lag 16", ours / 1000, theirs / 1000, "hmmlearn", 25, "us", "a push"
    )
    many, ten_times = from_hmmlearn(gaussian_hmm(40)), np.tile(data, (10, 1))
    base, states, length = fastest(
        lambda: Classifier(model, lag=LAG).push(data),
        lambda: Classifier(many, lag=LAG).push(data),
        lambda: Classifier(model, lag=LAG).push(ten_times),
        rounds=3,
    )
    yield Row("Ten times the states (40)", f"{states / base:.1f}x the cost")
    yield Row("Ten times the stream", f"{length / base:.1f}x the cost")
