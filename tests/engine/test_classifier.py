"""The classifier's interface, covariates, and what it stores."""

import copy
import math
import pickle
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import rtclassify
from rtclassify import Block, Classifier, CovariateSeries, InputError
from rtclassify.features.steps import FEATURES, TIME
from rtclassify.native.program import InPlace
from rtclassify.pipeline.layout import Layout
from tests.engine import zoo
from tests.engine.zoo import extract

STORED = Path(__file__).parent / "stored"


def test_current_and_provisional_describe_what_is_not_yet_final():
    model, samples = zoo.model("markov"), zoo.stream(40)[:, :3]
    live = Classifier(model, lag=10.9)
    assert live.current is None
    final, filtered = live.push(samples, t=100), Classifier(model, lag=0).push(samples, t=100)
    assert live.provisional().time.tolist() == [final.time[-1] + k for k in range(1, 11)]
    assert (live.current.time, live.current.state) == (filtered.time[-1], filtered.state[-1])
    np.testing.assert_allclose(
        [live.current.probs, live.provisional().probs[-1]], [filtered.probs[-1]] * 2, atol=1e-12
    )
    live.flush()
    assert live.push(samples).time[0] == 141  # no window reaches back across the flush


def test_samples_may_come_in_any_layout_or_type():
    model, samples = zoo.model("markov"), (zoo.stream(30)[:, :3] * 4).round()
    expected = zoo.everything(zoo.whole(Classifier(model), samples))
    for form in (
        samples.tolist(),
        samples.astype(np.int16),
        np.asfortranarray(samples),
        samples.astype(">f4"),
    ):
        assert zoo.everything(zoo.whole(Classifier(model), form)) == expected
    assert len(Classifier(model).push([])) == 0


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda model: Classifier(model).push(np.ones((5, 4))), "rows x 3: ax, ay, az"),
        (lambda model: Classifier(model).push([["a", 1, 2]]), "rows of numbers"),
        (lambda model: Classifier(model, lag=-1), "0 or more, or 'full'"),
        (lambda model: Classifier(model, lag=1e7), "shorter lag"),
        (lambda model: Classifier(model, rate=1e6), "check the rate"),
        (
            lambda model: Classifier(model, channels=["depth"]),
            "needs the channels ax, ay, az, or the columns x, y",
        ),
        (lambda model: Classifier("model.json"), "rtclassify.load"),
        (lambda model: Classifier(model, lag="full").snapshot(), "has no snapshot"),
        (lambda model: Classifier.restore(model, Classifier(model).snapshot()[:-1]), "damaged"),
        (lambda model: Classifier.restore(zoo.model("dives"), Classifier(model).snapshot()), "another model"),
    ],
)
def test_mistakes_are_explained(act, message):
    with pytest.raises(InputError, match=message):
        act(zoo.model("markov"))


def test_a_covariate_comes_from_the_stream_then_a_fresh_series_then_the_default():
    model = zoo.model("covariates", covariates=[{"name": "wind", "default": 9, "max_age_s": 2}])
    rows = np.column_stack([np.zeros(12), np.full(12, np.nan)])
    rows[8, 1] = 5
    series = CovariateSeries([(7, 3.0), (1, 1.0)])
    series.add(2, 2.0)
    steps = extract(model, [Block("", ("x", "wind"), rows, 0, 1)], {"wind": series})
    assert steps[FEATURES + 2].tolist() == [9, 1, 2, 2, 2, 9, 9, 3, 5, 5, 5, 9]


def test_a_series_keeps_to_its_capacity_and_a_running_classifier_sees_it_grow():
    series, rows = CovariateSeries(capacity=8), np.zeros((1, 1))
    shared = Classifier(zoo.model("covariates"), channels=["x"], covariates={"wind": series})
    own = Classifier(shared.model, channels=["x", "wind"])
    for t in range(30):
        series.add(t, t % 4)
        assert shared.push(rows, t).probs.tolist() == own.push([0, t % 4], t).probs.tolist()
    assert (len(series), series.dropped) == (8, 22)


def test_a_category_may_be_a_constant_a_series_or_a_column_of_text():
    process = {"kind": "markov", **zoo.chain(zoo.TWO, effects={"tide=flood": [[0, 3], [0, 0]]})}
    model = zoo.model(
        "covariates", process=process, covariates=[{"name": "tide", "levels": ["ebb", "flood"]}]
    )

    def last(covariates=None, **text):
        block = Block("", ("x",), np.zeros((50, 1)), 0, 1, text=text)
        return Classifier(model, channels=["x"], covariates=covariates).push_block(block).probs[-1, 1]

    leaving = 0.2 * math.e**3 / (0.8 + 0.2 * math.e**3)
    flooded = [
        last({"tide": "flood"}),
        last({"tide": CovariateSeries([(0, "flood")])}),
        last(tide=np.full(50, "flood", object)),
    ]
    assert flooded == pytest.approx([leaving / (leaving + 0.35)] * 3)
    assert last() == pytest.approx(0.2 / 0.55)
    with pytest.raises(InputError, match=r"cannot be 'slack'\. Use one of ebb, flood"):
        last({"tide": "slack"})


