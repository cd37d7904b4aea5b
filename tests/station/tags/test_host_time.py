"""Tags that the station times: their rate changes, or the station's clock is put right."""

import logging

import msgpack
import numpy as np
import pytest

from benchmarks.station_rig import NOON, RATE, Bench, packets, simulate, stored
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.recordings.formats.journal_reader import read_journal
from rtclassify.station.storage import store
from rtclassify.station.storage.history import open_history

SAMPLES = simulate([("rest", 20), ("run", 20)] * 5)
DAYS = 3 * 86400
ALERTS = {"states": {"run": 5}, "hold_s": 2, "off": ["silent"]}


def times_of(state, tag="a"):
    with open_history(state) as history:
        parts = list(history.decisions(tag))
    marks = np.concatenate([np.full(len(part.rows), part.clock_set) for part in parts])
    return np.concatenate([part.rows["time"] for part in parts]) - NOON, marks


def sketch(bench, phases, kind):
    """Sends a row at a time, for each rate and number of seconds."""
    row, elapsed_s = 0, 0.0
    for rate, seconds in phases:
        for _ in range(rate * seconds):
            clock = {
                "none": {},
                "counter": {"seq": row},
                "uptime": {"t": elapsed_s, "dated": False, "boot": 0},
            }
            fields = {"tag": "a", "samples": [SAMPLES[row].tolist()]} | clock[kind]
            bench.send([msgpack.packb(fields)], every_s=1 / rate)
            row, elapsed_s = row + 1, elapsed_s + 1 / rate


@pytest.mark.parametrize("kind", ["none", "counter", "uptime"])
@pytest.mark.parametrize("rates", [(10, 25), (25, 10)])
def test_a_changed_rate_is_measured_again(tmp_path, caplog, kind, rates):
    caplog.set_level(logging.INFO)
    with Bench(state_dir=tmp_path, lag=0) as bench:
        sketch(bench, [(rates[0], 20), (rates[1], 40)], kind)
        tag = bench.view.tag("a")
        bench.stop()
    times, _ = times_of(tmp_path)
    assert 55 <= len(times) <= 61 and 56 < times[-1] < 60 and np.diff(times).min() > 0.9
    assert (tag.rate, tag.rate_source, tag.ledger.unexplained) == (rates[1], "measured", 0)
    assert f"'a': {rates[0]} Hz (measured)" in caplog.text
    assert f"changed from {rates[0]} Hz to {rates[1]} Hz" in caplog.text


def test_a_stall_and_its_backlog_are_no_change_of_rate():
    def send(seconds, every_s):
        for fifth in range(5 * seconds.start, 5 * seconds.stop):
            rows = SAMPLES[5 * fifth : 5 * fifth + 5].tolist()
            bench.send([msgpack.packb({"tag": "a", "seq": 5 * fifth, "samples": rows})], every_s)

    with Bench() as bench:
        send(range(30), 0.2)
        bench.advance(30)
        send(range(30, 90), 0.1)
        send(range(90, 120), 0.2)
        assert bench.view.tag("a").rate == RATE
    assert "rate_changes" not in bench.counters.values and not bench.of_type("gap")


def test_a_stated_rate_stands_but_is_questioned(caplog):
    with Bench(rate=10) as bench:
        sketch(bench, [(25, 30)], "none")
        bench.send(packets("b", SAMPLES[:RATE]))
        shown = [(tag.rate, tag.rate_source) for tag in bench.view.tags()]
    assert shown == [(10, "settings"), (RATE, "packets")]
    assert "sends 25 rows a second, but its rate is 10 Hz (from the settings)" in caplog.text


def counted(second, tag="a", boot=1, origin=0):
    rows = SAMPLES[second * RATE :][:RATE].tolist()
    return msgpack.packb(
        {"tag": tag, "boot": boot, "seq": (second - origin) * RATE, "rate": RATE, "samples": rows}
    )


