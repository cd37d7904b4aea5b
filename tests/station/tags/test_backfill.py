"""Store-and-forward tags: out of range for ten minutes, back live, and then uploading what they stored."""

import contextlib
import csv
import random
import sqlite3
import tracemalloc

import msgpack
import msgspec
import numpy as np
import pytest

from benchmarks.station_rig import NOON, RATE, Bench, simulate, stored, wander
from rtclassify.recordings.formats.journal_reader import read_journal
from rtclassify.station.clocks import holes
from rtclassify.station.ledger import Ledger
from rtclassify.station.storage import store
from rtclassify.station.storage.export import export, stored_bouts
from rtclassify.station.storage.history import open_history
from rtclassify.station.storage.status import UNOBSERVED
from tests.station.helpers import decided, expected

SAMPLES = wander(1500)
LEAVES, RETURNS, END = 60, 660, 760
LAG = 6


def message(first, seconds=1, kind="stamps", samples=SAMPLES, boot=1, origin=0):
    """Written from docs/protocol.md alone."""
    seq = (first - origin) * RATE
    clock = {
        "stamps": {"t": NOON + first},
        "times": {"times": (NOON + first + np.arange(seconds * RATE) / RATE).tolist()},
        "counter": {"boot": boot, "seq": seq},
        "counter alone": {"seq": seq},
        "wrapping counter": {"boot": boot, "seq": (seq + 2**16 - 30 * RATE) % 2**16},
    }[kind]
    rows = samples[first * RATE : (first + seconds) * RATE].tolist()
    return msgpack.packb({"tag": "a", "rate": RATE, "samples": rows} | clock)


