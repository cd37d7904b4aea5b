"""Labels from BORIS, ELAN, spreadsheets and annotated bursts land on the rows that they describe."""

import re

import numpy as np
import pytest

from rtclassify.errors import InputError
from rtclassify.recordings.inspection import inspect_file
from rtclassify.recordings.labels.label_table import read_label_table
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from tests.recordings.helpers import START, plain, read_path, spell, table

BOTH = [("rest", 5, 50), ("walk", 65, 110)]
BORIS = "Observation id,Observation date,Time offset (s),Subject,Behavior,Behavior type,Start (s),Stop (s)\n"
EVENTS = "Observation id,Observation date,Time offset (s),Subject,Behavior,Behavior type,Time\n"
CODED = "2025-01-01 09:00:00"
ELAN_HEADINGS = "\t".join(
    f"{name} - {form}"
    for name in ("Begin Time", "End Time", "Duration")
    for form in ("hh:mm:ss.ms", "ss.msec")
)
ELAN_TIMES = (
    "00:00:05.000\t5.000\t00:00:50.000\t50.000\t00:00:45.000\t45.000",
    "00:01:05.000\t65.000\t00:01:50.000\t110.000\t00:00:45.000\t45.000",
)


def boris(*rows):
    return BORIS + "".join(
        f"{video},{date},{offset},Ewe 1,{label},STATE,{start},{end}\n"
        for video, date, offset, label, start, end in rows
    )


def old_boris(video, date, label):
    head = f"Observation id,{video},,,\n,,,,\nObservation date,{date},,,\nTime offset (s),0.0,,,\n,,,,\n"
    rows = "".join(f"{t},{video}.mp4,25.0,{label},{mark}\n" for t, mark in ((5.0, "START"), (50.0, "STOP")))
    return head + "Time,Media file path,FPS,Behavior,Status\n" + rows


TABLES = {
    "boris, coded later": boris(("a", CODED, 0, "rest", 5, 50), ("a", CODED, 0, "walk", 65, 110)),
    "boris, two videos": boris(
        ("a", "2024-03-15 10:00:00", 0, "rest", 5, 50), ("b", "2024-03-15 10:01:00.000", 0, "walk", 5, 50)
    ),
    "boris, two videos set by their offsets": boris(
        ("a", CODED, 2, "rest", 5, 50), ("b", CODED, 60, "walk", 65, 110)
    ),
    "boris, offset to the time of day": boris(
        ("a", "2024-03-15 10:00:00", 36000, "rest", 36005, 36050),
        ("b", "2024-03-15 10:01:00", 36060, "walk", 36065, 36110),
    ),
    "boris, offset to the time of day and coded later": boris(
        ("a", CODED, 36000, "rest", 36005, 36050), ("a", CODED, 36000, "walk", 36065, 36110)
    ),
    "boris events": EVENTS
    + "".join(
        f"{video},2024-03-15 10:0{minute}:00,0,No focal subject,{label},{mark},{t}\n"
        for video, minute, label in (("a", 0, "rest"), ("b", 1, "walk"))
        for mark, t in (("START", 5), ("STOP", 50))
    ),
    "boris binary": "time\trest\twalk\tbleat\n"
    + "".join(f"{t}.0\t{int(5 <= t < 50)}\t{int(65 <= t < 110)}\t0\n" for t in range(110)),
    "ticks": "start,end,rest,walk\n5,50,1,0\n65,110,0,1\n",
    "ticks beside notes": "start,end,rest,walk,note,frame\n5,50,1,0,far,125\n65,110,0,1,near,1625\n",
    "words beside ticks": "start,end,what,seen,sure\n5,50,rest,1,1\n65,110,walk,1,0\n",
    "elan from a spreadsheet": "gait;;00:05,0;5;00:50,0;50;00:45,0;45;rest\n"
    "gait;;01:05,0;65;01:50,0;110;00:45,0;45;walk\n",
    "elan": f"behaviour\t\t{ELAN_TIMES[0]}\trest\nbehaviour\t\t{ELAN_TIMES[1]}\twalk\n",
    "elan with participants and files": f"b\tewe1\t{ELAN_TIMES[0]}\trest\ta.eaf\n"
    f"b\tewe1\t{ELAN_TIMES[1]}\twalk\ta.eaf\nb\tewe2\t{ELAN_TIMES[1]}\trun\ta.eaf\n",
    "elan in milliseconds": "default\t5000\t50000\t45000\trest\ndefault\t65000\t110000\t45000\twalk\n",
    "elan in whole seconds": "default\t\t5\t50\t45\trest\ndefault\t\t65\t110\t45\twalk\n",
    "elan without ends": "default\t\t5.0\t45.0\trest\ndefault\t\t65.0\t45.0\twalk\n",
    "elan, a tier a behaviour": f"rest\t\t{ELAN_TIMES[0]}\t\nwalk\t\t{ELAN_TIMES[1]}\t\n",
    "elan, a tier an animal": f"ewe1\t\t{ELAN_TIMES[0]}\trest\newe1\t\t{ELAN_TIMES[1]}\twalk\n"
    f"ewe2\t\t{ELAN_TIMES[1]}\trun\n",
    "elan with headings": f"{ELAN_HEADINGS}\tdefault\n{ELAN_TIMES[0]}\trest\n{ELAN_TIMES[1]}\twalk\n",
    "elan with headings in milliseconds": "Begin Time - msec,End Time - msec,gait\n5000,50000,rest\n"
    "65000,110000,walk\n",
    "no headings": "5.0\t50.0\trest\n65.0\t110.0\twalk\n",
    "tag and animal": "tag-id,animal-id,start,end,behaviour-class,comment\n701,ewe1,5,50,rest,far\n"
    "701,ewe1,65,110,walk,near\n",
    "spellings": "start,end,label\n5,20,rest\n20,30,Rest\n30,50,rest\n65,80,walk\n80,110,wal "
    "k\n100,110,walk\n",
}