def test_time_of_day_follows_the_zones_clock_across_a_change():
    process = {"kind": "markov", **zoo.chain(zoo.TWO, effects={"time_of_day.sin2": [[0, 1], [0, 0]]})}
    layout = Layout(zoo.model("covariates", process=process, timezone="Europe/Oslo"))
    table = np.zeros((layout.width, 30))
    table[TIME] = datetime.fromisoformat("2026-03-28T18:00Z").timestamp() + 1800 * np.arange(30)
    InPlace(layout.derive(table))(0, 30)
    local = [datetime.fromtimestamp(t, ZoneInfo("Europe/Oslo")) for t in table[TIME]]
    expected = [math.sin((each.hour + each.minute / 60) * math.pi / 6) for each in local]
    np.testing.assert_allclose(table[layout.design["time_of_day.sin2"]], expected, atol=1e-9)


def test_a_dives_record_is_smoothed_over_later_dives():
    table = np.column_stack([np.random.default_rng(0).normal(size=(200, 2)) ** 2, zoo.stream(200)[::10, 3]])
    table[[0, -1], 2] = 0
    live = Classifier(zoo.model("dives"), channels=["x", "y", "depth"])
    dives = zoo.whole(live, table).dives
    starts, ends = np.flatnonzero(np.diff(table[:, 2] > 0.5)).reshape(-1, 2).T + 1
    assert [(dive.start, dive.duration_s) for dive in dives] == list(zip(starts, ends - starts, strict=True))
    for dive, start, end, known in zip(dives, starts, ends, [*ends[1:], 199], strict=True):
        batch = zoo.whole(
            Classifier(live.model, lag="full", channels=["x", "y", "depth"]), table[: known + 1]
        )
        np.testing.assert_allclose(dive.probs, batch.coarse_probs[start], rtol=0, atol=1e-9)
        assert dive.max_depth == table[start:end, 2].max()


@pytest.mark.parametrize("kind", zoo.KINDS)
def test_a_model_and_snapshot_stored_by_version_1_go_on_as_if_never_stopped(kind):
    """The snapshots were taken after the first 333 rows of the stream."""
    model, samples = rtclassify.load(STORED / f"{kind}.json"), np.load(STORED / "simulated-stream.npy")
    restored = Classifier.restore(model, (STORED / f"{kind}.snapshot").read_bytes())
    unbroken = Classifier(model, lag=9, channels=zoo.CHANNELS, viterbi=kind == "short_table")
    unbroken.push(samples[:333])
    found, expected = zoo.whole(restored, samples[333:]), zoo.whole(unbroken, samples[333:])
    assert found.time.tolist() == expected.time.tolist()
    np.testing.assert_allclose(found.probs, expected.probs, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda live: pickle.loads(pickle.dumps(live))]
)
def test_a_copy_goes_its_own_way(duplicate):
    live = Classifier(
        zoo.model("covariates"), lag=3, covariates={"wind": CovariateSeries([(0, 2.0)], capacity=4)}
    )
    samples = zoo.stream(40)[:, :3]
    live.push(samples[:200])
    other = duplicate(live)
    assert zoo.everything(zoo.whole(other, samples[200:])) == zoo.everything(zoo.whole(live, samples[200:]))


def test_counts_at_another_epoch_are_refused():
    features = [{"name": name, "statistic": "mean", "of": "activity"} for name in "xy"]
    model = zoo.model("markov", features=features, rate=1 / 60, hop_s=60)
    assert Classifier(model, rate=0.016667).rate == 1 / 60
    with pytest.raises(InputError, match="every 30 s, and this needs them every 60 s"):
        Classifier(model, rate=1 / 30)


def test_a_step_without_the_monitored_features_has_no_log_density():
    model = zoo.model(
        "markov", misfit={"window_s": 9, "threshold": -9, "emissions": [zoo.normals("x", 0, 0, 0)]}
    )
    found = Classifier(model, channels=["x", "y"]).push([[0, 1], [np.nan, 1]]).log_density
    np.testing.assert_allclose(found, [-0.5 * math.log(2 * math.pi), np.nan])
