"""What a station does with its tags' packets, against a clock that the tests move."""

import csv
import json
import os

import msgpack
import numpy as np
import pytest

from benchmarks.station_rig import (
    ANY_PORT,
    MODEL,
    NOON,
    RATE,
    Bench,
    compact_message,
    packets,
    plain_message,
    simulate,
    stored,
    wander,
)
from rtclassify.classifier import Classifier
from rtclassify.covariates.series import CovariateSeries
from rtclassify.features.calibration import Calibration
from rtclassify.model.files import load
from rtclassify.recordings.tables.output import format_times
from rtclassify.station.records import format_time
from rtclassify.station.storage.export import export
from rtclassify.station.storage.status import UNOBSERVED
from rtclassify.station.tags.track import STRIP_CELLS, GrowingStrip
from tests.station.helpers import decided, edited_model, expected

SAMPLES = wander(120)


def test_missing_minutes_are_a_gap_that_ends_the_bout():
    rest = simulate([("rest", 30)])
    with Bench() as bench:
        bench.send(packets("a", rest) + packets("a", rest, NOON + 630), every_s=1)
        bench.stop()
    (gap,), (before, after) = bench.of_type("gap"), bench.of_type("bout")
    assert (gap["start"], gap["end"]) == (before["end"], after["start"])
    assert (gap["start"], gap["end"]) == ("2025-12-21T12:00:30.000Z", "2025-12-21T12:10:30.000Z")


def test_packets_out_of_order_change_nothing():
    messages = packets("a", SAMPLES)
    messages[10:13] = messages[12:9:-1]
    with Bench() as bench:
        bench.send(messages[:50] + messages[40:], every_s=0.5)
    assert decided(bench.messages) == expected(SAMPLES)


def test_a_wild_stamp_does_not_end_a_live_stream():
    messages = packets("a", SAMPLES)
    messages[50] = plain_message("a", SAMPLES[:RATE], 4e9)
    with Bench() as bench:
        bench.send(messages, every_s=1)
    assert max(decided(bench.messages))[0] == expected(SAMPLES)[-1][0]
    assert bench.counters.values["packets_wild_time"] == 1


def test_setting_the_host_clock_makes_no_gap_and_earlier_times_are_marked():
    with Bench(clock_set=False) as bench:
        for second in range(120):
            if second == 60:
                bench.wall_offset, bench.clock_set = bench.wall_offset + 3 * 86400, True
            bench.send(
                [compact_message("a", SAMPLES[second * RATE :][:RATE], None, 1, second * RATE)], every_s=1
            )
    decisions = bench.of_type("decision")
    assert [each[1:] for each in decided(decisions)] == [each[1:] for each in expected(SAMPLES)]
    assert not bench.of_type("gap")
    assert {(each["time"][:10], each.get("clock_set")) for each in decisions} == {
        ("2025-12-21", False),
        ("2025-12-24", None),
    }


def test_each_tag_has_its_own_model_lag_and_calibration(tmp_path):
    other = edited_model(tmp_path / "other.json", states=["lie", "graze", "flee"])
    rules = [
        {"match": "cow-*", "model": other},
        {"match": "seal-*", "model": MODEL},
        {"match": "seal-2", "lag": 0, "calibration": {"axes": "z,y,x"}},
    ]
    with Bench(model=None, tags=rules) as bench:
        for tag in ("cow-1", "seal-1", "seal-2", "stray"):
            bench.send(packets(tag, SAMPLES))
    assert decided(bench.messages, "cow-1") == expected(SAMPLES, other)
    assert decided(bench.messages, "seal-1") == expected(SAMPLES)
    assert decided(bench.messages, "seal-2") == expected(
        SAMPLES, lag=0, calibration=Calibration(axes="z,y,x")
    )
    assert bench.counters.values["rejected_unlisted_tag"] == 120


def test_a_new_model_takes_over_and_each_decision_names_its_own(tmp_path):
    path = edited_model(tmp_path / "model.json")
    old = load(path).digest
    with Bench(model=path) as bench:
        bench.send(packets("a", SAMPLES)[:60])
        edited_model(path, states=["lie", "graze", "flee"])
        bench.reload()
        bench.send(packets("a", SAMPLES)[60:])
    before, after = expected(SAMPLES[:1500], flush=True), expected(SAMPLES[1500:], path, start=NOON + 60)
    assert decided(bench.messages) == before + after
    models = [each["model"] for each in bench.of_type("decision")]
    assert models == [old] * len(before) + [load(path).digest] * len(after)


def test_a_tag_may_send_features_or_another_rate():
    model = load(MODEL)
    features = np.random.default_rng(0).normal(-2, 1, (30, 4))
    fast = np.repeat(SAMPLES, 2, axis=0)
    with Bench() as bench:
        bench.send(
            plain_message("slow radio", row[None], NOON + second, channels=model.feature_names, rate=None)
            for second, row in enumerate(features)
        )
        bench.send(plain_message("fast", fast[50 * s :][:50], NOON + s, rate=50) for s in range(120))
    assert decided(bench.messages, "slow radio") == expected(features, channels=model.feature_names)
    assert decided(bench.messages, "fast") == expected(fast, rate=50)


