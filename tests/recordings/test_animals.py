"""Which animal a file is of, and which rows are one series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtclassify.errors import InputError
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from rtclassify.recordings.times import series
from tests.recordings.helpers import START, Whole, assert_movement, plain, table

ROW = "{t:%Y-%m-%dT%H:%M:%S.%f},{x},{y},{z}"


@pytest.mark.parametrize(
    ("pattern", "tag"),
    [
        ("folder", "2024"),
        ("file", "cow_7-walk"),
        ("{tag}-*", "cow_7"),
        ("{tag}_*.csv", "cow"),
        ("*_{tag}-{label}", "7"),
        ("{tag}/*/*", "farm"),
        (r"(cow_\d+)", "cow_7"),
    ],
)
def test_tags_from_names(save, pattern, tag):
    path = save(table("time,ax,ay,az,tag", ROW + ",own"), "farm/2024/cow_7-walk.csv")
    (recording,) = open_recordings([path], ReadOptions(tag_from=pattern, label_from="*-{label}"))
    (block,) = recording.blocks()
    assert (block.tag, set(block.text["label"])) == (tag, {"walk"})


@pytest.mark.parametrize(
    ("pattern", "message"), [("dog_{tag}", "does not match"), ("cow*", "Give folder"), ("(", "Give folder")]
)
def test_unusable_patterns_are_refused(save, pattern, message):
    with pytest.raises(InputError, match=message):
        open_recordings([save(plain(), "cow_7.csv")], ReadOptions(tag_from=pattern))


def test_a_file_of_two_animals_is_not_merged(read):
    text = table("time,ax,ay,az,tag", ROW + ",a") + table("", ROW + ",b", start=START + 5)
    with pytest.raises(InputError, match="--columns tag=-"):
        read(text, tag_from="file")
    assert len(read(text, tag_from="file", columns="tag=-").times) == 100


def cut(save, text, rows, names):
    head, *lines = text.splitlines(keepends=True)
    paths = [save(head + "".join(lines[k * rows : (k + 1) * rows]), name) for k, name in enumerate(names)]
    return paths[0].parent


def whole(folder, **options):
    (recording,) = open_recordings([folder], ReadOptions(tag_from="{tag}_*", **options))
    notes = Notes(recording.name, quiet=True)
    return Whole(list(recording.blocks(notes)), notes)


def test_parts_join_in_the_order_of_their_numbers(save):
    joined = whole(cut(save, plain(150), 50, ["w_9.csv", "w_10.csv", "w_11.csv"]))
    assert_movement(joined, 150)
    assert {(block.tag, block.series, block.origin) for block in joined.blocks} == {("w", 0, START)}


def test_parts_without_times_are_put_end_to_end(save):
    folder = cut(save, table("ax,ay,az", "{x},{y},{z}", 100), 50, ["w_0.csv", "w_1.csv"])
    joined = whole(folder, rate=10)
    assert_movement(joined, 100, start=0)
    assert "end to end" in joined.warnings


def test_parts_are_trimmed_as_one(save):
    assert whole(cut(save, plain(100), 50, ["w_0.csv", "w_1.csv"]), start="7").times[0] == START + 7


def test_a_part_that_goes_over_the_same_time_is_a_series_of_its_own(save):
    save(plain(300), "w_0.csv")
    assert [block.series for block in whole(save(plain(300), "w_1.csv").parent).blocks] == [0, 1]


def test_a_missing_part_is_not_joined_over(save):
    folder = cut(save, plain(100), 50, ["w_0.csv", "w_2.csv"])
    assert [each.tag for each in open_recordings([folder], ReadOptions(tag_from="{tag}_*"))] == ["w", "w"]


def test_a_bad_row_is_named_with_its_own_part(save):
    folder = cut(save, plain(100), 50, ["w_0.csv", "w_1.csv"])
    (folder / "w_1.csv").write_text((folder / "w_1.csv").read_text().replace("07.000000", "07.0x"))
    assert "w_1.csv: 1 bad row:\n  line 22" in whole(folder).warnings


@pytest.mark.parametrize(
    ("days", "numbers"), [((3, 1, 2), [0, 1, 1]), ((1, 3, 5, 2, 4), [0, 0, 0, 1, 1]), ((1, 2, 1), [0, 0, 0])]
)
def test_days_out_of_order_are_series_of_their_own(read, days, numbers):
    times = np.concatenate([START + 86400 * day + np.arange(100) / 10 for day in days])
    assert [block.series for block in read(table("time,ax,ay,az", ROW, times=times)).blocks] == numbers


@given(st.lists(st.integers(0, 5), min_size=1, max_size=8), st.integers(1, 50))
def test_a_series_begins_where_time_goes_back_to_somewhere_new(hours, chunk):
    times = np.concatenate([3600.0 * hour + np.arange(20) for hour in hours])
    seen, found = series.SeenTime(), []
    for first in range(0, len(times), chunk):
        found += [first + row for row in seen.add(times[first : first + chunk], 1.0)]
    assert found == [
        20 * k for k in range(1, len(hours)) if hours[k] < hours[k - 1] and hours[k] not in hours[:k]
    ]


def test_what_is_remembered_of_bursts_is_bounded(monkeypatch):
    monkeypatch.setattr(series, "MAX_STRETCHES", 10)
    seen = series.SeenTime()
    for burst in range(100):
        assert not seen.add(1000.0 + 100 * burst + np.arange(10), 1.0)
    assert len(seen._starts) <= 10
    assert not seen.add(1200.0 + np.arange(10), 1.0)
    assert seen.add(np.arange(10.0), 1.0) == [0]


@pytest.mark.parametrize(("rate", "warned"), [(25, True), (10.2, False)])
def test_a_rate_at_odds_with_the_stamps(read, rate, warned):
    assert ("its stamps show 10 Hz" in read(plain(), rate=rate).warnings) == warned
