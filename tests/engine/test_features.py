import msgspec
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtclassify import Block, Calibration, InputError
from rtclassify.features.source import Source
from rtclassify.features.spec import DiveSettings, Sampling
from rtclassify.features.steps import DEPTH, FEATURES, FIRST, KIND, MISSING, OBSERVED, SURFACE, TIME
from rtclassify.pipeline.extraction import open_stream
from tests.engine import twin

XYZ = ["ax", "ay", "az"]
CHANNELS = (*XYZ, "mx", "my", "mz", "gx", "gy", "gz", "depth")
MEAN_X = {"statistic": "mean", "of": "ax"}


def steps_of(features, blocks, rate=25.0, dives=None, calibration=None, **settings):
    named = [{"name": f"f{k}", **feature} for k, feature in enumerate(features)]
    sampling = msgspec.convert({"features": named, **settings}, Sampling)
    stream = open_stream(Source(sampling=sampling, rate=rate, dives=dives), (), blocks[0])
    stream.calibrate(calibration or Calibration())
    parts = [*map(stream.push_block, blocks), stream.act(stream.pipeline.end)]
    return np.concatenate(parts).T, stream.counts()


def block(samples, t=0.0, rate=25.0, times=None):
    return Block("tag", CHANNELS[: samples.shape[1]], samples, t, rate, times)


def along_x(x):
    return np.column_stack([x, np.zeros(len(x)), np.ones(len(x))])


EVERY_FEATURE = [
    *(
        {"statistic": "mean", "of": name}
        for name in ("odba", "vedba", "msa", "jerk", "pitch", "roll", "heading")
    ),
    *({"statistic": "sd", "of": name} for name in ("dynamic_y", "jerk_z", "depth_rate", "angular_speed")),
    *(
        {"statistic": name, "of": "depth", "window_s": 3.3}
        for name in ("min", "max", "range", "change", "iqr")
    ),
    {"statistic": "skewness", "of": "ax", "window_s": 5, "align": "past"},
    {"statistic": "kurtosis", "of": "static_z", "window_s": 4, "align": "ahead"},
    {"statistic": "quantile", "of": "static_z", "q": 0.95},
    {"statistic": "correlation", "of": ["ax", "dynamic_z"], "window_s": 2},
    {"statistic": "circular_sd", "of": "heading", "window_s": 6},
    {"statistic": "mean", "of": "vedba", "transform": "log"},
    {"statistic": "mean", "of": "odba", "transform": "log1p"},
    {"statistic": "wiggliness", "of": XYZ, "window_s": 2, "high_hz": 5},
    {"statistic": "wiggliness", "of": "magnitude", "window_s": 7},
    {"statistic": "band_power", "of": ["ay", "az"], "window_s": 3.36, "low_hz": 2},
    {"statistic": "dominant_frequency", "of": "az", "window_s": 6},
    {"statistic": "highest_frequency", "of": "az", "window_s": 5.24},
]


@pytest.mark.parametrize(
    ("hop_s", "signals"), [(1, {}), (0.2, {"static_s": 0.25, "smooth_s": 0.1, "despike_s": 0.3})]
)
def test_every_feature_matches_numpy(hop_s, signals):
    samples = np.random.default_rng(0).normal(0.3, 1, size=(1013, 10))
    pieces = [block(samples[start : start + 37], start / 25) for start in range(0, 1013, 37)]
    table, _ = steps_of(EVERY_FEATURE, pieces, hop_s=hop_s, signals=signals)
    slow = twin.signals(zip(CHANNELS, samples.T, strict=True), 25, **signals)
    for feature, column in zip(EVERY_FEATURE, table[FEATURES:], strict=True):
        expected = twin.feature_column(slow, 25, hop_s, feature)
        np.testing.assert_allclose(column, expected, rtol=1e-9, atol=1e-9, err_msg=str(feature))


