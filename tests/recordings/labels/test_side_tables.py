"""Label tables and covariate tables."""

import numpy as np
import pytest

from rtclassify.blocks import Block, CovariateReading
from rtclassify.covariates.tables import read_covariate_table
from rtclassify.errors import InputError
from rtclassify.recordings.labels.label_table import read_label_table
from rtclassify.recordings.options import ReadOptions
from tests.recordings.helpers import START, plain, utc

EXPECTED = ["", "rest", "rest", "walk", "", ""]
EVENTS = "a,rest,START,1\na,bleat,POINT,2\na,rest,STOP,3\na,walk,START,3\na,walk,STOP,4\n"
TABLES = {
    "seconds": "start,end,label\n1,3,rest\n3,4,walk\n",
    "unsorted": "Behaviour;From;To\nwalk;3,0;4,0\n;;\nrest;0,5;3,0\n",
    "milliseconds": "start_ms,end_ms,state\n1000,3000,rest\n3000,4000,walk\n",
    "counter": "start,stop,what\n00:00:01,00:00:03,rest\n00:00:03,00:00:04,walk\n",
    "time of day": "start,end,label\n10:00:01,10:00:03,rest\n10:00:03,10:00:04,walk\n",
    "unix": f"start,end,label\n{START + 1},{START + 3},rest\n{START + 3},{START + 4},walk\n",
    "stamps": "type,start,end\nrest,15/03/2024 10:00:01,15/03/2024 10:00:03\n"
    "walk,15/03/2024 10:00:03,15/03/2024 10:00:04\n",
    "one date": "Date,Start time,End time,Activity\n2024-03-15,10:00:01,10:00:03,rest\n"
    "2024-03-15,10:00:03,10:00:04,walk\n",
    "day numbers": "start,end,label\n45366.4166782407,45366.4167013889,rest\n"
    "45366.4167013889,45366.4167129630,walk\n",
    "durations": "onset,duration (s),label\n1,2,rest\n3,1,walk\n",
    "changes": "time,behaviour\n1,rest\n3,walk\n4,end\n",
    "nested": "start,end,label\n1,4,rest\n3,4,walk\n",
    "first row unfinished": "tag,label,note,start,end\nseal,run,far,,9\nseal,rest,,1,3\nseal,walk,,3,4\n",
    "boris aggregated": "Observation id,Observation date,Subject,Behavior,Behavior type,Start (s),Stop (s)\n"
    + "".join(
        f"one,2025-01-01 09:00:00,No focal subject,{row}\n"
        for row in ("rest,STATE,1.000,3.000", "bleat,POINT,2.000,2.000", "walk,STATE,3.000,4.000")
    ),
    "boris events": "Observation id,Behavior,Behavior type,Time\n" + EVENTS,
    "boris events with a head": "Observation id,one,,,\n,,,,\nObservation date,2025-01-01 09:00:00,,,\n"
    "Time offset (s),0.0,,,\n,,,,\nTime,Media file path,FPS,Behavior,Status\n"
    + "".join(f"{t},a.mp4,25.0,{b},{s}\n" for _, b, s, t in (row.split(",") for row in EVENTS.split())),
}


def block(tag="seal", t=START, count=6, rate=1.0, dated=True):
    return Block(tag, ("activity",), np.zeros((count, 1)), t, rate, dated=dated)


@pytest.fixture
def labels(save):
    return lambda text, **options: read_label_table(save(text, "diary.csv"), ReadOptions(**options))


@pytest.mark.parametrize("layout", TABLES)
def test_layouts(labels, layout):
    table = labels(TABLES[layout])
    assert [*table.labels_for(block(count=2)), *table.labels_for(block(t=START + 2, count=4))] == EXPECTED


@pytest.mark.parametrize("layout", ["stamps", "one date", "time of day"])
def test_local_times(labels, layout):
    assert (
        labels(TABLES[layout], timezone="Europe/Oslo").labels_for(block(t=START - 3600)).tolist() == EXPECTED
    )


def test_seconds_count_from_before_trimming(labels, read):
    (trimmed,) = read(plain(6, rate=1), start="2").blocks
    assert labels(TABLES["seconds"]).labels_for(trimmed).tolist() == EXPECTED[2:]


