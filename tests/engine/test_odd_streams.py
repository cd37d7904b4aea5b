"""Whatever the times and values, decisions stay in order and valid, and do not depend on the packets."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rtclassify import Block, Classifier, Decisions
from tests.engine import zoo

ROWS = 700
ODD_VALUES = [np.nan, np.inf, -np.inf, 1e300, -1e300, 0.0, 1e-320]
JUMPS = [-1e6, -3, -0.1, 0, 0.03, 0.26, 1, 3.9, 4.4, 9, 1e4, np.nan, np.inf]
ONE_HOP = [{**feature, "window_s": None} for feature in zoo.FEATURES]


@settings(max_examples=300)
@given(
    kind=st.sampled_from(list(zoo.KINDS)),
    seed=st.integers(0, 10_000),
    rate=st.sampled_from([10, 10, 0.7, 9.3, 47]),
    lag=st.sampled_from([0, 1, 12, "full"]),
    viterbi=st.booleans(),
    form=st.sampled_from(["samples", "bursts", "ready-made"]),
    roughness=st.sampled_from([0.003, 0.03, 0.6]),
)
def test_odd_times_and_values(kind, seed, rate, lag, viterbi, form, roughness):
    rng, samples, channels = np.random.default_rng(seed), zoo.stream(ROWS / zoo.RATE, seed), zoo.CHANNELS
    bursts = {"burst_interval_s": 3, "max_gap_s": 12, "features": ONE_HOP} if form == "bursts" else {}
    model = zoo.model(kind, **({} if kind in ("dives", "conditional") else bursts))
    if form == "ready-made":
        channels, rate = ("x", "y", "unused", "depth", "wind"), 1 / model.step_s
    odd = rng.random(samples.shape) < roughness / 3
    samples[odd] = rng.choice(ODD_VALUES, odd.sum())
    jumps = np.where(rng.random(ROWS) < roughness, rng.choice(JUMPS, ROWS), 1 / rate)
    times = (
        1.7e9 + np.cumsum(np.where(np.abs(jumps) < 1e5, jumps, 0)) + np.where(np.abs(jumps) < 1e5, 0, jumps)
    )
    results = []
    for cuts in ([], np.sort(rng.integers(0, ROWS, 30))):
        live = Classifier(model, lag=lag, rate=rate, channels=channels, viterbi=viterbi, residuals=True)
        pieces = itertools.starmap(slice, itertools.pairwise([0, *cuts, ROWS]))
        parts = [live.push_block(Block("", channels, samples[piece], times=times[piece])) for piece in pieces]
        results.append(Decisions.concatenate([*parts, live.flush()]))
    out = results[0]
    assert zoo.everything(out) == zoo.everything(results[1])
    assert (np.diff(out.time) > 0).all()
    np.testing.assert_allclose(out.probs.sum(axis=1), 1, rtol=0, atol=1e-9)
    assert (out.probs >= 0).all()
