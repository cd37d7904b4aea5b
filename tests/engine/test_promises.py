"""The six promises, held against every kind of model."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtclassify import Block, Classifier, Decisions, InputError
from rtclassify.features.steps import DEPTH, FEATURES, KIND, SURFACE, TIME
from tests.engine import zoo
from tests.engine.zoo import extract

START = 1_766_275_200.0
OPTIONS = [
    {"lag": 0},
    {"lag": 3, "residuals": True, "odba": True},
    {"lag": 11, "rate": 12.5},
    {"lag": 4, "viterbi": True},
]

pytestmark = pytest.mark.parametrize("kind", zoo.EVERY_KIND)
cuts = st.lists(st.integers(0, 900), max_size=25).map(sorted)


def classifier(kind, **options):
    return Classifier(zoo.model(kind), channels=zoo.CHANNELS, **options)


def rough_stream(rate, seed):
    """With jitter, NaN, a resend, a short gap and a long one."""
    samples, rng = zoo.stream(90, seed), np.random.default_rng(seed)
    times = START + (np.arange(900) + rng.uniform(-0.3, 0.3, 900)) / rate
    samples[140:143, 1] = np.nan
    times[300:] += 2.6
    times[600:] += 500
    times[420:430] = times[400:410]
    return samples, times


def blocks(samples, times, at):
    for start, stop in itertools.pairwise([0, *at, len(samples)]):
        yield Block("tag", zoo.CHANNELS, samples[start:stop], times=times[start:stop])


def through(live, pieces):
    return Decisions.concatenate([*map(live.push_block, pieces), live.flush()])


def test_one_path_features_taken_out_and_fed_back_give_the_same_decisions(kind):
    model, block = zoo.model(kind), Block("tag", zoo.CHANNELS, zoo.stream(120), START, zoo.RATE)
    steps = extract(model, [block])
    depth = np.where(steps[KIND] == SURFACE, 0, steps[DEPTH])
    names = ("depth", *model.feature_names, *(covariate.name for covariate in model.covariates))
    table = Block("tag", names, np.vstack([depth, steps[FEATURES:]]).T, times=steps[TIME])
    direct, fed_back = (
        through(classifier(kind, lag=5), [block]),
        through(Classifier(model, lag=5, channels=names), [table]),
    )
    seen = np.isin(direct.time.round(3), fed_back.time.round(3))
    assert seen.sum() == len(fed_back) > 100
    np.testing.assert_allclose(fed_back.probs, direct.probs[seen], rtol=0, atol=1e-6)


@pytest.mark.parametrize("lag", [0, 2, 14])
def test_exact_a_decision_is_the_batch_answer_on_the_data_through_its_lag(kind, lag):
    rng, columns = np.random.default_rng(lag), ("x", "y", "depth", "wind")
    table = np.column_stack([rng.normal(size=60), rng.gamma(2, size=60), zoo.stream(60)[::10, 3:]])
    model = zoo.model(kind)
    out = zoo.whole(Classifier(model, lag=lag, channels=columns), table)
    for t in range(0, 60, 7):
        batch = zoo.whole(Classifier(model, lag="full", channels=columns), table[: t + lag + 1])
        np.testing.assert_allclose(out.probs[t], batch.probs[t], rtol=0, atol=1e-9)


def test_exact_no_decision_comes_later_than_the_stated_delay(kind):
    live, samples = classifier(kind, lag=3), zoo.stream(60)
    waits = [
        (row + 1) / zoo.RATE - time
        for row in range(600)
        for time in live.push(samples[row], row / zoo.RATE).time
    ]
    assert max(waits) <= 3 + live.model.delay_s + 1e-9 + (2 if live.model.dives else 0)
    assert max(waits) >= 3 + live.model.delay_s - 1e-9


@given(at=cuts, options=st.sampled_from(OPTIONS), seed=st.integers(0, 5))
def test_chunks_do_not_matter(kind, at, options, seed):
    samples, times = rough_stream(options.get("rate", zoo.RATE), seed)
    in_one = through(classifier(kind, **options), blocks(samples, times, []))
    assert len(in_one) > 40
    assert zoo.everything(through(classifier(kind, **options), blocks(samples, times, at))) == zoo.everything(
        in_one
    )


@given(at=cuts, stamped=st.booleans())
def test_chunks_do_not_matter_for_evenly_spaced_packets(kind, at, stamped):
    samples, live = zoo.stream(90), classifier(kind, lag=9)
    # Rows without times are taken as burst after burst, so those have no stamp at all.
    first = None if kind == "bursts" and not stamped else START
    parts = [
        live.push(samples[start:stop], START + start / zoo.RATE if stamped else None if start else first)
        for start, stop in itertools.pairwise([0, *at, 900])
    ]
    expected = zoo.whole(classifier(kind, lag=9), samples, first)
    assert zoo.everything(Decisions.concatenate([*parts, live.flush()])) == zoo.everything(expected)


@given(at=cuts, options=st.sampled_from(OPTIONS))
def test_resumable_restoring_at_every_packet_equals_never_stopping(kind, at, options):
    samples, times = rough_stream(options.get("rate", zoo.RATE), 1)
    unbroken, live, parts = classifier(kind, **options), classifier(kind, **options), []
    for block in blocks(samples, times, at):
        parts.append(live.push_block(block))
        live.provisional()
        live = Classifier.restore(live.model, live.snapshot())
    expected = through(unbroken, blocks(samples, times, []))
    assert zoo.everything(Decisions.concatenate([*parts, live.flush()])) == zoo.everything(expected)
    assert (live.counts, live.log_likelihood) == (unbroken.counts, unbroken.log_likelihood)


def test_bounded_even_for_an_animal_that_never_surfaces(kind):
    live, samples = classifier(kind, lag=20, viterbi=True), zoo.stream(600)
    samples[:, 3] = 30
    live.push(samples)
    size = len(live.snapshot())
    tracemalloc.start()
    before = tracemalloc.get_traced_memory()[0]
    assert all(np.isfinite(live.push(samples).probs).all() for _ in range(30))
    grown = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert len(live.snapshot()) == size
    assert grown < 10_000


def test_no_invented_data_a_gap_has_no_rows_and_no_window_bridges_it(kind):
    samples, outs = zoo.stream(60), []
    samples[:, 3] = 5
    for before_gap in (samples[:300], samples[:300] + np.eye(5)[0]):
        live = classifier(kind, lag=0)
        parts = [live.push(before_gap, START), live.push(samples[300:], START + 33), live.flush()]
        outs.append(Decisions.concatenate(parts))
        assert live.counts["gaps"] == 1
    reach = 0 if kind == "bursts" else 1  # of the windows, beyond their hop
    assert not ((outs[0].time >= START + 30 - reach) & (outs[0].time < START + 33 + reach)).any()
    assert START + 34 in outs[0].time
    tables = [
        extract(zoo.model(kind), [Block("", zoo.CHANNELS, rows, t, zoo.RATE) for rows, t in pieces])
        for pieces in (
            [(samples[:300] + 9, START), (samples[300:], START + 33)],
            [(samples[300:], START + 33)],
        )
    ]
    after = tables[1][FEATURES : FEATURES + 2]
    np.testing.assert_allclose(
        tables[0][FEATURES : FEATURES + 2, -after.shape[1] :], after, rtol=1e-9, atol=1e-12
    )


def test_no_invented_data_a_long_gap_restarts_the_chain(kind):
    samples, live = zoo.stream(60), classifier(kind, lag=3)
    parts = [live.push(samples[:300], START), live.push(samples[300:], START + 1000), live.flush()]
    apart = [
        zoo.whole(classifier(kind, lag=3), rows, t)
        for rows, t in ((samples[:300], START), (samples[300:], START + 1000))
    ]
    assert zoo.everything(Decisions.concatenate(parts)) == zoo.everything(Decisions.concatenate(apart))


@pytest.mark.parametrize("ready_made", [False, True])
def test_a_flushed_classifier_starts_again_at_any_time(kind, ready_made):
    live, rows = feeding(kind, ready_made)
    first, second = (zoo.whole(live, rows, 0) for _ in range(2))
    assert len(first) > 40 and zoo.everything(first) == zoo.everything(second)


@pytest.mark.parametrize("ready_made", [False, True])
def test_one_wild_stamp_costs_only_its_own_packet(kind, ready_made):
    (live, rows), (unharmed, _) = feeding(kind, ready_made), feeding(kind, ready_made)
    live.push(rows, 0)
    with pytest.raises(InputError, match="milliseconds"):
        live.push(rows, 1000 * START)
    live.push(rows, 60_000)
    live = Classifier.restore(live.model, live.snapshot())
    after, expected = zoo.whole(live, rows, 120), zoo.whole(unharmed, rows, 120)
    assert after.probs[after.time < 60_000].tobytes() == expected.probs.tobytes()
    live.push(rows, 0), live.push(rows, 500)
    assert not len(live.push(rows, 0)) and live.counts["late"] == len(rows)  # a resend is still dropped


def feeding(kind, ready_made):
    """A classifier, and a minute of rows for it."""
    if ready_made:
        return Classifier(zoo.model(kind), lag=3, channels=("x", "y", "spare", "depth", "wind")), np.abs(
            zoo.stream(60)[::10]
        )
    return classifier(kind, lag=3), zoo.stream(60)