def test_wrong_channels_and_wild_values_touch_no_other_tag():
    with Bench() as bench:
        for second, message in enumerate(packets("good", SAMPLES)):
            wrong = plain_message("wrong", SAMPLES[:RATE], NOON + second, channels=["x", "y", "\x1b[2J"])
            wild = plain_message("wild", SAMPLES[:RATE] * [1e300, 1e60, np.nan][second // 40], NOON + second)
            bench.send([wrong, wild, message])
        problem = bench.view.tag("wrong").problem
    assert decided(bench.messages, "good") == expected(SAMPLES)
    assert "needs the channels ax, ay, az" in problem and problem.isprintable()
    assert "internal_errors" not in bench.counters.values


@pytest.mark.parametrize("source", ["messages", "file", "constant"])
def test_covariates_reach_the_model_and_outlast_a_crash(tmp_path, source):
    process = json.loads(MODEL.read_text())["process"] | {
        "effects": {"wind": [[0, 1, 0], [0, 0, 0], [0, 1, 0]]}
    }
    model = edited_model(tmp_path / "model.json", covariates=[{"name": "wind"}], process=process)
    readings, table = [(NOON, 2.0), (NOON + 30, 6.0), (NOON + 90, -1.0)], tmp_path / "wind.csv"
    lines = ["time,wind\n", *(f"{format_time(t, True)},{value}\n" for t, value in readings)]
    table.write_text("".join(lines[:3]))
    settings = {"model": model, "state_dir": tmp_path / "state"} | {
        "file": {"covariates": table},
        "constant": {"tags": [{"match": "a", "covariates": {"wind": 4}}]},
    }.get(source, {})
    with Bench(**settings) as first:
        if source != "file":
            first.send(
                msgpack.packb({"type": "covariate", "name": "wind", "t": t, "value": v}) for t, v in readings
            )
        first.send(packets("a", SAMPLES)[:60])
    with Bench(**settings) as second:
        table.write_text("".join(lines))
        second.turn_until(lambda: len(second.herd.covariates.series("wind")) == 3, step_s=1)
        second.send(packets("a", SAMPLES)[60:])
    wind = 4.0 if source == "constant" else CovariateSeries(readings)
    assert decided(first.messages + second.messages) == expected(SAMPLES, model, covariates={"wind": wind})
    assert decided(first.messages + second.messages) != expected(SAMPLES, model)


def test_an_idle_tag_is_evicted_without_flushing_and_comes_back_as_it_was(tmp_path):
    with Bench(state_dir=tmp_path, limits={"idle_s": 60}) as bench:
        bench.send(packets("a", SAMPLES)[:50])
        bench.advance(61)
        for _ in range(3):
            bench.commit()
        assert bench.counters.values["tags_evicted"] == 1
        assert decided(bench.messages) == expected(SAMPLES[: 50 * RATE])
        assert bench.view.tag("a").state is not None
        bench.send(packets("a", SAMPLES)[50:])
    assert decided(bench.messages) == expected(SAMPLES)


def test_a_full_table_refuses_new_names_until_passing_ones_have_gone(tmp_path):
    settings = {"state_dir": tmp_path, "limits": {"max_tags": 5, "idle_s": 60}}
    with Bench(**settings) as bench:
        bench.send(packets("known", SAMPLES))
        bench.send(packets(f"junk-{number}", SAMPLES[:RATE])[0] for number in range(50))
        assert bench.counters.values["rejected_too_many_tags"] == 46
        bench.commit()
        bench.advance(61)
        bench.send(packets("new", SAMPLES))
        bench.commit()
    with Bench(**settings) as bench:
        assert [tag.tag for tag in bench.view.tags()] == ["known", "new"]
    assert {"known", "new"} <= {tag for tag, _ in stored(tmp_path)["decisions"]}


def test_the_view_shows_the_present_and_changes_nothing():
    samples = simulate([("rest", 40), ("run", 20)])
    with Bench(zmq={"pull": [ANY_PORT]}, http={"listen": "0"}) as bench:
        for message in packets("a", samples):
            bench.send([message], every_s=1)
            status, recent, signal = bench.view.tag("a"), bench.view.decisions("a"), bench.view.signal("a")
        assert bench.view.tag("b") is bench.view.decisions("b") is bench.view.history() is None
        assert bench.view.station().counters["packets"] == 60
    assert decided(bench.messages) == expected(samples)
    assert (status.state, status.last_seen) == ("run", NOON + 59)
    assert status.in_state_s == pytest.approx(19, abs=1)
    assert list(status.strip.cells) == recent.state[: recent.final].tolist()
    assert (recent.final, len(recent.time)) == (len(expected(samples)), len(expected(samples)) + 5)
    np.testing.assert_array_equal(signal.samples, samples[-len(signal.samples) :])
    assert signal.times[-1] == pytest.approx(NOON + 60 - 1 / RATE, abs=1e-6)


def test_the_strip_stays_small_and_shows_gaps():
    strip = GrowingStrip()
    for second in [*range(50_000), *range(55_000, 60_000)]:
        if second >= strip.due:
            strip.add(second, int(second >= 55_000), 1.0)
    ends = strip.start + strip.cell_s * np.arange(1, STRIP_CELLS + 1)
    assert list(strip.cells) == [
        0 if end - strip.cell_s < 50_000 else 1 if end > 55_000 else UNOBSERVED for end in ends
    ]


@pytest.mark.parametrize("seconds", [0.0, -0.25, NOON + 0.04, NOON + 59.9999997, NOON + 1 / 3])
def test_messages_and_tables_spell_a_time_alike(seconds):
    assert np.datetime64(format_time(seconds, True).removesuffix("Z")) == format_times([seconds], True)[0]


def diving_model(tmp_path):
    def chain(size):
        return {"kind": "markov", "transitions": (0.1 / size + 0.9 * np.eye(size)).tolist()}

    durations = [{"family": "gamma", "mean": mean, "sd": 10} for mean in (20, 60)]
    process = {
        "kind": "hierarchical",
        "coarse_states": ["short", "long"],
        "coarse": chain(2),
        "coarse_emissions": [{"features": ["duration"], "by_state": durations}],
        "fine": [chain(3)] * 2,
        "dives": {},
    }
    depth = np.repeat([0.0] * 10 + [8] * 20 + [0] * 10 + [40] * 60 + [0] * 20, RATE)
    return edited_model(tmp_path / "model.json", process=process), depth


def test_a_dive_out_of_range_is_backfilled(tmp_path):
    model, depth = diving_model(tmp_path)
    messages = packets("a", np.column_stack([SAMPLES, depth]), channels=["ax", "ay", "az", "depth"])
    with Bench(model=model, state_dir=tmp_path / "state") as bench:
        bench.send(messages[:38] + messages[105:] + messages[38:105])
        bench.stop()
        with bench.view.history() as history:
            assert [(dive.state, dive.backfilled) for dive in history.dives()] == [
                ("short", False),
                ("long", True),
            ]
            bouts = list(history.bouts())
    assert [bout.start for bout in bouts[1:]] == pytest.approx(
        [bout.end for bout in bouts[:-1]], abs=0.1, rel=0
    )


def test_dives_and_coarse_states_are_reported_stored_and_exported(tmp_path):
    model, depth = diving_model(tmp_path)
    with Bench(model=model, state_dir=tmp_path / "state") as bench:
        bench.send(packets("a", np.column_stack([SAMPLES, depth]), channels=["ax", "ay", "az", "depth"]))
        bench.stop()
        with bench.view.history() as history:
            assert [(dive.state, dive.max_depth) for dive in history.dives()] == [("short", 8), ("long", 40)]
    assert [dive["state"] for dive in bench.of_type("dive")] == ["short", "long"]
    export(tmp_path / "state", tmp_path / "out.csv", "decisions", [], -np.inf, np.inf)
    with (tmp_path / "out.csv").open() as file:
        pairs = [(row["state"], row["coarse_state"] or None) for row in csv.DictReader(file)]
    assert pairs == [(each["state"], each["coarse_state"]) for each in bench.of_type("decision")]
    diving = [each for each in bench.of_type("decision") if "coarse_probs" in each]
    assert diving == [each for each in bench.of_type("decision") if each["state"] != "surface"]
    out = Classifier(load(model)).push(np.column_stack([SAMPLES, depth]), NOON)
    assert [each["coarse_probs"] for each in diving] == [
        {"short": short, "long": long} for short, long in out.coarse_probs[out.coarse_state >= 0].tolist()
    ]
    assert ("surface", None) in pairs and any(coarse == "long" for _, coarse in pairs)


@pytest.mark.parametrize("header", ["ax,ay,az", "time,ax,ay,az"])
def test_a_serial_device_with_plain_lines_is_timed_by_the_host(header):
    master, slave = os.openpty()
    samples = simulate([("rest", 20), ("walk", 20)])
    with Bench(serial=[{"port": os.ttyname(slave), "tag": "collar"}]) as bench:
        sent = os.write(master, f"\n{header}\n".encode())
        for first in range(0, len(samples), 5):
            rows = [
                [*[7 + row / RATE] * ("time" in header), *samples[row]] for row in range(first, first + 5)
            ]
            sent += os.write(
                master, "".join(",".join(f"{v:.4f}" for v in row) + "\n" for row in rows).encode()
            )
            while bench.view.station().ports[0].bytes < sent:
                bench.advance(0)
            bench.advance(5 / RATE)
        bench.stop()
    os.close(master)
    os.close(slave)
    assert [bout["state"] for bout in bench.of_type("bout")] == ["rest", "walk"]
    assert 38 <= len(decided(bench.messages, "collar")) <= 40 and not bench.of_type("gap")
    assert bench.messages[0]["time"][:18] in ("2025-12-21T11:59:5", "2025-12-21T12:00:0")
