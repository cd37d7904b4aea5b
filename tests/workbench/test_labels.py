"""Labels go to a table that `fit` reads, and none that was saved is ever lost."""

import itertools
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.station_rig import NOON, Command, wait_until
from rtclassify.errors import InputError
from rtclassify.recordings.labels.label_table import read_label_table
from rtclassify.recordings.labels.sheet import Span
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from rtclassify.report.traces.track import Track
from rtclassify.workbench.files import choose_files
from rtclassify.workbench.label_book import LabelBook
from tests.workbench.helpers import Client, Refused, rows_in, viewing, write_recording

TABLE = Path("ewe-labels.csv")
BORIS = (
    "Observation id,Subject,Behavior,Behavior type,Start (s),Stop (s)\n"
    "obs,No focal subject,walk,STATE,2.0,8.5\nobs,No focal subject,run,STATE,20.0,26.0\n"
)


def label(client, start, end, name, tag="ewe"):
    return client.post("edit", add=[[tag, NOON + start, NOON + end, name]])


def labels_of_rows(recording, table, **reading):
    """As `fit --labels` sees them."""
    options = ReadOptions(**reading)
    read = read_label_table(table, options)
    return np.concatenate(
        [read.labels_for(block) for block in open_recordings([recording], options)[0].blocks()]
    )


@given(
    st.lists(st.tuples(st.integers(0, 19), st.integers(1, 8), st.sampled_from(["a", "b", ""])), max_size=8)
)
def test_edits_paint_over_each_other_and_undo_exactly(tmp_path_factory, strokes):
    path, tracks = tmp_path_factory.mktemp("book") / "labels.csv", {"t": Track("t", False, 100.25)}
    book, painted, history = LabelBook(path, tracks), [""] * 30, []
    for start, length, name in strokes:
        history.append((book.spans, book.edit([], [Span("t", 101.0 + start, 101.0 + start + length, name)])))
        painted[start : start + length] = [name] * length
    reopened = LabelBook(path, tracks).spans
    seconds = [[span.label for span in reopened if span.start <= 101.5 + k < span.end] for k in range(30)]
    assert seconds == [[name] if name else [] for name in painted]
    for before, change in reversed(history):
        book.edit(change.added, change.removed, exact=True)
        assert book.spans == before


@pytest.mark.parametrize("start", [NOON, 500.0], ids=["dated", "seconds"])
def test_labels_land_on_the_same_rows_for_fit(ewe, start):
    write_recording(ewe, start)
    names = ["=1+1", 'a "b", c; é 休息', "<img src=x>"]
    with viewing(ewe, start="10") as client:
        first = client.get("status")["tracks"][0]["origin"]
        for k, name in enumerate(names):
            client.post("edit", add=[["ewe", first + 600 + k, first + 601 + k, "late"]])
            client.post("edit", add=[["ewe", first + 20 + 10 * k, first + 22 + 10 * k, name]])
    rows = labels_of_rows(ewe, TABLE)
    for k, name in enumerate(names):
        assert np.flatnonzero(rows == name).tolist() == list(range(500 + 250 * k, 550 + 250 * k))
    assert ",'=1+1\n" in TABLE.read_text(encoding="utf-8")


def test_names_are_checked_and_can_be_mended(ewe):
    with viewing(ewe) as client:
        for name in ("NA", " ", "x" * 61):
            with pytest.raises(Refused, match="A name needs"):
                label(client, 0, 5, name)
        for k, name in enumerate(["Walk", "wlak", " walk "]):
            label(client, 10 * k, 10 * k + 5, name)
        assert [row[3] for row in rows_in(TABLE)] == ["Walk", "wlak", "Walk"]
        with pytest.raises(Refused, match="still has labels"):
            client.post("name_behaviour", old="wlak", new="")
        client.post("name_behaviour", new="dig")
        client.post("name_behaviour", old="wlak", new="walk")
        assert {row[3] for row in rows_in(TABLE)} == {"Walk"}
    with viewing(ewe) as client:
        assert [own["name"] for own in client.get("status")["behaviours"]] == ["Walk", "dig"]


