"""Label tables as people head them and fill them in."""

import re

import pytest

from rtclassify.errors import InputError
from tests.recordings.helpers import START, assert_movement, plain, spell, table

BOTH = [("rest", 5, 50), ("walk", 65, 110)]
BORIS = "Observation id,Observation date,Observation type,Subject,Behavior,Start (s),Stop (s)"


class Time(int):
    def __format__(self, form):
        """Seconds, `:25` a second, a fraction of the `:day`, or a pattern, with `+` for 2 h east."""
        if form == "day":
            return f"{(36_000 + self) / 86_400:.9f}"
        if form.isdecimal():
            return str(self * int(form))
        return spell(START + self + 7200 * form.startswith("+"), form.lstrip("+")) if form else str(int(self))


def sheet(headings, row):
    rows = [row.format(label=label, a=Time(a), b=Time(b)) for label, a, b in BOTH]
    return "\n".join([headings, *rows] if headings else rows) + "\n"


def ticks(yes, no):
    marks = [[yes if a <= t < b else no for _, a, b in BOTH] for t in range(120)]
    return "time,rest,walk,run\n" + "".join(f"{t},{','.join(own)},{no}\n" for t, own in enumerate(marks))


SHEETS = {
    "German": sheet("Datum;Startzeit;Endzeit;Verhalten", "{a:%d.%m.%Y;%T};{b:%T};{label}"),
    "French": sheet("Date;Heure début;Heure fin;Comportement", "{a:%d/%m/%Y;%T};{b:%T};{label}"),
    "longer headings": sheet("behaviour,behaviour_start,behaviour_end", "{label},{a},{b}"),
    "local beside UTC": sheet(
        "Start local,End local,Start UTC,End UTC,label", "{a:+%F %T},{b:+%F %T},{a:%F %T},{b:%F %T},{label}"
    ),
    "a zone's letters": sheet("start,end,label", "{a:+%F %T} CEST,{b:+%F %T} CEST,{label}"),
    "one date for the day": "Date,Start,End,Behaviour\n15/03/2024,10:00:05,10:00:50,rest\n"
    ",10:01:05,10:01:50,walk\n",
    "minutes and seconds": sheet("Start (mm:ss),End (mm:ss),label", "{a:%M:%S},{b:%M:%S},{label}"),
    "minutes taken for hours": sheet("Start (mm:ss),End (mm:ss),label", "{a:%M:%S}:00,{b:%M:%S}:00,{label}"),
    "fractions of a day": sheet("Start,End,label", "{a:day},{b:day},{label}"),
    "rows that start and stop": sheet("time,action,event", "{a},{label},start\n{b},{label},end"),
    "The Observer": sheet(
        "Date_Time_Absolute_dmy_hmsf;Time_Relative_sf;Subject;Behavior;Event_Type",
        "{a:%d-%m-%Y %T}.000;{a};ewe1;{label};State start\n{b:%d-%m-%Y %T}.000;{b};ewe1;{label};State stop",
    ),
    "ticked with x": ticks("x", ""),
    "ticked with TRUE": ticks("TRUE", "FALSE"),
    "animals under any heading": sheet("who,start,end,what", "ewe1,{a},{b},{label}\newe2,{b},120,run"),
    "files": sheet("file,start,end,label", "ewe1.csv,{a},{b},{label}\newe2.csv,{b},120,run"),
    "one animal of another name": sheet("Sheep,start,end,label", "Dolly,{a},{b},{label}"),
    "videos with their starts": "video,Video start,start,end,label\na.mp4,2024-03-15 10:00:00,5,50,rest\n"
    "b.mp4,2024-03-15 10:01:00,5,50,walk\n",
    "ELAN with its files": sheet(
        "Begin Time - ss.msec\tEnd Time - ss.msec\tEthogram\tFile\tFile Path",
        "{a}.0\t{b}.0\t{label}\tewe1.eaf\tC:/a/ewe1.eaf\n{b}.0\t120.0\trun\tewe2.eaf\tC:/a/ewe2.eaf",
    ),
    "ELAN with its files, unheaded": sheet(
        "", "acts\t\t{a}.0\t{b}.0\t{label}\tewe1.eaf\nacts\t\t{b}.0\t120.0\trun\tewe2.eaf"
    ),
    "ELAN without tiers": sheet("", "{a:00:%M:%S}.000\t{a}.0\t{b:00:%M:%S}.000\t{b}.0\t{label}"),
    "ELAN with an annotator": sheet("", "acts\tewe1\tAB\t{a:00:%M:%S}.000\t{b:00:%M:%S}.000\t{label}"),
    "BORIS, live by the clock": f"{BORIS}\no,2024-03-15 10:00:00,Live observation,ewe1,rest,36005,36050\n"
    "o,2024-03-15 10:00:00,Live observation,ewe1,walk,36065,36110\n",
    "BORIS, live from zero": sheet(BORIS, "o,2024-03-15 10:00:00,Live observation,ewe1,{label},{a},{b}"),
    "BORIS, coded that afternoon": sheet(BORIS, "o,2024-03-15 16:40:11,Media,ewe1,{label},{a},{b}"),
    "BORIS, with a doubtful date": sheet(BORIS, "o,4/3/2024 16:40,Media,ewe1,{label},{a},{b}"),
}