def live(bench, seconds, between=(), **how):
    """Each second is sent as it ends, and then as many of `between` as keeps them evenly spread."""
    for place, second in enumerate(seconds):
        bench.advance(max(NOON + second + 1 - 1 / RATE - bench.station.clock.now().time, 0))
        share = slice(place * len(between) // len(seconds), (place + 1) * len(between) // len(seconds))
        bench.send([message(second, **how), *between[share]])


def settle(bench):
    for _ in range(3):
        bench.advance(200)
    bench.commit()


def exported(state, table="decisions"):
    export(state, state.with_suffix(".csv"), table, [], -np.inf, np.inf)
    with state.with_suffix(".csv").open() as file:
        return list(csv.DictReader(file))


def seconds_of(rows, column="time"):
    stamps = np.array([row[column].removesuffix("Z") for row in rows], "datetime64[ms]")
    return np.round(stamps.astype(float) / 1000 - NOON).astype(int).tolist()


def lumps(length, start=LEAVES, end=RETURNS):
    return [range(first, min(first + length, end)) for first in range(start, end, length)]


UPLOADS = {
    "dripped": [(second, 1) for second in range(LEAVES, RETURNS)],
    "one message": [(LEAVES, RETURNS - LEAVES)],
    "lumps": [(lump[0], len(lump)) for lump in lumps(60)],
    "newest lump first": [(lump[0], len(lump)) for lump in lumps(60)[::-1]],
    "newest run of packets first": [(second, 1) for lump in lumps(150)[::-1] for second in lump],
    "newest packet first": [(second, 1) for second in range(LEAVES, RETURNS)[::-1]],
    "shuffled": [(second, 1) for second in random.Random(0).sample(range(LEAVES, RETURNS), 600)],
    "overlapping, twice": [(first, 70) for first in range(40, 620, 50)] * 2,
}
CASES = [(kind, upload) for kind in ("stamps", "counter") for upload in UPLOADS]
CASES += [(kind, "overlapping, twice") for kind in ("times", "counter alone", "wrapping counter")]


@pytest.mark.parametrize(("kind", "upload"), CASES)
def test_every_second_is_stored_once_and_in_order(tmp_path, monkeypatch, kind, upload):
    monkeypatch.setattr(store, "FRESH_COMMITS", 7)
    late = [message(*part, kind) for part in UPLOADS[upload]]
    with Bench(state_dir=tmp_path / "state") as bench:
        live(bench, range(LEAVES), kind=kind)
        live(bench, range(RETURNS, RETURNS + 5), kind=kind)
        live(bench, range(RETURNS + 5, END), late, kind=kind)
        settle(bench)
        tag = bench.view.tag("a")
    rows = exported(tmp_path / "state")
    assert seconds_of(rows) == list(range(END - LAG))
    assert [row["backfilled"] == "1" for row in rows] == [LEAVES <= s < RETURNS for s in range(END - LAG)]
    sent = RATE * (END - 600 + sum(seconds for _, seconds in UPLOADS[upload]))
    assert tag.ledger == Ledger(sent, RATE * END, RATE * 600, 0, sent - RATE * END)
    assert UNOBSERVED not in tag.strip.cells
    raw = np.concatenate([block.samples for block in read_journal(tmp_path / "state")])
    np.testing.assert_array_equal(raw, SAMPLES[: END * RATE])
    (tags,) = stored_bouts(tmp_path / "state", [], -np.inf, np.inf)
    assert tags.bouts.duration_s.sum() == pytest.approx(END - LAG, abs=0.5)
    bouts = exported(tmp_path / "state", "bouts")
    assert seconds_of(bouts, "start") == np.round(tags.bouts.start - NOON).tolist()
    assert seconds_of(bouts, "end") == np.round(tags.bouts.end - NOON).tolist()


def test_late_data_are_a_series_of_their_own_and_change_nothing_live():
    samples = simulate([("rest", LEAVES), ("run", 600), ("rest", 100)])
    late = [message(second, samples=samples) for second in range(LEAVES, RETURNS)]

    def run(between):
        with Bench(alerts={"states": {"run": 5}, "hold_s": 2, "off": ["silent"]}) as bench:
            live(bench, range(LEAVES), samples=samples)
            live(bench, range(RETURNS, END), between, samples=samples)
        return bench.messages

    messages = run(late)
    assert [each for each in messages if not each.get("backfilled")] == run([])
    backfilled = [each for each in messages if each.get("backfilled")]
    assert decided(backfilled) == expected(
        samples[LEAVES * RATE : RETURNS * RATE], start=NOON + LEAVES, flush=True
    )
    assert {each["type"] for each in backfilled} == {"decision", "bout"}


@pytest.mark.parametrize("kind", ["stamps", "counter"])
@pytest.mark.parametrize("upload", ["dripped", "newest packet first"])
def test_crashes_and_stops_during_an_upload_change_nothing(tmp_path, kind, upload):
    late = [message(*part, kind) for part in UPLOADS[upload]]

    def run(state, cuts):
        for first, stop in zip([0, *cuts], [*cuts, 100], strict=True):
            with Bench(state_dir=state, wall=NOON + (RETURNS + first) * bool(first), boot="one") as bench:
                bench.steady += 0 if not first else RETURNS + first
                bench.wall_offset = NOON - 1
                if not first:
                    live(bench, range(LEAVES), kind=kind)
                live(bench, range(RETURNS + first, RETURNS + stop), late[6 * first : 6 * stop], kind=kind)
                if stop == 100:
                    settle(bench)
                ledger = bench.view.tag("a").ledger
                assert not ledger.unexplained
                if stop % 2 == 0:
                    bench.stop()
        return stored(state)["decisions"], ledger

    unbroken = run(tmp_path / "unbroken", [])
    assert run(tmp_path / "broken", [11, 30, 45, 71]) == unbroken
    (tmp_path / "broken" / "station.db").unlink()
    with Bench(state_dir=tmp_path / "broken") as bench:
        assert (stored(tmp_path / "broken")["decisions"], bench.view.tag("a").ledger) == unbroken


@pytest.mark.parametrize("kind", ["stamps", "counter"])
@pytest.mark.parametrize("live_first", [1, 20])
def test_what_a_tag_stored_before_it_was_first_heard(tmp_path, kind, live_first):
    with Bench(state_dir=tmp_path / "state") as bench:
        live(bench, range(RETURNS, RETURNS + live_first), kind=kind)
        bench.send(message(lump[0], len(lump), kind) for lump in lumps(30, 0))
        live(bench, range(RETURNS + live_first, END), kind=kind)
        settle(bench)
    assert seconds_of(exported(tmp_path / "state")) == list(range(END - LAG))


@pytest.mark.parametrize("after_a_silence", [True, False])
def test_one_live_packet_outlasts_a_long_upload(tmp_path, after_a_silence):
    with Bench(state_dir=tmp_path / "state", wall=NOON + 86400 * (not after_a_silence)) as bench:
        live(bench, [*range(LEAVES), RETURNS])
        bench.send([message(second) for second in range(LEAVES, RETURNS)], every_s=0.05)
        live(bench, range(RETURNS + 1, END))
        settle(bench)
        assert bench.view.tag("a").ledger.backfilled == 600 * RATE * after_a_silence
    assert seconds_of(exported(tmp_path / "state")) == list(range(END - LAG))


def test_a_counter_that_rebooted_while_out_of_range(tmp_path):
    new_boot = {"kind": "counter", "boot": 2, "origin": 400}
    late = [message(lump[0], len(lump), "counter") for lump in lumps(20, LEAVES, 380)]
    late += [message(lump[0], len(lump), **new_boot) for lump in lumps(20, 400)]
    with Bench(state_dir=tmp_path / "state") as bench:
        live(bench, range(LEAVES), kind="counter")
        live(bench, range(RETURNS, END), late, **new_boot)
        settle(bench)
    assert seconds_of(exported(tmp_path / "state")) == [*range(380), *range(400, END - LAG)]


def test_a_bout_is_whole_again(tmp_path):
    samples = simulate([("rest", END)])
    with Bench(state_dir=tmp_path) as bench:
        live(bench, [*range(LEAVES), *range(RETURNS, END)], samples=samples)
        bench.send([message(LEAVES, 600, samples=samples)])
        bench.commit()
    with open_history(tmp_path) as history:
        (bout,) = history.bouts()
    assert (bout.start, bout.end, bout.backfilled) == (NOON, NOON + END - LAG, True)


def test_a_clock_that_goes_back_for_good_becomes_the_live_one_and_loses_nothing():
    with Bench() as bench:
        bench.send([message(second) for second in range(1400, 1420)], every_s=1)
        bench.send([message(second) for second in range(400)], every_s=1)
        bench.stop()
    decisions = bench.of_type("decision")
    assert sorted(seconds_of(decisions)) == [*range(400), *range(1400, 1420)]
    assert not any(each.get("backfilled") for each in decisions[-20:])


def test_memory_is_bounded_and_the_long_gap_outlasts_many_short_ones(monkeypatch):
    monkeypatch.setattr(holes, "MAX_HOLES", 50)
    with Bench() as bench:
        live(bench, [*range(LEAVES), *range(RETURNS, 1500, 2)])
        bench.messages.clear()
        bench.station.outputs.send = lambda _: None
        late = [message(second) for second in range(LEAVES, RETURNS)[::-1]]
        tracemalloc.start()
        for each in late:
            bench.send([each])
            assert len(msgspec.msgpack.encode(bench.herd.tags["a"].state)) < 150_000
        peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
        bench.send([message(RETURNS + 1)])
        ledger = bench.view.tag("a").ledger
    assert peak < 1e6
    assert (ledger.backfilled, ledger.refused, ledger.duplicate) == (600 * RATE, {"too_late": RATE}, 0)


def test_the_gaps_that_version_1_left_can_be_filled(tmp_path):
    missed = [*range(100, 200), *range(300, 400)]
    with Bench(state_dir=tmp_path / "state") as bench:
        live(bench, sorted(set(range(500)) - set(missed)))
        bench.stop()
    with contextlib.closing(sqlite3.connect(tmp_path / "state" / "station.db")) as database, database:
        state = msgpack.unpackb(
            database.execute("SELECT state FROM tags").fetchone()[0], strict_map_key=False
        )
        database.execute("UPDATE tags SET state = ?", (msgpack.packb([state[0][:11], *state[1:15]]),))
    with Bench(state_dir=tmp_path / "state", wall=NOON + 500) as bench:
        live(bench, range(500, 520), [message(second) for second in range(500)])
        settle(bench)
        assert bench.view.tag("a").ledger == Ledger(820 * RATE, 520 * RATE, 200 * RATE, 0, 300 * RATE)
    assert seconds_of(exported(tmp_path / "state")) == list(range(520 - LAG))