def test_two_workbenches_on_one_table_keep_each_others_labels(ewe):
    TABLE.write_text("tag,start,end,label\nram,1,2,graze\newe,100,105,\n")
    with viewing(ewe) as one, viewing(ewe) as other:
        made = label(one, 0, 10, "rest")
        label(other, 5, 15, "walk")
        with pytest.raises(Refused, match="since been changed"):
            one.post("edit", remove=made["added"], add=made["removed"], exact=True)
        label(one, 30, 35, "run")
    assert rows_in(TABLE) == [
        ("ewe", 0, 5, "rest"),
        ("ewe", 5, 15, "walk"),
        ("ewe", 30, 35, "run"),
        ("ewe", 100, 105, ""),
        ("ram", 1, 2, "graze"),
    ]


def test_a_table_saved_by_a_spreadsheet_meanwhile_is_not_written_over(ewe):
    with viewing(ewe) as client:
        label(client, 0, 10, "rest")
        TABLE.write_text(resaved := "tag;start;end;label;note\newe;0;10;rest;sure\n")
        with pytest.raises(Refused, match="again with --labels ewe-labels"):
            label(client, 20, 30, "walk")
    with viewing(ewe, labels=TABLE) as client:
        label(client, 20, 30, "walk")
    assert TABLE.read_text() == resaved
    assert [row[1:] for row in rows_in(Path("ewe-labels-edited.csv"))] == [(0, 10, "rest"), (20, 30, "walk")]


def test_an_imported_table_is_shown_moved_and_left_as_it_is(ewe):
    Path("boris.csv").write_text(BORIS)
    with viewing(ewe, labels=Path("boris.csv")) as client:
        assert client.get("labels", tag="ewe")[0] == ["ewe", NOON + 2, NOON + 8.5, "walk"]
        assert not Path("boris-edited.csv").exists()
        label(client, 55, 60, "rest")
        client.post("shift", tag="ewe", time=NOON + 10)
    with viewing(ewe, labels=Path("boris.csv")) as client:
        client.post("shift", tag="ewe", time=NOON + 32)
    assert Path("boris.csv").read_text() == BORIS
    moved = [row[1:] for row in rows_in(Path("boris-edited.csv"))]
    assert moved == [(34, 40.5, "walk"), (52, 55, "run"), (55, 60, "rest")]


def test_a_column_of_labels_is_shown_only_when_asked_for(ewe):
    rows = ewe.read_text().splitlines()
    ewe.write_text(
        "\n".join([f"{rows[0]},label", *(f"{row},{'ab'[k // 50]}" for k, row in enumerate(rows[1:101]))])
    )
    with viewing(ewe) as plain, viewing(ewe, label="label") as asked:
        assert plain.get("labels", tag="ewe") == []
        assert asked.get("labels", tag="ewe") == [
            ["ewe", NOON, NOON + 2, "a"],
            ["ewe", NOON + 2, NOON + 4, "b"],
        ]


def test_no_file_is_written_over_unless_it_was_named(ewe):
    Path("ewe-model.json").touch()
    assert choose_files([ewe]).model == Path("ewe-model-2.json")
    assert choose_files([ewe], labels=ewe).labels != ewe
    with pytest.raises(InputError, match="There is no typo"):
        choose_files([ewe], labels=Path("typo.xlsx"))


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_a_full_disk_and_a_kill_lose_no_saved_label(ewe, tmp_path):
    with Command(tmp_path, "view", ewe, "--http", 0) as view:
        client, saved = Client(view.wait_for(r"The page is at (\S+)")[1]).wait_until_read(), []
        for second in range(30):
            saved += label(client, second, second + 1, "rest")["added"]
        room = view.usage.rlimit(psutil.RLIMIT_FSIZE)
        view.usage.rlimit(psutil.RLIMIT_FSIZE, (TABLE.stat().st_size // 2, room[1]))
        with pytest.raises(Refused, match="Earlier labels are safe"):
            label(client, 30, 31, "rest")
        assert len(rows_in(TABLE)) == len(client.get("labels", tag="ewe")) == 30
        view.usage.rlimit(psutil.RLIMIT_FSIZE, room)

        def label_until_killed():
            for second in itertools.count(30):
                try:
                    saved.extend(label(client, second, second + 1, "rest")["added"])
                except Exception:
                    return

        (labeller := threading.Thread(target=label_until_killed)).start()
        wait_until(lambda: len(saved) > 40 or not labeller.is_alive())
        view.kill()
        labeller.join()
    assert len(saved) > 40
    assert {start - NOON for _, start, _, _ in saved} <= {row[1] for row in rows_in(TABLE)}
