"""Spellings of time, and stamps that are coarse, wild or uneven."""

import numpy as np
import pytest

from rtclassify.errors import InputError
from rtclassify.recordings.times.repairs import MidnightCounter
from tests.recordings.helpers import START, assert_movement, plain, spell, table, utc

EVEN = START + np.arange(200) / 10


def stamped(pattern, header="time", **settings):
    return table(f"{header},ax,ay,az", pattern + ",{x},{y},{z}", **settings)


def assert_times(whole, expected, error=1e-5):
    np.testing.assert_allclose(whole.times, expected, rtol=0, atol=error)


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "{t:%Y-%m-%d %H:%M:%S.%f}Z"),
        ("time", "{t:%Y-%m-%dT12:%M:%S.%f}+02:00"),
        ("time", "{t:%Y/%m/%d %H:%M:%S.%f}"),
        ("time", "{t:%d/%m/%Y %H:%M:%S.%f}"),
        ("time", "{t:%m/%d/%Y %I:%M:%S.%f %p}"),
        ("time", "{t:%d-%b-%y %H:%M:%S.%f}"),
        ("time", "{t:%H:%M:%S.%f %d-%b-%Y}"),
        ("Date,Time", "{t:%d.%m.%Y,%H:%M:%S.%f}"),
        ("Date,Time", "{t:%Y%m%d, %H:%M:%S.%f}"),
        ("Date,Time", "45366,{t:%H:%M:%S.%f}"),
        ("year,month,day,hour,minute,second", "{t:%Y,%m,%d,%H,%M,%S.%f}"),
        ("Date (local),Time (local),Date (UTC),Time (UTC)", "{t:%F,12:%M:%S.%f,%F,%H:%M:%S.%f}"),
        ("timestamp", "{unix:.3f}"),
        ("timestamp", "{t:%Y%m%d%H%M%S.%f}"),
        ("timestamp", "{t:%Y%m%dT%H%M%S.%f}Z"),
    ],
)
def test_spellings_of_time(read, header, pattern):
    assert_movement(read(stamped(pattern, header)))


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_unix_time_in_smaller_units(read, per_second):
    rows = [f"{int(START) * per_second + i * per_second // 10},0,0,1" for i in range(200)]
    assert_times(read("\n".join(["t,x,y,z", *rows])), EVEN)


def test_spreadsheet_day_numbers(read):
    assert_times(read("\n".join(["time,x,y,z", *(f"{t / 86_400 + 25_569:.10f},0,0,1" for t in EVEN)])), EVEN)


def test_seconds_have_no_date(read):
    whole = read(stamped("{s:.1f}"))
    assert_movement(whole, start=0)
    assert not whole.blocks[0].dated


def test_a_guess_at_milliseconds_is_said(read):
    whole = read(stamped("{i}00"))
    assert_movement(whole, start=0)
    assert "milliseconds" in whole.warnings


def test_a_count_of_rows_is_not_silently_taken_for_seconds(read):
    assert "names no unit" in read(stamped("{i}")).warnings


def test_without_times_the_rate_is_asked_for(read):
    text = table("ax,ay,az", "{x},{y},{z}")
    with pytest.raises(InputError, match="--rate"):
        read(text)
    assert_movement(read(text, rate=10), start=0)


def test_stamps_that_a_spreadsheet_ruined_are_not_guessed(read):
    with pytest.raises(InputError, match="spreadsheet"):
        read(stamped("{t:%M:%S.%f}"))


def test_an_open_date_order_is_refused_with_the_flag(read):
    start = utc("2024-02-01 10:00")
    text = stamped("{t:%d/%m/%Y %H:%M:%S.%f}", start=start)
    with pytest.raises(InputError, match="dmy for 01 February 2024 or --date-order mdy for 02 January"):
        read(text)
    assert_movement(read(text, date_order="dmy"), start=start)