@pytest.mark.parametrize("layout", SHEETS)
def test_sheets(landed, layout):
    assert landed(SHEETS[layout]) == BOTH


@pytest.mark.parametrize(
    "text",
    [
        sheet("Start,End,label", "{a:%M:%S},{b:%M:%S},{label}"),
        sheet("Start (video),End (video),label", "{a:%M:%S}.0,{b:%M:%S}.0,{label}"),
        sheet("start_frame,end_frame,label", "{a:25},{b:25},{label}"),
    ],
)
def test_doubtful_times_are_refused_with_a_flag_that_works(landed, text):
    with pytest.raises(InputError) as refusal:
        landed(text)
    assert landed(text, columns=re.search("--columns '(.*?)'", str(refusal.value))[1]) == BOTH


def test_milliseconds_without_a_unit_are_pointed_out(landed, caplog):
    assert not landed(sheet("start,end,label", "{a:1000},{b:1000},{label}"))
    headings = ",".join(re.search("head their columns '(.*?)' and '(.*?)'", caplog.text).groups())
    assert landed(sheet(f"{headings},label", "{a:1000},{b:1000},{label}")) == BOTH


def test_a_decimal_mark_for_the_labels_leaves_the_recording_whole(landed, read):
    text = sheet("", "acts\t\t{a},000\t{b},000\t{label}")
    with pytest.raises(InputError, match="Pass --decimal ','"):
        landed(text)
    assert landed(text, decimal=",") == BOTH
    assert_movement(read(plain(), decimal=","))


def test_numbered_animals_are_not_mixed(landed, caplog):
    text = sheet("Sheep ID,start,end,label", "7,{a},{b},{label}\n8,{b},120,run")
    assert not landed(text)
    assert "no recording is called 7, 8" in caplog.text
    assert landed(text, name="7.csv") == BOTH


def test_a_column_may_name_the_tag_within_a_recording(landed):
    recording = table("time,ax,ay,az,tag", "{unix},{x},{y},{z},G1", 120, rate=1)
    assert landed(sheet("who,start,end,label", "G1,{a},{b},{label}\nG2,{b},120,run"), recording) == BOTH


def test_a_label_is_no_animal_for_naming_the_file(landed):
    assert landed(sheet("start,end,what", "{a},{b},{label}"), name="walk.csv") == BOTH


def test_videos_that_each_count_from_zero_are_not_piled_up(landed):
    with pytest.raises(InputError, match="several observations"):
        landed("video,start,end,label\na.mp4,5,50,rest\nb.mp4,5,50,walk\n")


def test_behaviours_may_be_numbered(landed):
    assert landed("acts\t\t5.0\t50.0\t45.0\t1\nacts\t\t65.0\t110.0\t45.0\t2\n") == [
        ("1", 5, 50),
        ("2", 65, 110),
    ]


def test_a_behaviour_first_ticked_far_down_is_found(landed):
    rows = (f"{t / 10},{'1' * (t < 300)},{'1' * (300 <= t < 600)},{'1' * (t >= 600)}\n" for t in range(1200))
    assert landed("time,rest,walk,run\n" + "".join(rows)) == [
        ("rest", 0, 30),
        ("walk", 30, 60),
        ("run", 60, 120),
    ]


@pytest.mark.parametrize(
    ("name", "text", "remedy"),
    [
        ("a.eaf", '<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT FORMAT="3.0">\n', "Tab-delimited"),
        ("a.boris", '{"observations": {}}', "export its events"),
        ("a.txt", sheet("", "acts\t\t{a:00:%M:%S}:12\t{b:00:%M:%S}:12\t{label}"), "hh:mm:ss.ms"),
        ("a.csv", sheet("start,end,label", "{a:%F %T} IST,{b:%F %T} IST,{label}"), "Times should look like"),
    ],
)
def test_what_is_not_read_is_refused_by_name(landed, save, name, text, remedy):
    with pytest.raises(InputError, match=remedy):
        landed(save(text, name))
