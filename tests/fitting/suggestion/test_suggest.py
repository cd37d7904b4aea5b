"""What is suggested, on simulated animals."""

import csv
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import rtclassify
from benchmarks.station_rig import NOON, RATE, simulate
from rtclassify.errors import InputError
from rtclassify.fitting.api import described
from rtclassify.fitting.suggestion.tables import check_unfilled, suggested_sheet
from rtclassify.recordings.labels.sheet import write_sheet

SCHEDULE = [("rest", 300), ("walk", 100), ("run", 10), ("rest", 190)]
TRUTH = np.repeat(*zip(*SCHEDULE, strict=True))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, start=0.0, schedule=SCHEDULE, labelled=False, keep=slice(None), seed=0):
    samples = simulate(schedule, seed)
    labels = np.repeat(np.repeat(*zip(*schedule, strict=True)), RATE) if labelled else [""] * len(samples)
    rows = np.array(
        [f"{start + k / RATE:.2f},{x:.3f},{y:.3f},{z:.3f},{labels[k]}" for k, (x, y, z) in enumerate(samples)]
    )
    Path(name).write_text("\n".join(["time,ax,ay,az,label", *rows[keep]]))
    return name


def suggested(files, count, seed=0, length_s=5, **options):
    return suggested_sheet(*described(files, **options), count, length_s, seed)


def truth_of(span):
    return TRUTH[int((span.start + span.end) / 2)]


def seconds_in(spans):
    return [second for span in spans for second in range(int(span.start), int(span.end))]


def test_a_rare_behaviour_is_among_the_first_few():
    """It takes a sixtieth of the time, so six stretches at random would miss it nine times in ten."""
    write("ewe.csv")
    for seed in range(3):
        assert set(map(truth_of, suggested("ewe.csv", 6, seed).spans)) == {"rest", "walk", "run"}


def test_a_coarse_sensors_flicker_is_one_kind_of_stillness():
    """At rest it repeats a reading, or flickers on one axis or more, which the logs of features set apart."""
    rng, moving = np.random.default_rng(0), simulate([("walk", 60), ("run", 60)], 0)
    levels = np.repeat(rng.uniform(0, 1 / 16, (90, 3)), 10 * RATE, axis=0) + np.array([0, 0, 1])
    samples = np.round(16 * np.vstack([moving, rng.normal(levels, 0.005)])) / 16
    rows = np.column_stack([np.arange(len(samples)) / RATE, samples])
    np.savetxt("coarse.csv", rows, "%.4f", ",", header="time,ax,ay,az", comments="")
    starts = [span.start for seed in range(3) for span in suggested("coarse.csv", 10, seed).spans]
    assert np.mean(np.array(starts) < 120) > 0.3  # It moves for 12% of the time.


def test_the_label_column_is_read_only_when_asked_for():
    blank = suggested(write("ewe.csv"), 8)
    assert suggested(write("ewe.csv", labelled=True), 8) == blank != suggested("ewe.csv", 8, seed=1)
    with pytest.raises(InputError, match="nothing to suggest"):
        suggested("ewe.csv", 8, label="label")


def test_later_rounds_leave_what_is_known_and_ask_nothing_twice():
    first = suggested(write("ewe.csv", start=1000), 12, start="1100")
    assert min(span.start for span in first.spans) >= 100
    filled = [span._replace(label=truth_of(span) if k else "") for k, span in enumerate(first.spans)]
    write_sheet("first.csv", first._replace(spans=filled))
    second = suggested("ewe.csv", 10, labels="first.csv").spans
    assert max(Counter(seconds_in([*filled, *second])).values()) == 1
    assert np.mean([truth_of(span) == "rest" for span in second]) <= 0.6  # It is 78% of the time.


def test_every_animal_is_asked_about_and_bursts_stay_whole():
    in_bursts = np.arange(600 * RATE) % (60 * RATE) < 3 * RATE
    spans = suggested([write("long.csv"), write("bursts.csv", keep=in_bursts, seed=1)], 12).spans
    assert {span.tag for span in spans} == {"long", "bursts"}
    assert all(span.end - span.start == 5 for span in spans if span.tag == "long")
    assert all(span.start % 60 == 0 and span.end % 60 <= 3 for span in spans if span.tag == "bursts")


def test_a_short_recording_gives_what_it_has():
    write("ewe.csv", schedule=[("rest", 6), ("run", 6)])
    assert 1 <= len(suggested("ewe.csv", 40).spans) <= 2
    assert seconds_in(suggested("ewe.csv", 3, length_s=1000).spans) == list(range(12))


def test_filled_in_the_commands_table_is_one_for_fit(cli):
    cli("suggest", write("ewe.csv", NOON), "-n", 12, "--length", 4, "-o", "next.csv")
    check_unfilled(Path("next.csv"))
    header, *rows = csv.reader(Path("next.csv").read_text().splitlines())
    assert header == ["tag", "start", "end", "label"]
    assert [(row[0], row[3]) for row in rows] == [("ewe", "")] * 12
    names = [
        TRUTH[(np.datetime64(row[1][:-1], "s") - np.datetime64(int(NOON), "s")).astype(int) + 2]
        for row in rows
    ]
    lines = [",".join(header), *(",".join(row) + name for row, name in zip(rows, names, strict=True))]
    Path("next.csv").write_text("\n".join(lines))
    model = rtclassify.fit("behaviour", "ewe.csv", labels="next.csv")
    assert (model.states, model.fit.steps) == (("rest", "run", "walk"), 48)
    with pytest.raises(InputError, match="may hold labels"):
        check_unfilled(Path("next.csv"))