@pytest.mark.parametrize("layout", TABLES)
def test_layouts(landed, layout, caplog):
    assert landed(TABLES[layout]) == BOTH
    assert re.search("counted from|read as times of day", caplog.text)
    assert "land on the recording" not in caplog.text


def test_a_table_for_each_video(landed, save):
    save(old_boris("a", "2024-03-15 10:00:00", "rest"), "videos/a.csv")
    assert landed(save(old_boris("b", "2024-03-15 10:01:00", "walk"), "videos/b.csv").parent) == BOTH


def test_a_date_of_coding_is_not_used_and_that_is_said(landed, caplog):
    landed(TABLES["boris, coded later"])
    assert "taken for the time of coding" in caplog.text


def test_videos_without_their_dates_are_refused_until_they_have_them(landed):
    undated = boris(("a", CODED, 0, "rest", 5, 20), ("b", CODED, 0, "walk", 30, 50))
    with pytest.raises(InputError, match="'Observation date', or name each recording after its observation"):
        landed(undated)
    assert landed(undated, name="b.csv") == [("walk", 30, 50)]


def test_an_observation_is_not_lent_to_another_animal(save):
    text = boris(("a", "2024-03-15 10:00:00", 0, "rest", 5, 50)).replace("Ewe 1", "")
    recordings = open_recordings([save(plain(60, rate=1), name) for name in ("c.csv", "a.csv")])
    labels = read_label_table(save(text, "boris.csv"), recordings=recordings)
    assert [set(labels.labels_for(next(each.blocks()))) for each in recordings] == [{""}, {"", "rest"}]


@pytest.mark.parametrize("offset", ["60", 60, "0:01:00", "2024-03-15 10:01:00", "2024-03-15T11:01:00+01:00"])
def test_offsets(landed, offset):
    assert landed("start,end,label\n5,50,walk\n", labels_offset=offset) == BOTH[1:]


def test_an_offset_may_be_negative_and_corrects_dates_too(landed):
    text = "start,end,label\n2024-03-15 10:01:05,2024-03-15 10:01:50,rest\n"
    assert landed(text, labels_offset="-0:01:00") == BOTH[:1]
    with pytest.raises(InputError, match="give --labels-offset in seconds"):
        landed(text, labels_offset="2024-03-15 10:00:00")


@pytest.mark.parametrize("offset", ["soon", "1:30", "nan", "inf"])
def test_doubtful_offsets_are_refused(landed, offset):
    with pytest.raises(InputError, match="--labels-offset"):
        landed("start,end,label\n5,50,walk\n", labels_offset=offset)


