"""Columns, units and clocks are chosen by what their values show, and advice leads to right data."""

import re

import numpy as np
import pytest

from rtclassify.demo import demo_recordings
from rtclassify.errors import InputError
from rtclassify.recordings.files.discovery import single_source
from rtclassify.recordings.inspection import inspect_file
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from rtclassify.recordings.tables.columns import feature_columns
from rtclassify.recordings.tables.table import open_table
from tests.recordings.helpers import (
    START,
    advised,
    assert_movement,
    calm,
    csv_of,
    movement,
    plain,
    read_path,
    table,
)

TIMES = START + np.arange(200) / 10


@pytest.mark.parametrize(
    ("raw", "calibrated"),
    [
        ("acceleration-raw-{}", "tilt-{}"),
        ("acc_{}", "tilt-{}"),
        ("acc_raw_{}", "acc_cal_{}"),
        ("raw_{}", "{}"),
        ("a{}", "a{}_g"),
        ("Acc {} [counts]", "Acc {} [g]"),
    ],
)
@pytest.mark.parametrize("per_g", [1024, 1500, 4096])
def test_calibrated_columns_win_unless_the_user_gives_the_counts(read, raw, calibrated, per_g):
    names = ["time", *map(raw.format, "xyz"), *map(calibrated.format, "xyz")]
    text = csv_of(names, TIMES, np.round(calm(200) * per_g), calm(200))
    whole = read(text)
    np.testing.assert_array_equal(whole.samples, calm(200))
    assert not whole.warnings
    np.testing.assert_allclose(read(text, units=str(per_g)).samples, calm(200), atol=1e-3)


def test_angles_of_tilt_are_not_acceleration(read):
    with pytest.raises(InputError, match="no three columns"):
        read(csv_of(["time", "tilt_x", "tilt_y", "tilt_z"], TIMES, calm(200) * 10))


@pytest.mark.parametrize("per_g", [256, 700, 1500, 16_384])
def test_the_advised_size_of_a_count_is_right(read, per_g):
    text = csv_of(["time", "x", "y", "z"], TIMES, np.round(calm(200) * per_g))
    whole = read(text, **advised(read(text).warnings))
    np.testing.assert_allclose(whole.samples, calm(200), atol=0.01)
    assert not whole.warnings


@pytest.mark.parametrize(("per_g", "zero"), [(512, 2048), (256, 512), (4096, 32_768)])
def test_the_advised_offset_is_right(read, per_g, zero):
    text = csv_of(["time", "x", "y", "z"], TIMES, np.round(calm(200) * per_g + zero))
    whole = read(text, **advised(read(text).warnings))
    np.testing.assert_allclose(whole.samples, calm(200), atol=0.01)
    assert not whole.warnings
    assert "offset" in read(text, units=f"{zero * 1.9:.0f}").warnings


def test_an_offset_that_the_values_do_not_show_is_not_guessed(read):
    text = csv_of(["time", "x", "y", "z"], TIMES, np.round(calm(200) * 330 + 1650))
    assert "COUNTS@ZERO" in read(text).warnings
    assert not advised(read(text).warnings)
    np.testing.assert_allclose(read(text, units="330@1650").samples, calm(200), atol=0.01)


def test_no_unit_is_advised_for_acceleration_without_gravity(read):
    warnings = read(csv_of(["time", "x", "y", "z"], TIMES, movement(200) - [0, 0, 0.97])).warnings
    assert "gravity has been removed" in warnings
    assert "--units" not in warnings


def test_unnamed_columns_are_no_gyro_until_the_user_says_so(read):
    text = table("", "{unix:.1f},{x},{y},{z},40,0,24.5")
    whole = read(text)
    assert whole.blocks[0].channels == ("ax", "ay", "az")
    columns = advised(whole.warnings)["columns"]
    assert_movement(read(text, columns=columns))
    gyro = re.search(r"add (\S+)\.", whole.warnings)[1]
    assert read(text, columns=f"{columns},{gyro}").samples[0, 3:].tolist() == [40, 0, 24.5]


def test_an_ax6s_gyro_is_known_by_its_turning_and_a_magnetometer_is_not(read):
    rng = np.random.default_rng(0)
    turning = rng.normal(0, 40, (200, 3)).round(2)
    whole = read(csv_of([], TIMES, calm(200), turning))
    np.testing.assert_allclose(np.transpose([whole.channel(c) for c in ("gx", "gy", "gz")]), turning)
    field = 48 * turning / np.linalg.norm(turning, axis=1, keepdims=True)
    assert read(csv_of([], TIMES, calm(200), field)).blocks[0].channels == ("ax", "ay", "az")