@pytest.mark.parametrize("hop_s", [2, 0.2, 0.3])
def test_the_sliding_dft_is_numpys_after_ten_million_samples_a_nan_and_a_spike(hop_s):
    feature = {"statistic": "wiggliness", "of": XYZ, "window_s": 2, "high_hz": 5, "align": "past"}
    rng = np.random.default_rng(1)
    early, late = rng.normal(size=(300_000, 3)), rng.normal(size=(900, 3))
    late[150, 0], late[450, 1] = np.nan, 1e12
    table, counts = steps_of(
        [feature], [block(rows, None, 50) for rows in [early] * 34 + [late]], 50, hop_s=hop_s
    )
    assert counts["samples"] > 10_000_000
    expected = twin.feature_column(
        dict(zip(XYZ, np.vstack([early[-300:], late]).T, strict=True)), 50, hop_s, feature
    )
    recent = round(18 / hop_s)
    assert np.isnan(expected[-recent:]).any()
    np.testing.assert_allclose(table[FEATURES, -recent:], expected[-recent:], rtol=1e-9)


@pytest.mark.parametrize("degrees", [0, 90, -135])
def test_heading_is_clockwise_from_north_however_the_animal_leans(degrees):
    # Columns are forward, right and up, in a world of north, east and up.
    body = Rotation.from_euler("ZYX", [degrees, -25, 40], degrees=True).as_matrix()
    row = [*(body.T @ [0, 0, 1]), *(body.T @ [20, 0, -45])]
    features = [{"statistic": "mean", "of": name} for name in ("heading", "pitch")]
    table, _ = steps_of(features, [block(np.tile(row, (50, 1)))])
    assert np.degrees(table[FEATURES:, 0]) == pytest.approx([degrees, 25], abs=1e-9)


def test_calibration_corrects_the_sensors_then_turns_the_axes():
    turn = Rotation.from_euler("x", 30, degrees=True).as_matrix()
    soft_iron = ((2, 0, 0), (0, 1, 0.5), (0, 0.5, 1))
    calibration = Calibration(
        offset=(0.1, 0, 0),
        gain=(2, 1, 0.5),
        mag_offset=(5, 6, 7),
        mag_matrix=soft_iron,
        axes="y,-x,z",
        rotation=turn.tolist(),
    )
    features = [{"statistic": "mean", "of": name} for name in CHANNELS[:6]]
    table, _ = steps_of(features, [block(np.tile([0.6, 0.3, 2, 6, 8, 11], (25, 1)))], calibration=calibration)
    assert table[FEATURES:, 0] == pytest.approx([*turn @ [0.3, -1, 1], *turn @ [4, -2, 5]])


