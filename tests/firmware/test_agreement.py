"""The C beside the engine, under the sanitisers. RTCLASSIFY_FIRMWARE_SEEDS=200 tries more models."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestClassifier

import rtclassify
from benchmarks.firmware import (
    LEAST_SAME,
    MOST_ERROR,
    SETS,
    against_classify,
    days_in_agreement,
    recordings_of,
)
from benchmarks.firmware_rig import COVARIATE, CURRENT, HOST, SANITISED, SLEEP, Tag
from rtclassify.features.signals import define_signals
from rtclassify.features.spec import SignalSettings
from rtclassify.features.statistics import STATISTICS
from rtclassify.firmware.desk import desk_decisions
from rtclassify.firmware.folder import library_files, write_files
from rtclassify.firmware.program import Program
from rtclassify.model.files import from_builtins
from tests.engine import zoo
from tests.firmware.generated import features_of, generated_model, moving, odd_calls
from tests.firmware.helpers import HERE, assert_agrees, available

READY_MADE = {"version": 1, "features": [{"name": "x"}, {"name": "y"}], "lag_s": 6}


def check(model, calls, folder, **options):
    program = Program.of(model, **options)
    played = Tag(program, folder, available(SANITISED)).play(calls)
    assert played.struct_bytes == program.ram_bytes
    assert_agrees(played.decided, desk_decisions(program, [c for c in calls if not isinstance(c, tuple)]))
    return played.decided


@pytest.mark.parametrize("seed", range(int(os.environ.get("RTCLASSIFY_FIRMWARE_SEEDS", 5))))
def test_generated_models_on_odd_streams_and_through_a_deep_sleep(seed, tmp_path):
    model, rng = generated_model(seed), np.random.default_rng(seed)
    calls = odd_calls(rng, Program.of(model))
    calls.insert(rng.integers(len(calls)), (SLEEP,))
    check(model, calls, tmp_path)


def every_feature():
    """Each signal's mean and spread, and each statistic on three shapes of window."""
    signals = [*define_signals(SignalSettings(), 10, 10), "raw:ax", "depth", "temperature"]
    features = [{"statistic": statistic, "of": name} for name in signals for statistic in ("mean", "sd")]
    shapes = [{}, {"window_s": 2.5, "align": "past"}, {"window_s": 6, "align": "ahead", "high_hz": 0.6}]
    for name, statistic in STATISTICS.items():
        of = "heading" if name == "circular_sd" else ["jerk_x", "az", "vedba"][: max(statistic.signal_counts)]
        if not name.endswith("_frequency"):
            features += [{"statistic": name, "of": of, "q": 0.9} | shape for shape in shapes]
    features += [{"statistic": "max", "of": "msa", "transform": name} for name in ("log", "log1p")]
    return [{"name": f"{k} {each['statistic']} {each['of']}"} | each for k, each in enumerate(features)]


def test_every_signal_and_statistic(tmp_path):
    def samples(channels):
        rng = np.random.default_rng(0)
        rows = moving(rng, 1500, channels)
        rows[rng.integers(1500, size=12), rng.integers(len(channels), size=12)] = np.nan
        return rows

    signals = {"smooth_s": 0.25, "despike_s": 0.5, "hold_s": 0}
    content = {"version": 1, "rate": 10, "features": every_feature(), "signals": signals}
    model, expected = features_of(content, samples)
    program = Program.of(model)
    assert program.tables.sizes["SLIDES"]
    write_files(library_files(program), tmp_path)
    samples(model.channels).astype("<f4").tofile(tmp_path / "samples")
    sources = [*tmp_path.glob("*.c"), HERE / "features.c"]
    SANITISED.run(available(SANITISED).build(sources, tmp_path / "program", f"-I{tmp_path}"))
    made = np.fromfile(tmp_path / "features", "<f4").reshape(-1, len(model.features))
    assert len(made) > 140
    for name, own, wanted in zip(model.feature_names, made.T, expected[: len(made)].T, strict=True):
        assert_allclose(own, wanted, rtol=1e-4, atol=2e-5 * np.nanmax(np.abs(wanted)), err_msg=name)


def test_no_state_sticks_at_zero_however_far_the_data_lie_from_it(tmp_path):
    """The way from a to c is through b, whose probability, and that of the way back, no float can hold."""
    process = {
        "kind": "markov",
        "transitions": [[0.9, 0.1, 0], [0, 0.5, 0.5], [1e-60, 0, 1]],
        "initial": [1, 0, 0],
    }
    weibulls = [{"family": "weibull", "shape": 40, "scale": scale} for scale in (1, 1.1, 1.05)]
    emissions = [zoo.normals("x", 0, 1, 2, sd=0.01), {"features": ["y"], "by_state": weibulls}]
    model = from_builtins(READY_MADE | {"states": list("abc"), "process": process, "emissions": emissions})
    x = np.repeat([2, 0, 2, 0, 1, 12, 0.5, np.nan, 0], 20)
    y = np.where(np.arange(len(x)) == 170, 20.0, np.nan)
    y[5] = -1  # impossible in every state
    decided = check(model, [np.column_stack([x, y])], tmp_path)
    assert_array_equal(decided.state[[0, 1, 10, 30, 50, 70, 90, 110]], [0, 1, 2, 0, 2, 0, 1, 2])