@pytest.mark.parametrize("date", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_late_midnight_settles_the_date_order(read, date):
    start = utc("2024-02-01 23:00")
    assert_movement(
        read(stamped(f"{{t:{date} %H:%M:%S.%f}}", count=36_100, start=start)), 36_100, start=start
    )


def test_a_short_year_that_may_come_first_is_pointed_out(read):
    text = stamped("{t:%y/%m/%d %T.%f}")
    assert "--date-order ymd" in read(text).warnings
    assert_movement(read(text, date_order="ymd"))
    assert not read(stamped("{t:%d/%m/%y %T.%f}")).warnings


def test_seconds_beside_a_date_count_from_midnight_only_if_said(read):
    text = stamped("{t:%F},3600{s:.1f}", "date,time")
    assert "--columns date=1" in read(text).warnings
    assert_movement(read(text, columns="date=1"))


def test_an_unknown_spelling_of_time_is_shown(read):
    with pytest.raises(InputError, match="'time' holds '2024-03-15 10:00:00 IST'"):
        read(stamped("{t:%F %T} IST"))


def test_local_time_runs_on_through_the_repeated_hour(read):
    start = utc("2024-10-26 23:30")
    true = start + np.arange(9000.0)
    local = true + np.where(true < utc("2024-10-27 01:00"), 7200, 3600)
    assert_times(read(plain(times=local), timezone="Europe/Oslo"), true)
    assert "--timezone" in read(plain(times=local)).warnings


def test_a_zone_does_not_alter_times_that_have_one(read):
    assert_movement(read(stamped("{unix:.1f}"), timezone="Asia/Tokyo"))
    assert_movement(read(stamped("{t:%FT%T.%f}Z"), timezone="Asia/Tokyo"))


@pytest.mark.parametrize(
    ("true", "expected"), [(50.02, 50), (49.98, 50), (12.503, 12.5), (50.04, 50.04), (98.86, 98.86)]
)
def test_only_a_rate_close_to_a_nominal_one_snaps_to_it(read, true, expected):
    whole = read(plain(2000, rate=true))
    assert whole.rate == pytest.approx(expected, rel=1e-6)
    assert_times(whole, START + np.arange(2000) / true)


def test_whole_second_stamps_are_spread_even_from_the_middle_of_a_second(read):
    whole = read(stamped("{t:%F %T}", count=400, rate=25, start=START + 0.6))
    assert_movement(whole, 400, 25, START + 0.6)


def test_a_gap_stays_a_gap(read):
    times = np.concatenate([EVEN, EVEN + 600])
    for pattern in ("{t:%F %T.%f}", "{t:%F %T}"):
        whole = read(stamped(pattern, times=times))
        assert whole.rate == 10
        assert_times(whole, times)


def test_jitter_does_not_bias_the_rate(read):
    times = START + np.arange(3000) / 25 + np.random.default_rng(1).uniform(0, 0.015, 3000)
    assert read(plain(times=times)).rate == 25


@pytest.mark.parametrize("rate", [None, 10])
@pytest.mark.parametrize("error", [-1e9, -86_400, 86_400, 1e9])
@pytest.mark.parametrize("row", [0, 1, 100, 198])
def test_one_wild_stamp_shifts_nothing(read, row, error, rate):
    times = EVEN.copy()
    times[row] += error
    whole = read(plain(times=times), rate=rate)
    assert_movement(whole, 200)
    assert list(whole.notes.first_bad_rows) == ([] if rate and row else [row + 2])


@pytest.mark.parametrize("wild", ["00:00:00.0", "23:30:00.0"])
@pytest.mark.parametrize("hour", [5, 15])
def test_one_wild_time_of_day_crosses_no_midnight(read, hour, wild):
    text = stamped("{t:%T.%f}", start=hour * 3600).replace(spell(hour * 3600 + 2, "%T.%f"), wild)
    assert_movement(read(text), start=hour * 3600)


def test_midnights_are_counted_however_the_rows_are_cut():
    true = 86_390.0 + np.arange(30)
    clock = true % 86_400
    clock[20] = 70_000
    for cut in range(1, 30):
        counter = MidnightCounter()
        days = np.concatenate([counter.days(clock[:cut]), counter.days(clock[cut:])])
        np.testing.assert_array_equal(np.delete(days, 20), np.delete(true // 86_400, 20))


def test_a_stated_rate_overrules_the_stamps(read):
    assert_movement(read(plain(rate=3), rate=25), rate=25)


def test_faulty_stamps_are_pointed_out(read):
    assert "time goes back" in read(plain(times=np.concatenate([EVEN, EVEN]))).warnings
    uneven = START + np.cumsum(np.tile([0.04, 0.04, 0.04, 0.01, 0.01, 0.12], 100))
    assert "--rate" in read(plain(times=uneven)).warnings
    with pytest.raises(InputError, match="backwards"):
        read(plain(times=EVEN[::-1]))
    with pytest.raises(InputError, match="do not advance"):
        read(plain(times=np.full(50, START)))


@pytest.mark.parametrize(
    "window",
    [
        {"start": "2024-03-15 10:00:02", "end": "2024-03-15T10:00:03Z"},
        {"start": "10:00:02", "end": "10:00:03"},
        {"start": "2", "end": START + 3},
    ],
)
def test_start_and_end_trim(read, window):
    assert_times(read(plain(), **window), EVEN[20:30])
