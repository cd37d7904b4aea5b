"""A real seal, and simulated animals, through the real commands."""

import csv
import os
import re
import resource
import threading
import tty
from datetime import datetime

import numpy as np
import pytest

from benchmarks.station_rig import Command, wait_until
from rtclassify.demo import data_folder

READING = ("--rate", 25)


@pytest.fixture(scope="module")
def seal(cli, real_data, tmp_path_factory):
    """A model of six seals, a recording of a seventh, and what `classify` makes of it."""
    folder, animals = tmp_path_factory.mktemp("seal"), sorted((real_data / "seals").iterdir())
    model, recording = folder / "seal.json", sorted(animals[6].iterdir())[0]
    cli("fit", "activity", *animals[:6], *READING, "--label", "type", "--ignore-label", "Other", "-o", model)
    rows = list(csv.DictReader(cli("classify", model, recording, *READING).stdout.splitlines()))
    assert len(rows) > 100
    assert len({row["state"] for row in rows}) > 1
    return model, recording, rows


def seconds(time):
    return datetime.fromisoformat(time).timestamp() if "T" in str(time) else float(time)


def assert_same_decisions(station, rows):
    wait_until(lambda: len(station.messages("decision")) >= len(rows) - 12)
    station.stop()
    live = station.messages("decision")
    assert [(each["tag"], each["state"]) for each in live] == [(row["tag"], row["state"]) for row in rows]
    assert [seconds(each["time"]) for each in live] == [seconds(row["time"]) for row in rows]
    expected = [[float(row[f"p_{name}"]) for name in live[0]["probs"]] for row in rows]
    np.testing.assert_allclose([list(each["probs"].values()) for each in live], expected, rtol=0, atol=1e-9)


def test_replay_over_tcp_gives_the_decisions_of_classify(cli, seal, tmp_path):
    model, recording, rows = seal
    with Command(tmp_path, "run", model, "--zmq-pull", "tcp://127.0.0.1:*") as station:
        cli("replay", recording, *READING, "--to", station.address("zmq-pull"), "--speed", "max")
        assert_same_decisions(station, rows)


def test_replay_through_a_serial_port_gives_the_decisions_of_classify(cli, seal, tmp_path):
    model, recording, rows = seal
    (tag_side, tag_port), (station_side, station_port) = os.openpty(), os.openpty()
    for port in (tag_port, station_port):
        tty.setraw(port)

    def cable():
        with os.fdopen(tag_side, "rb", 0) as source, os.fdopen(station_side, "wb") as target:
            try:
                while data := source.read(4096):
                    target.write(data)
                    target.flush()
            except OSError:
                return

    threading.Thread(target=cable, daemon=True).start()
    with Command(tmp_path, "run", model, "--serial", os.ttyname(station_port)) as station:
        station.wait_for("Ready")
        station.wait_for(f"(?i)open.*{os.ttyname(station_port)}")
        cli("replay", recording, *READING, "--to", os.ttyname(tag_port), "--speed", "max")
        assert_same_decisions(station, rows)
    os.close(tag_port)
    os.close(station_port)


def test_the_demo_says_that_it_is_simulated_and_agrees_with_its_truth(cli):
    result = cli("demo", "--speed", "max")
    assert "simulated" in result.stdout.splitlines()[0]
    assert "The page is at http://127.0.0.1:" in result.stderr
    assert all(f"simulated-{name}" in result.stdout for name in ("sheep-1", "sheep-3", "whale"))
    assert float(re.search(r"Agreement with the simulated truth: ([\d.]+)%", result.stdout)[1]) > 95
    assert "simulated-sheep-lorawan: 36 summaries of 11 bytes came, and 4 were lost." in result.stdout
    assert float(re.search(r"([\d.]+) percentage points", result.stdout)[1]) < 3


def test_an_unbroken_whale_has_dives_and_no_gaps(cli, tmp_path):
    with Command(tmp_path, "run", data_folder() / "whale.json", "--zmq-pull", "tcp://127.0.0.1:*") as station:
        cli(
            "replay",
            data_folder() / "simulated-whale.csv.gz",
            "--to",
            station.address("zmq-pull"),
            "--speed",
            "max",
        )
        wait_until(lambda: len(station.messages("decision")) > 280)
        station.stop()
        assert len(station.messages("dive")) > 3
        assert station.messages("gap") == []


def test_a_station_raises_its_limit_on_open_files_to_serve_many_peers(tmp_path):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    try:
        station = Command(tmp_path, "run", data_folder() / "sheep.json", "--zmq-pull", "tcp://127.0.0.1:*")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    with station:
        station.wait_for("Ready")
        assert resource.prlimit(station.process.pid, resource.RLIMIT_NOFILE)[0] == min(hard, 65_536)