def test_a_night_ends_on_the_next_day_even_if_the_clocks_change(labels):
    (night,) = labels("date,start,end,label\n2024-03-30,23:00,07:00,bed\n", timezone="Europe/Oslo").bouts
    assert (night.start, night.end) == (utc("2024-03-30 22:00"), utc("2024-03-31 05:00"))


def test_a_night_settles_the_date_order(labels):
    (night,) = labels("start,end,label\n02/01/2024 23:00,02/02/2024 07:00,bed\n").bouts
    assert night.start == utc("2024-02-01 23:00")


def test_each_subject_has_its_own_labels(labels):
    table = labels("subject,start,end,label\nSeal,1,3,rest\n,3,4,walk\notter,0,9,swim\n")
    assert table.labels_for(block()).tolist() == EXPECTED
    assert set(table.labels_for(block("otter", t=5.0, dated=False))) == {"swim"}
    assert set(table.labels_for(block("mink"))) == {""}


def test_a_recording_and_a_subject_that_miss_each_other_are_named(labels, caplog):
    table = labels("subject,start,end,label\nseal,1,3,rest\nminc,0,9,swim\n")
    table.labels_for(block())
    table.check_landing()
    assert "no labels" not in caplog.text
    table.labels_for(block("mink"))
    table.check_landing()
    assert "no labels for 'mink', and no recording is called minc" in caplog.text


def test_observations_that_each_count_from_zero_are_not_merged(labels):
    table = labels("Observation id,Subject,Behavior,Start (s),Stop (s)\nam,seal,rest,0,9\npm,seal,walk,0,9\n")
    assert set(table.labels_for(block("pm"))) == {"walk"}
    with pytest.raises(InputError, match="several observations"):
        table.labels_for(block("seal"))


def test_seconds_without_a_tag_label_one_recording_only(labels):
    table = labels(TABLES["seconds"])
    table.labels_for(block())
    with pytest.raises(InputError, match="Add a tag column"):
        table.labels_for(block("otter"))


def test_dates_cannot_label_a_recording_without_any(labels):
    with pytest.raises(InputError, match="has dates but seal has none"):
        labels(TABLES["stamps"]).labels_for(block(t=0.0, dated=False))


def test_columns_can_be_named(labels):
    table = labels("a,b,c,d\n1,3,x,rest\n3,4,y,walk\n", columns="start=a,end=2", label="d")
    assert table.labels_for(block()).tolist() == EXPECTED


def test_bad_rows_are_named(labels, caplog):
    assert len(labels(TABLES["seconds"] + "9,8,run\n").bouts) == 2
    assert "line 4" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,label\n12:30,12:45,rest\n", "could mean several things"),
        ("start (frames),end (frames),label\n25,75,rest\n", "counts frames"),
        ("start,end,label\n01/02/2024 10:00,01/02/2024 11:00,rest\n", "--date-order"),
        ("start,end,label\n23:00:00,07:00:00,bed\n", "Add a date column"),
        ("a,b\n1,2\n", "needs the columns start, end and label"),
    ],
)
def test_doubtful_tables_are_refused(labels, text, message):
    with pytest.raises(InputError, match=message):
        labels(text)


def test_covariates_are_sorted_and_blanks_are_no_readings(save):
    text = "Date;Time;Wind (m/s);tide;hPa\n15.03.2024;11:00;NA;flood;1\xa0013,5\n"
    text += "15.03.2024;10:00;2,5;ebb;\n"
    assert read_covariate_table(save(text.encode("cp1252")), ReadOptions(keep=("wind",))) == [
        CovariateReading("wind", START, 2.5),
        CovariateReading("tide", START, "ebb"),
        CovariateReading("tide", START + 3600, "flood"),
        CovariateReading("hPa", START + 3600, 1013.5),
    ]


def test_daily_covariates(save):
    assert read_covariate_table(save("date,moon\n2024-03-15,0.3\n")) == [
        CovariateReading("moon", utc("2024-03-15"), 0.3)
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [("wind,tide\n1,2\n", "needs a column 'time'"), ("time,tag,mass\n1,a,5\n1,b,6\n", "several tags")],
)
def test_unusable_covariate_tables_are_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_covariate_table(save(text))