def send(bench, seconds, **how):
    for second in seconds:
        bench.advance(1)
        bench.send([counted(second, **how)])


def set_clock(bench, step_s):
    bench.wall_offset, bench.clock_set = bench.wall_offset + step_s, True
    bench.advance(0)


@pytest.mark.parametrize("step_s", [DAYS, -3600, 0])
def test_a_step_applies_to_all_that_this_boot_stored(tmp_path, monkeypatch, step_s):
    monkeypatch.setattr(store, "FRESH_COMMITS", 9)

    def run(state, wrong_s, is_set):
        with Bench(state_dir=state, wall=NOON - wrong_s, clock_set=is_set, alerts=ALERTS) as bench:
            send(bench, range(20), tag="gone")
            bench.send(packets("stamped", SAMPLES[: 20 * RATE]))
            send(bench, [*range(15), *range(15, 70)])
            set_clock(bench, wrong_s)
            send(bench, range(70, 120))
            bench.stop()
            assert not bench.of_type("gap")
            return [alert.time for alert in bench.view.alerts()]

    def everything(state):
        kept = stored(state)
        raw = [block.t for block in read_journal(state)]
        times = [times_of(state, tag) for tag in ("a", "gone", "stamped")]
        assert all(marks.all() for _, marks in times)
        bouts = [edge for bout in kept["bouts"] for edge in bout[1:3]]
        return [
            *raw,
            *bouts,
            *(alert.time for alert in kept["alerts"]),
            *np.concatenate([t for t, _ in times]),
        ]

    alerts = run(tmp_path / "right", 0, True)
    assert alerts and run(tmp_path / "wrong", step_s, False) == pytest.approx(alerts, abs=1e-3, rel=0)
    right = pytest.approx(everything(tmp_path / "right"), abs=1e-3, rel=0)
    assert everything(tmp_path / "wrong") == right
    (tmp_path / "wrong" / "station.db").unlink()
    with Bench(state_dir=tmp_path / "wrong"):
        assert everything(tmp_path / "wrong") == right


def test_the_clock_may_be_set_while_the_station_is_stopped(tmp_path):
    with Bench(state_dir=tmp_path, wall=NOON - DAYS, clock_set=False, boot="one") as bench:
        send(bench, range(40))
    later = Bench(state_dir=tmp_path, boot="one")
    later.steady += 40
    with later as bench:
        send(bench, range(40, 80))
        bench.stop()
    times, marks = times_of(tmp_path)
    assert marks.all() and times == pytest.approx(np.arange(74), abs=0.1)


@pytest.mark.parametrize("tag_rebooted", [False, True])
def test_earlier_boots_are_left_alone(tmp_path, tag_rebooted):
    """The computer wakes up an hour before it lost power, although three days have passed."""
    with Bench(state_dir=tmp_path, clock_set=False, boot="one") as bench:
        send(bench, range(40))
    how = {"boot": 2, "origin": 40} if tag_rebooted else {"origin": 40 - DAYS}
    with Bench(state_dir=tmp_path, wall=NOON - 3600, clock_set=False, boot="two") as bench:
        send(bench, range(40, 80), **how)
        set_clock(bench, DAYS + 3600)
        send(bench, range(80, 120), **how)
        bench.stop()
    times, marks = times_of(tmp_path)
    assert times == pytest.approx([*range(40), *range(DAYS, DAYS + 74)], abs=0.1)
    assert marks.tolist() == [False] * 40 + [True] * 74


def test_a_bridges_clock_is_followed_too(tmp_path):
    with Bench(state_dir=tmp_path) as bench:
        for second in range(80):
            stepped_s = DAYS * (second >= 50)
            arrival = Arrival(NOON - DAYS + second + 1 + stepped_s, bool(stepped_s), 7, stepped_s)
            bench.station.reception.receive(counted(second), arrival, ("spool", second + 1))
        bench.stop()
    times, marks = times_of(tmp_path)
    assert marks.all() and times == pytest.approx(np.arange(74), abs=0.1)
