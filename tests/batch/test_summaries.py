"""`summarise`, against what `classify` decides on the same recording."""

import csv
from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from benchmarks.firmware_rig import M4F, Summaries, Tag
from benchmarks.station_rig import MODEL, NOON, RATE, wander
from rtclassify.firmware.program import Program
from rtclassify.model.files import load
from rtclassify.wire.summary.message import Summary, decode_summary
from rtclassify.wire.summary.placing import Timeline
from rtclassify.wire.summary.scheme import Scheme


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def test_the_messages_give_classifys_shares_and_the_plan_gives_their_cost(cli, tmp_path):
    samples, model = wander(1000), load(MODEL)
    for name, start in (("dated", NOON + 130), ("undated", 0)):
        table = np.column_stack([start + np.arange(len(samples)) / RATE, samples])
        np.savetxt(tmp_path / f"{name}.csv", table, "%.4f", ",", header="time,ax,ay,az", comments="")
    files, output = [tmp_path / "dated.csv", tmp_path / "undated.csv"], tmp_path / "messages.csv"
    plan = cli(
        "summarise", MODEL, *files, "--bytes", 11, "--period", 300, "--event", "run", "-o", output
    ).stdout
    decisions, rows = rows_of(cli("classify", MODEL, *files).stdout), rows_of(output.read_text())
    assert list(rows[0]) == ["tag", "time", "payload"] and {len(row["payload"]) for row in rows} == {22}
    assert "288 messages a day of 11 bytes, and about" in plan and "no: over 140 a day" in plan

    scheme = Scheme.of(model.states, model.step_s, model.digest)
    for tag, origin in (("dated", 0), ("undated", NOON)):
        timeline, seconds, starts, events = Timeline(), 0, [], 0
        for row in (row for row in rows if row["tag"] == tag):
            sent = origin + float(row["time"]) if origin else datetime.fromisoformat(row["time"]).timestamp()
            message = decode_summary(bytes.fromhex(row["payload"]), scheme)
            assert (message.head.boot is None) == (tag == "dated")
            events += not isinstance(message, Summary)
            for placed in timeline.place(message, sent).periods:
                seconds += 300 * placed.period.observed * np.array(placed.period.shares)
                starts.append(placed.start - NOON)
                assert placed.period.odba > 0
        steps = Counter(row["state"] for row in decisions if row["tag"] == tag)
        assert events and starts == pytest.approx([0, 300, 600, 900], abs=1e-3)
        assert seconds == pytest.approx([steps[state] * model.step_s for state in model.states], abs=4)


@pytest.mark.skipif(bool(M4F.missing_tools()), reason="needs the ARM compiler and emulator")
def test_an_emulated_tag_sends_the_same_bytes(cli, tmp_path):
    samples = wander(630).astype(np.float32)
    table = np.column_stack([NOON + np.arange(len(samples)) / RATE, samples])
    np.savetxt(tmp_path / "ewe.csv", table, "%.17g", ",", header="time,ax,ay,az", comments="")
    rows = rows_of(cli("summarise", MODEL, tmp_path / "ewe.csv", "--bytes", 50, "--period", 60).stdout)
    tag = Tag(Program.of(load(MODEL)), tmp_path / "tag", M4F, Summaries(50, 60, round(NOON)))
    sent = [payload.hex() for _, payload in tag.play([samples]).messages]
    assert len(sent) >= 10 and sent == [row["payload"] for row in rows][: len(sent)]


@pytest.mark.parametrize(("flags", "said"), [(["--period", 700], "600, 720"), (["--event", "fly"], "rest")])
def test_an_impossible_plan_says_what_is_possible(cli, flags, said):
    assert said in cli("summarise", MODEL, "absent.csv", *flags, fails=True).stderr