@pytest.mark.parametrize(
    "text",
    [
        "start,end,label\n2024-03-15 12:00:05,2024-03-15 12:00:50,rest\n",
        "start,end,label\n2024-03-15T12:00:05Z,2024-03-15T12:00:50Z,rest\n",
        "start,end,label\n04:30:05,04:30:50,rest\n",
        boris(("a", "2024-03-15 05:00:00", 0, "rest", 5, 50)),
        boris(("a", "2024-03-15 05:07:13", 0, "rest", 5, 50)),
    ],
)
def test_when_few_land_both_spans_are_given_and_the_advice_works(landed, caplog, text):
    assert landed(text) == []
    (warning,) = (line for line in caplog.messages if "land on the recording" in line)
    assert "The labels run from 2024-03-15T" in warning
    assert "the recording from 2024-03-15T10:00:00Z to 2024-03-15T10:01:59Z" in warning
    flag, value = re.search(r"pass --labels-(\w+) (\S+?)\.?(?: |$)", warning).groups()
    assert landed(text, **{f"labels_{flag}": value}) == BOTH[:1]


def test_tiers_that_overlap_can_be_chosen(landed, caplog):
    text = TABLES["elan"] + f"weather\t\t{ELAN_TIMES[0]}\train\n"
    landed(text)
    assert "Choose a tier with --label" in caplog.text
    assert landed(text, label="Behaviour") == BOTH
    with pytest.raises(InputError, match="no tier 'gait', only behaviour, weather"):
        landed(text, label="gait")


def test_columns_of_tiers_can_be_chosen(landed):
    text = f"{ELAN_HEADINGS}\tgait\tsky\n{ELAN_TIMES[0]}\trest\train\n{ELAN_TIMES[1]}\twalk\tsun\n"
    with pytest.raises(InputError, match=r"gait, sky\. Choose one with --label"):
        landed(text)
    assert landed(text, label="gait") == BOTH


def test_columns_without_headings_can_be_chosen_by_number(landed):
    text = "5,rest,far,50\n65,walk,near,110\n"
    with pytest.raises(InputError, match="--columns start=N,end=N and --label N"):
        landed(text)
    assert landed(text, columns="start=1,end=4", label="2") == BOTH


@pytest.mark.parametrize("bursts", [4, 30])
@pytest.mark.parametrize("out_s", [0, -3, 1.5])
def test_an_annotation_covers_its_own_burst(landed, bursts, out_s):
    times = START + (600 * np.arange(bursts)[:, None] + np.arange(20) / 10).ravel()
    recording = table("time,ax,ay,az", "{t:%Y-%m-%dT%H:%M:%S.%f},{x},{y},{z}", times=times)
    notes = "".join(f"{spell(START + t + out_s)},{label}\n" for t, label in ((0, "rest"), (1200, "fly")))
    assert landed("timestamp,behaviour\n" + notes, recording) == [("rest", 0, 2), ("fly", 1200, 1202)]


def test_a_diary_of_changes_outlasts_a_dropout(landed):
    times = START + np.append(np.arange(300), np.arange(310, 600))
    recording = table("time,ax,ay,az", "{t:%Y-%m-%dT%H:%M:%S},{x},{y},{z}", times=times)
    assert landed("time,label\n5,rest\n500,end\n", recording) == [("rest", 5, 500)]


def test_a_column_of_labels_has_one_spelling_of_each(save):
    rows = plain(6).splitlines()
    spelled = ["label", "Fast walk", "fast walk", "fast  walk", "fast walk", "rest", "rest."]
    whole = read_path(save("".join(f"{row},{label}\n" for row, label in zip(rows, spelled, strict=True))))
    assert whole.text("label") == ["fast walk"] * 4 + ["rest", "rest."]
    assert "is read as 'fast walk'" in whole.warnings
    assert "'rest' and 'rest.' count as two" in whole.warnings


@pytest.mark.parametrize("layout", ["elan", "elan in milliseconds", "boris binary", "boris events"])
def test_inspect_knows_a_label_table(save, layout):
    (recording,) = open_recordings([save(TABLES[layout], "labels.txt")])
    assert inspect_file(recording)["bouts"] == {
        name: {"count": 1, "seconds": 45} for name in ("rest", "walk")
    }


def test_seconds_for_an_animal_of_several_files_count_from_the_file_that_is_named(save, caplog):
    paths = [
        save(plain(60, rate=1, start=START + 86400 * day), f"ewe/{name}.csv") for day, name in enumerate("ab")
    ]
    recordings = open_recordings(paths, ReadOptions(tag_from="folder"))
    for tag, expected in (("ewe", [45, 0]), ("b", [0, 45])):
        labels = read_label_table(save(f"tag,start,end,label\n{tag},5,50,rest\n", "diary.csv"))
        assert [sum(labels.labels_for(next(each.blocks())) == "rest") for each in recordings] == expected
    assert caplog.text.count("give the file's name, such as 'b'") == 1