def test_jitter_is_absorbed_and_duplicates_are_dropped_and_counted():
    rng = np.random.default_rng(2)
    samples, times = (
        rng.normal(size=(500, 3)),
        (np.arange(500) + np.append(0, rng.uniform(-0.45, 0.45, 499))) / 25,
    )
    order = np.r_[:200, 150:200, 199, 200:500]
    table, counts = steps_of([MEAN_X], [block(samples[order], times=times[order])])
    assert counts == {"samples": 551, "late": 51, "skipped": 0, "repeated": 0, "gaps": 0}
    np.testing.assert_allclose(table[FEATURES], samples[:, 0].reshape(-1, 25).mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("true_rate", [24.7, 25.3])
def test_a_tag_that_misses_its_stated_rate_keeps_its_time_and_shows_no_gap(true_rate):
    times = np.arange(30_000) / true_rate
    table, counts = steps_of([MEAN_X], [block(along_x(times), times=times)])
    assert counts["gaps"] == counts["late"] == 0
    assert np.abs(table[FEATURES] - table[TIME] - 0.48).max() < 0.13


@pytest.mark.parametrize("rate", [100, 98.86, 40, 16])
def test_resampling_keeps_what_the_model_can_see_and_removes_what_would_alias(rate):
    t = np.arange(int(20 * rate)) / rate
    aliasing = np.sin(2 * np.pi * 19 * t) if rate > 38 else 0
    table, _ = steps_of(
        [MEAN_X], [block(along_x(np.sin(2 * np.pi * 3 * t) + aliasing), rate=rate)], hop_s=0.04
    )
    assert len(table[TIME]) in (499, 500)
    assert np.abs(table[FEATURES] - np.sin(2 * np.pi * 3 * table[TIME]))[20:-20].max() < 0.005


def test_a_slow_channel_is_held_but_not_for_ever():
    depth = np.full(1000, np.nan)
    depth[:250:25] = np.arange(10)
    table, _ = steps_of(
        [MEAN_X, {"statistic": "max", "of": "depth"}], [block(np.column_stack([np.ones((1000, 9)), depth]))]
    )
    np.testing.assert_array_equal(table[FEATURES + 1], [*range(10), *[9] * 9, *[np.nan] * 21])


def test_each_burst_is_a_step_and_a_night_starts_a_new_series():
    starts = [0, 112.3, 223.8, 448, 50_000, 50_112]
    pieces = [block(along_x(np.full(20, k)), t, 20) for k, t in enumerate(starts)]
    table, _ = steps_of([MEAN_X], pieces, 20, burst_interval_s=112, max_gap_s=3600)
    assert table[KIND].tolist() == [OBSERVED] * 3 + [MISSING] + [OBSERVED] * 3
    assert table[TIME, table[KIND] == OBSERVED].tolist() == starts
    assert table[FEATURES, table[KIND] == OBSERVED].tolist() == list(range(6))
    assert np.flatnonzero(table[FIRST]).tolist() == [0, 5]


def diving(depth):
    return [Block("whale", (*XYZ, "depth"), np.column_stack([along_x(np.arange(len(depth))), depth]), 0, 10)]


def test_windows_align_with_a_dive_and_a_brief_dip_is_none():
    depth = np.zeros(600)
    depth[33:90], depth[107:362] = 4, 7
    table, _ = steps_of([{"statistic": "min", "of": "ax"}], diving(depth), 10, DiveSettings(), hop_s=2)
    under = table[:, table[KIND] == OBSERVED]
    assert under[FEATURES].tolist() == list(range(107, 342, 20))
    assert under[TIME] == pytest.approx(under[FEATURES] / 10)
    assert (under[DEPTH] == 7).all()
    assert table[TIME, table[KIND] == SURFACE] == pytest.approx([*range(0, 11, 2), *np.arange(36.2, 60, 2)])


def test_drifting_surface_pressure_is_corrected():
    t = np.arange(10 * 3600 * 8) / 10
    depth = np.where(t % 300 > 200, 20, 0) + 3 * t / t[-1]
    found = []
    for settings in (DiveSettings(), DiveSettings(surface_window_s=0)):
        table, _ = steps_of([MEAN_X], diving(depth), 10, settings, hop_s=2)
        found.append((np.diff(table[KIND]) < 0).sum())
    assert found[0] == 96
    assert found[1] < 20


def test_an_input_without_the_channels_is_told_which_it_needs():
    with pytest.raises(InputError, match=r"needs the channels mx, my, mz.*the input has ax, ay, az"):
        steps_of([{"statistic": "mean", "of": "mx"}], [block(np.ones((30, 3)))])


@pytest.mark.parametrize(("beats_hz", "expected"), [([0.1], [0.1, 0.1]), ([0.2, 2.8], [0.2, 2.8])])
def test_peak_frequencies_find_slow_beats(beats_hz, expected):
    x = sum((1 - 0.1 * k) * np.sin(2 * np.pi * hz * np.arange(750) / 25) for k, hz in enumerate(beats_hz))
    features = [{"statistic": f"{kind}_frequency", "of": "ax"} for kind in ("dominant", "highest")]
    assert steps_of(features, [block(along_x(x))], hop_s=30)[0][FEATURES:, 0] == pytest.approx(
        expected, abs=1e-9
    )