def test_numbers_of_no_known_meaning_are_shown_but_not_called_features(save):
    (recording,) = open_recordings([save("step,angle,ID\n1.5,0.2,a\n2.5,0.1,a\n")])
    report = inspect_file(recording)
    assert "no known meaning" in report["read_as"]["format"]
    assert list(report["tags"][0]["channels"]) == ["step", "angle"]
    (recording,) = open_recordings([save("Logger 7\nName,Value\ngain,2\nrange,8\n")])
    with pytest.raises(InputError, match="no three columns"):
        inspect_file(recording)


def test_a_zone_may_be_given_by_its_letters(read):
    assert_movement(read(table("time,x,y,z", "{t:%F %T.%f} CEST,{x},{y},{z}")), start=START - 7200)


@pytest.mark.parametrize("number", ["4321", "{i}"])
def test_the_number_of_a_tag_or_row_is_no_axis(read, number):
    text = table("", f"{{t:%F %T.%f}},{number},{{x}},{{y}},{{z}}", per_g=4096)
    assert_movement(read(text, units="4096"))


@pytest.mark.parametrize("names", ["ax,az", "X,Z", "acc_x (mg),acc_z (mg)"])
def test_two_axes_are_read(read, names):
    whole = read(table(f"time,{names},depth", "{unix:.1f},{x},{z},2", per_g=1000 if "mg" in names else 1))
    np.testing.assert_allclose([whole.channel("ax"), whole.channel("az")], movement(50).T[::2])
    assert set(whole.channel("depth")) == {2}


def test_a_position_is_not_two_axes(read):
    with pytest.raises(InputError, match="no three columns"):
        read(table("time,x,y", "{unix:.1f},512{i},7110{i}"))


@pytest.mark.parametrize("name", ["gps-time-to-fix", "response time"])
def test_what_goes_up_and_down_is_no_clock(read, name):
    text = csv_of([name, "x", "y", "z"], np.random.default_rng(1).uniform(5, 40, 50).round(2), movement(50))
    with pytest.raises(InputError, match="--rate"):
        read(text)
    with pytest.raises(InputError, match="no clock"):
        read(text, columns=f"time={name}")
    assert_movement(read(text, rate=10), start=0)


def test_stamps_cut_by_a_spreadsheet_are_counted_only_if_evenly_spaced(read):
    def cut(times):
        text = table("timestamp,x,y,z,gps-time-to-fix", "{t:%M:%S.%f},{x},{y},{z},1{i}.5", times=times)
        return re.sub(r"(:\d\d\.\d)\d+", r"\1", text)

    with pytest.raises(InputError, match="a spreadsheet has cut") as even:
        read(cut(TIMES[:50]))
    assert_movement(read(cut(TIMES[:50]), **advised(str(even.value))), start=0)
    fixes = cut(START + np.cumsum(np.random.default_rng(1).integers(3000, 4000, 50)))
    with pytest.raises(InputError, match="a spreadsheet has cut") as uneven:
        read(fixes)
    assert "--rate" not in str(uneven.value)
    assert "not evenly spaced" in read(fixes, rate=10).warnings


@pytest.mark.parametrize("date", ["DAY", "DAY.0", "{t:%d.%m.%Y}"])
@pytest.mark.parametrize("rate", [10, 1 / 30])
def test_a_date_and_a_fraction_of_a_day_run_through_midnight(read, date, rate):
    midnight = START + 14 * 3600
    times = midnight + np.arange(-25, 25) / rate
    lines = table("", date + ",PART,{x},{y},{z}", times=times).splitlines()
    rows = [
        line.replace("DAY", f"{t // 86_400 + 25_569:.0f}").replace("PART", f"{t % 86_400 / 86_400:.9f}")
        for line, t in zip(lines, times, strict=True)
    ]
    whole = read("\n".join(["Date (UTC),Time (UTC),x,y,z", *rows]))
    assert_movement(whole, rate=rate, start=times[0], time_error=1e-4)


def test_seconds_beside_a_date_are_no_fraction_of_a_day(read):
    whole = read(table("date,time,x,y,z", "{t:%F},{s:.2f},{x},{y},{z}", rate=100))
    assert_movement(whole, rate=100, start=0)
    assert_movement(read(plain(start=START - 36_000)), start=START - 36_000)


@pytest.mark.parametrize(
    ("text", "features"),
    [
        ("ID,hf,other\n1,2,3\n1,4,5\n", ("hf", "other")),
        ("logODBA\n1\n2\n", ("logODBA",)),
        ("a,b\n1,2\n3,4\n", ()),
    ],
)
def test_only_known_names_make_a_table_of_features(save, text, features):
    assert feature_columns(open_table(single_source(save(text)), ReadOptions(), Notes(""))) == features


def test_a_long_steady_turn_is_no_wrong_unit(read):
    circling = calm(200) * np.where(np.arange(200) < 80, 1, 1.4)[:, None]
    assert not read(csv_of(["time", "x", "y", "z"], TIMES, circling)).warnings


def test_the_demos_animals_are_read_without_a_warning():
    assert [read_path(recording.path).warnings for recording in demo_recordings()] == [""] * 4
