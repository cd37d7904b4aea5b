import contextlib
import csv
import errno
import os
import random
import shutil
import sqlite3

import numpy as np
import pyarrow.parquet
import pytest

from benchmarks.faults import cut_power
from benchmarks.station_rig import NOON, RATE, Bench, compact_message, packets, stored, wander
from rtclassify.errors import InputError
from rtclassify.recordings.formats import journal
from rtclassify.recordings.formats.journal_reader import read_journal
from rtclassify.station.storage import store
from rtclassify.station.storage.export import export, parse_bound
from rtclassify.station.storage.history import open_history
from rtclassify.station.storage.quota import size_of
from tests.station.helpers import decided, edited_model, expected

SAMPLES = wander(200)
MESSAGES = [
    message
    for pair in zip(packets("a", SAMPLES), packets("=b", wander(200, 1)), strict=True)
    for message in pair
]
SETTINGS = {"alerts": {"states": {"run": 5}, "hold_s": 2, "off": ["silent"]}}


def run(state, messages, *, stop=True, **settings):
    with Bench(state_dir=state, **SETTINGS, **settings) as bench:
        bench.send(messages, every_s=0.05)
        if stop:
            bench.stop()
    return bench


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    state = tmp_path_factory.mktemp("unbroken")
    run(state, MESSAGES)
    assert all(stored(state).values())
    return state


@pytest.mark.parametrize("seed", range(4))
def test_after_any_crashes_the_store_is_as_if_there_were_none(tmp_path, unbroken, seed, monkeypatch):
    monkeypatch.setattr(store, "FRESH_COMMITS", 3)
    monkeypatch.setattr(store, "CHUNK_ROWS", 7)
    chance, sent = random.Random(seed), 0
    while sent < len(MESSAGES):
        sent += chance.randrange(160)
        run(tmp_path, MESSAGES[:sent], stop=chance.random() < 0.2)
        cut_power(tmp_path, chance)
    run(tmp_path, MESSAGES)
    assert stored(tmp_path) == stored(unbroken)


def test_recovery_replays_with_the_model_of_the_time(tmp_path):
    def history(state, crash):
        path = edited_model(tmp_path / "model.json")
        with Bench(model=path, state_dir=state) as bench:
            bench.send(MESSAGES[:100])
            edited_model(path, name="second")
            bench.reload()
            bench.send(MESSAGES[100:200])
            if not crash:
                bench.stop()
        for file in state.glob("station.db*") if crash else ():
            file.unlink()
        with Bench(model=edited_model(path, name="third"), state_dir=state) as bench:
            bench.send(MESSAGES[200:])
            bench.stop()
        return stored(state)

    calm = history(tmp_path / "calm", crash=False)
    assert history(tmp_path / "crashed", crash=True) == calm
    assert len(calm["decisions"]) == 2 * 3


def test_a_torn_tail_is_cut_and_reported(tmp_path, caplog):
    run(tmp_path, MESSAGES[:50])
    (segment,) = journal.find_segments(tmp_path)
    whole = segment.read_bytes()
    segment.write_bytes(whole + journal.frame_record(b"half a record")[:-3])
    run(tmp_path, [])
    assert segment.read_bytes() == whole
    assert "cut a torn tail of 22 bytes" in caplog.text


def test_old_damage_costs_only_the_record_that_it_hits(tmp_path, unbroken):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    (segment,) = journal.find_segments(tmp_path)
    with segment.open("r+b") as file:
        file.seek(50_000)
        file.write(b"rot")
    run(tmp_path, [])
    assert len(list(read_journal(tmp_path))) == len(MESSAGES) - 1


