import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.wire.helpers import blocks_in, columns, decode, lines, reasons_in, resting, times_in

ROWS = resting(30)
STEPS = np.arange(30)


@pytest.mark.parametrize(
    "template",
    [
        "{},{},{}",
        "{}\t{}\t{}",
        "{}  {} {}",
        "{}, {}, {},",
        "{};{};{}",
        "{},{},{},10,20,30",
        "ax:{},ay:{},az:{}",
        "X: {}  Y: {}  Z: {}",
        "Gyro_X:5\tAccelZ:{2}\tAccelX:{0}\tAccelY:{1}",
        "acc x={}, acc y={}, acc z={}",
        "x{} y{} z{}",
        "AX{}AY{}AZ{}",
        "acc[0]={} acc[1]={} acc[2]={}",
        "AccX/g: {} AccY/g: {} AccZ/g: {}",
        "\x1b[0;32mimu: ax={} ay={} az={}\x1b[0m",
    ],
)
def test_the_ways_sketches_print(template):
    events = decode(lines(template, ROWS), 13)
    assert_array_equal(columns(events), ROWS)
    assert reasons_in(events) == [] and events[0].row_times() is None


@pytest.mark.parametrize(
    "start",
    ["[{}] INFO imu_task:", "\x1b[0;32mI ({}) example:", "{} ms:", "[00:00:01.040,000] <inf> t={} main:"],
)
def test_a_loggers_stamp_and_words_hide_no_axis(start):
    events = decode(lines(start + " x={} y={} z={}", np.column_stack([5000 + 40 * STEPS, ROWS])))
    assert_array_equal(columns(events), ROWS)
    assert reasons_in(events) == [] and {block.tag for block in blocks_in(events)} == {"port"}


@pytest.mark.parametrize(
    "template",
    ["t={0} NAME x={1} y={2} z={3}", "[{0}] INFO NAME: x={1} y={2} z={3}", "x={1} y={2} z={3} ring:NAME"],
)
def test_a_name_further_along_the_line_separates_animals(template):
    both = "\n".join(template.replace("NAME", name) for name in ("dolly", "molly"))
    blocks = blocks_in(decode(lines(both, np.column_stack([5000 + 40 * STEPS, ROWS]))))
    for name in ("dolly", "molly"):
        assert_array_equal(columns([block for block in blocks if block.tag == name]), ROWS)


@pytest.mark.parametrize("ending", [b"\n", b"\r"])
def test_any_line_ending(ending):
    assert_array_equal(columns(decode(lines("{},{},{}", ROWS).replace(b"\r\n", ending))), ROWS)


def test_the_fragment_left_by_opening_is_dropped_though_it_parses():
    assert_array_equal(columns(decode(b"2,0.03,0.98" + lines("{},{},{}", ROWS)[1:])), ROWS)


@pytest.mark.parametrize(("per_g", "units"), [(9.80665, None), (1000, None), (16384, 16384.0), (1000, "mg")])
def test_units_are_found_from_gravity_or_given(per_g, units, caplog):
    assert_allclose(columns(decode(lines("{},{},{}", ROWS * per_g), units=units)), ROWS, rtol=1e-15)
    assert not caplog.text


@pytest.mark.parametrize(("per_g", "units"), [(16384, None), (1000, "g")])
def test_units_that_do_not_give_gravity_are_kept_with_a_warning(per_g, units, caplog):
    assert_array_equal(columns(decode(lines("{},{},{}", ROWS * per_g), units=units)), ROWS * per_g)
    assert "`units`" in caplog.text


@pytest.mark.parametrize(
    ("first", "ticks", "dated"),
    [(5, 1, False), (5, 1e3, False), (2000, 1e6, False), (1.7e9, 1, True), (1.7e9, 1e3, True)],
)
def test_a_leading_stamp_in_any_unit(first, ticks, dated):
    stamps = np.round(first * ticks + STEPS * ticks / 25, 2)
    events = decode(lines("{},{},{},{}", np.column_stack([stamps, ROWS])))
    assert_allclose(times_in(events), first + STEPS / 25, rtol=0, atol=1e-6)
    assert events[0].dated == dated


def test_a_plain_recording_with_two_tags():
    text = "time,ax,ay,az,depth,label,tag\n" + "".join(
        f"2025-03-09T12:00:{step:02}Z,0,0,1,{'' if step % 2 else 4},rest,{tag}\n"
        for step in STEPS
        for tag in "ab"
    )
    events = [block for block in blocks_in(decode(text.encode())) if block.tag == "b"]
    assert_array_equal(times_in(events), 1741521600 + STEPS)
    assert_array_equal(columns(events, ["depth"])[:2, 0], [4, np.nan])
    assert events[0].dated and events[0].channels == ("ax", "ay", "az", "depth")


def test_unexplained_columns_ask_for_names_and_take_them():
    data = lines("7,{},{},{},2.5", ROWS)
    events = decode(data)
    assert set(reasons_in(events)) == {"bad_channels"} and "`channels`" in str(events[0])
    events = decode(data, channels=("-", "ax", "ay", "az", "depth"))
    assert_array_equal(columns(events), ROWS)
    assert events[0].channels == ("ax", "ay", "az", "depth")


def test_a_slow_labelled_channel_costs_no_row():
    events = decode(lines("ax:{},ay:{},az:{}", ROWS) + b"ax:0,ay:0,az:1,depth:12.5\nax:0,ay:0,az:1\n")
    assert len(columns(events)) == 32 and columns(events[-2:-1], ["depth"]) == 12.5


def test_acceleration_wins_over_other_labelled_lines():
    assert_array_equal(columns(decode(lines("gx:1,gy:2,gz:3\nax:{},ay:{},az:{}", ROWS))), ROWS)


def test_labelled_features_keep_their_names():
    assert blocks_in(decode(lines("log_odba:{}", ROWS)))[0].channels == ("log_odba",)


def test_damaged_lines_are_counted_and_never_become_rows():
    good = lines("{},{},{}", ROWS)
    events = decode(good + b"0.1,0.2\n0.1,0.2,0.90.1,0.2,0.9\n0.1,0.\xff2,0.9\nMPU6050 found!\n" + good[3:])
    assert_array_equal(columns(events), np.vstack([ROWS, ROWS]))
    assert reasons_in(events) == ["bad_line"] * 4


def test_words_printed_with_every_sample_are_no_damage_but_words_in_their_place_are():
    events = decode(lines("X: {} Y: {} Z: {}\nPortrait Up Front", ROWS) + b"Read failed\n" * 5)
    assert_array_equal(columns(events), ROWS)
    complaints = [str(event) for event in events if isinstance(event, Exception)]
    assert sum("Portrait" in each for each in complaints) <= 2
    assert sum("Read failed" in each for each in complaints) == 5


def test_a_new_sketch_is_learned_afresh():
    events = decode(lines("{},{},{}", ROWS) + lines("{} {} {} 1 2 3", ROWS * 1000))
    assert_allclose(columns(events), np.vstack([ROWS, ROWS]), rtol=1e-15)