def test_a_coarse_sensors_readings_that_fall_on_a_forests_thresholds(tmp_path):
    rng = np.random.default_rng(0)
    trained = rng.integers(-40, 40, (300, 2)) * 2 / 1000 + [0, 1]
    centre, scale = trained.mean(axis=0), trained.std(axis=0)
    forest = RandomForestClassifier(5, random_state=0).fit(
        (trained - centre) / scale, rng.integers(2, size=300)
    )
    trees = [
        {
            "feature": [int(k)],
            "threshold": [float(at)],
            "left": [-1],
            "right": [-2],
            "leaves": np.eye(2).tolist(),
        }
        for each in forest.estimators_
        for k, at in zip(each.tree_.feature, each.tree_.threshold, strict=True)
        if k >= 0
    ]
    classifier = {"prior": [0.5, 0.5], "centre": centre.tolist(), "scale": scale.tolist(), "temper": 5}
    classifier["members"] = [{"kind": "trees", "trees": trees, "single_precision": True}]
    model = from_builtins(
        READY_MADE | {"states": ["a", "b"]} | zoo.two_states(["x", "y"], classifier=classifier)
    )
    check(model, [(rng.integers(-80, 80, (300, 2)) / 1000 + [0, 1]).round(3)], tmp_path, lag_s=0)


def test_bursts_with_covariates_that_change_and_go_stale(tmp_path):
    covariates = [
        {"name": "wind", "default": 0.5, "max_age_s": 3},
        {"name": "tide", "levels": ["ebb", "flood"]},
    ]
    effects = {"wind": [[0, 1.5], [-0.7, 0]], "wind:tide=flood": [[0, -2], [1, 0]]}
    process = {"kind": "markov", "transitions": zoo.TWO, "effects": effects}
    changes = {"states": ["a", "b"], "emissions": [zoo.normals("x", -1, 1, sd=3)], "lag_s": 2}
    model = zoo.model("bursts", covariates=covariates, process=process, **changes)
    bursts = np.split(zoo.stream(15)[:, :3], 30)
    readings = {2: (0, 3.0), 4: (1, 1.0), 12: (0, -2.0), 14: (0, 1.0)}
    calls, parts, series = [], [], [rtclassify.CovariateSeries(), rtclassify.CovariateSeries()]
    live = rtclassify.Classifier(model, covariates={"wind": series[0], "tide": series[1]})
    for step, burst in enumerate(bursts):
        if step in readings:
            index, value = readings[step]
            calls.append((COVARIATE, index, value))
            series[index].add(step, "flood" if index else value)
        calls.append(burst)
        parts.append(live.push(burst, step))
    desk = rtclassify.Decisions.concatenate([*parts, live.flush()])
    tag = Tag(Program.of(model), tmp_path, available(SANITISED))
    assert_allclose(tag.play(calls).decided.probs, desk.probs, rtol=0, atol=1e-5)
    assert np.abs(tag.play(bursts).decided.probs - desk.probs).max() > 0.1


def test_the_delay_the_current_estimate_and_years_of_sleep(tmp_path):
    model, samples = zoo.model("semi_markov", lag_s=5), zoo.stream(30)[:, :3]
    program = Program.of(model)
    tag, live = Tag(program, tmp_path, available(SANITISED)), rtclassify.Classifier(model, odba=True)
    until_first = round((1 + program.delay_s) * model.rate)  # step 0 lacks the start of its windows
    # The current estimate, which is the newest step's, comes between the decisions made and those flushed.
    assert list(tag.play([(CURRENT,), samples[: until_first - 1], (CURRENT,)]).decided.step[:2]) == [5, 1]
    decided = tag.play([samples[:until_first], (CURRENT,)]).decided
    assert list(decided.step[:3]) == [1, 6, 2]
    live.push(samples[:until_first])
    assert_allclose(decided.probs[1], live.current.probs, rtol=0, atol=1e-5)

    calls = [samples, 2**32 - 1, 2**32 - 1, samples, 20, 20, 20, samples]
    assert_agrees(tag.play(calls).decided, desk_decisions(program, calls))


def test_a_simulated_month():
    available(HOST)
    features = [
        {"name": "x", "statistic": "fading_mean", "of": "pitch", "window_s": 600, "align": "past"},
        {"name": "y", "statistic": "band_power", "of": "ax", "window_s": 20, "high_hz": 0.1},
    ]
    emissions = [
        zoo.normals("x", -0.2, 0, 0.2, sd=0.2),
        zoo.gammas("y", (0.1, 0.1), (0.4, 0.3), (1, 1)) | {"floor": 1e-6},
    ]
    model = zoo.model(
        "markov", rate=2, hop_s=5, lag_s=15, max_gap_s=20, features=features, emissions=emissions
    )
    steps, same, errors = days_in_agreement(model, zoo.stream(600)[:, :3], days=31)
    assert steps > 500_000 and same >= LEAST_SAME and errors.max() <= MOST_ERROR


@pytest.mark.parametrize("name", ["gulls", "sheep"])
def test_real_animals(name, real_data):
    """benchmarks/firmware.py has every set and recipe."""
    available(HOST)
    some = sorted((real_data / name).iterdir())[:2]
    model = rtclassify.fit("behaviour:small", some, **SETS[name] | {"ignore_labels": ()})
    same, errors = against_classify(model, recordings_of(real_data / name, model, **SETS[name]))
    assert same >= LEAST_SAME and errors.max() <= MOST_ERROR