@pytest.mark.parametrize("damage", ["header", "middle", "emptied", "cut short"])
def test_a_damaged_database_is_set_aside_and_rebuilt(tmp_path, unbroken, damage):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    data, noise = (tmp_path / "station.db").read_bytes(), random.Random(0).randbytes(40_000)
    damaged = {
        "header": noise[:100] + data[100:],
        "middle": data[:20_000] + noise + data[60_000:],
        "emptied": b"",
        "cut short": data[: len(data) // 2],
    }[damage]
    (tmp_path / "station.db").write_bytes(damaged)
    assert not run(tmp_path, []).messages
    assert stored(tmp_path) == stored(unbroken)
    assert not damaged or (tmp_path / "damaged-station.db").read_bytes() == damaged


def test_two_stations_cannot_share_a_directory(tmp_path):
    with Bench(state_dir=tmp_path), pytest.raises(InputError, match="in use by another station"):
        run(tmp_path, [])


def test_the_quota_drops_the_oldest_raw_data_and_the_rest_still_rebuilds(tmp_path):
    minutes = [compact_message("a", SAMPLES[: 60 * RATE], NOON + 60 * minute) for minute in range(500)]
    with Bench(state_dir=tmp_path, limits={"disk_mb": 5}) as bench:
        for message in minutes:
            bench.send([message], every_s=60)
            assert size_of(tmp_path) < 5e6
        bench.stop()
    kept = [block.t for block in read_journal(tmp_path)]
    assert kept == [NOON + 60 * minute for minute in range(500 - len(kept), 500)] and 50 < len(kept) < 400
    with open_history(tmp_path) as history:
        assert sum(len(part.rows) for part in history.decisions()) == len(decided(bench.messages))
    (tmp_path / "station.db").write_bytes(b"damaged" * 1000)
    run(tmp_path, [])
    with open_history(tmp_path) as history:
        assert next(history.decisions()).rows["time"][0] == pytest.approx(kept[0], abs=2)


def test_raw_data_expire(tmp_path):
    run(tmp_path, MESSAGES, limits={"disk_mb": 5})
    *old, newest = journal.find_segments(tmp_path)
    for segment in old:
        os.utime(segment, (0, 0))
    run(tmp_path, [], limits={"keep_days": 30})
    assert old and journal.find_segments(tmp_path) == [newest]


def test_on_a_full_disk_it_classifies_on_says_so_and_recovers(tmp_path, unbroken, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("rtclassify.station.storage.journal.RETRY_S", 0)
    with Bench(state_dir=tmp_path, **SETTINGS) as bench:
        bench.send(MESSAGES[:100])
        bench.commit()
        database = bench.station.archive.store._connection
        database.execute("PRAGMA max_page_count = 1")
        with monkeypatch.context() as full:
            full.setattr("rtclassify.service.segments.os.write", no_space)
            bench.send(MESSAGES[100:300], every_s=0.05)
            bench.commit()
            problems = " ".join(bench.view.station().problems)
        database.execute("PRAGMA max_page_count = 1000000")
        bench.commit()
        bench.send(MESSAGES[300:])
        assert not bench.view.station().problems
    assert "Raw data are not being stored" in problems and "disk is full" in problems
    assert decided(bench.messages, "a") == expected(SAMPLES)
    assert bench.counters.values["events_not_journaled"] == 200
    run(tmp_path, [])
    assert stored(tmp_path) == stored(unbroken)


def test_a_slow_reader_sees_one_moment_and_does_not_make_the_log_grow(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "FRESH_COMMITS", 2)
    with Bench(state_dir=tmp_path) as bench, open_history(tmp_path) as history:
        for first in range(0, 400, 4):
            bench.send(MESSAGES[first : first + 4])
            bench.commit()
            if first == 200:
                count, parts = len(decided(bench.messages)), history.decisions()
                read = len(next(parts).rows)
        database = bench.station.archive.store._connection
        assert database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone() == (0, 0, 0)
        assert database.execute("PRAGMA synchronous").fetchone() == (2,)
        assert read + sum(len(part.rows) for part in parts) == count


def test_the_journal_is_a_recording(unbroken):
    blocks = [block for block in read_journal(unbroken) if block.tag == "a"]
    np.testing.assert_array_equal(np.concatenate([block.samples for block in blocks]), SAMPLES)


def exported(state, path, table="decisions", tags=(), start=-np.inf, end=np.inf):
    export(state, path, table, list(tags), start, end)
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pylist()
    with path.open() as file:
        return list(csv.DictReader(file))


def test_export_gives_the_decisions_by_tag_and_time(tmp_path, unbroken):
    start = parse_bound("--start", "2025-12-21 13:00:10", 0, "Europe/Oslo")
    rows = exported(unbroken, tmp_path / "a.csv", tags=["a"], start=start, end=NOON + 20)
    assert list(rows[0]) == [
        "tag",
        "time",
        "state",
        "p_rest",
        "p_walk",
        "p_run",
        "model",
        "clock_set",
        "backfilled",
    ]
    found = [(row["time"], row["state"], [float(row[key]) for key in row if key[:2] == "p_"]) for row in rows]
    assert found == [each for each in expected(SAMPLES) if "12:00:10" <= each[0][11:] < "12:00:20"]
    assert {row["tag"] for row in exported(unbroken, tmp_path / "all.csv")} == {"a", "'=b"}
    assert len(exported(unbroken, tmp_path / "all.parquet")) == 2 * len(expected(SAMPLES))


def test_exported_bouts_cover_every_decision(tmp_path, unbroken):
    bouts = exported(unbroken, tmp_path / "bouts.parquet", "bouts", ["a"])
    assert sum((bout["end"] - bout["start"]).total_seconds() for bout in bouts) == len(expected(SAMPLES))
    assert exported(unbroken, tmp_path / "alerts.csv", "alerts")[0]["kind"] == "state:run"


@pytest.mark.parametrize("table", ["decisions", "dives"])
def test_an_empty_export_has_its_header(tmp_path, unbroken, table):
    assert exported(unbroken, tmp_path / "out.csv", table, end=0) == []
    assert (tmp_path / "out.csv").read_text().startswith("tag,")


def test_export_explains_mistakes(tmp_path, unbroken):
    with pytest.raises(InputError, match=r"No tag 'c'.*=b, a"):
        exported(unbroken, tmp_path / "out.csv", tags=["c"])
    with pytest.raises(InputError, match=r"holds no station\.db"):
        exported(tmp_path, tmp_path / "out.csv")
    with pytest.raises(InputError, match="also an input"):
        exported(unbroken, unbroken / "station.db")
    with pytest.raises(InputError, match="Write it like 2026-05-01"):
        parse_bound("--start", "yesterday", 0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["station.db", "journal"])
def test_a_later_format_is_refused_and_left_alone(tmp_path, unbroken, name):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    if name == "journal":
        (path,) = journal.find_segments(tmp_path)
        path.write_bytes(path.read_bytes().replace(journal.HEADER, journal.MAGIC + b"\x03\x00"))
    else:
        with contextlib.closing(sqlite3.connect(path := tmp_path / name)) as database:
            database.execute("PRAGMA user_version = 3")
    before = path.read_bytes()
    with pytest.raises(InputError, match="Upgrade rtclassify"):
        run(tmp_path, [])
    assert path.read_bytes() == before


def test_damage_that_opening_misses_is_mended_too(tmp_path, unbroken, monkeypatch):
    shutil.copytree(unbroken, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr("rtclassify.station.storage.opening.CHECKED_BYTES", 0)
    with contextlib.closing(sqlite3.connect(tmp_path / "station.db")) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_schema WHERE name = 'tags'").fetchone()
    with (tmp_path / "station.db").open("r+b") as file:
        file.seek((page - 1) * store.PAGE_BYTES)
        file.write(b"rot" * 100)
    run(tmp_path, [])
    assert (tmp_path / "damaged-station.db").exists() and stored(tmp_path) == stored(unbroken)


def test_a_journal_without_its_head_is_replayed_with_the_present_settings(tmp_path, unbroken):
    shutil.copytree(unbroken / "journal", tmp_path / "journal")
    with journal.find_segments(tmp_path)[0].open("r+b") as file:
        file.write(bytes(100))
    run(tmp_path, [])
    assert stored(tmp_path) == stored(unbroken)
