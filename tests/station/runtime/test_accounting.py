"""Promise 7 at a station's edges: senders that come and go, the ledger, and what may never stall the loop."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import tty
from pathlib import Path

import msgpack
import pytest
import zmq

from benchmarks import faults
from benchmarks.station_rig import (
    ANY_PORT,
    MODEL,
    NOON,
    RATE,
    Bench,
    Command,
    packets,
    plain_message,
    wait_until,
    wander,
)
from rtclassify.station.ledger import Ledger
from rtclassify.station.outputs.status_report import print_status
from rtclassify.station.storage.status import StatusFile, whole_ledger
from rtclassify.station.web import shapes
from rtclassify.station.web.metrics import render_metrics

SAMPLES = wander(100)
ROOT = Path(__file__).parents[3]


@pytest.fixture
def namespaces():
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip", "tc", "nft")))
    if not tools or subprocess.run(["unshare", "-rn", "true"], capture_output=True).returncode:
        pytest.skip("needs network namespaces, iproute2 and nftables")


def test_senders_that_close_properly_lose_nothing_even_to_a_stalled_station(tmp_path):
    """The stall outlasts the 5 s after which heartbeats reset a departed sender's connection."""
    senders, count, context = 8, 500, zmq.Context()
    with Command(tmp_path, "run", MODEL, "--zmq-pull", ANY_PORT) as station:
        address, links = station.address("zmq-pull"), [context.socket(zmq.PUSH) for _ in range(senders)]
        for number, link in enumerate(links):
            link.immediate = 1
            link.connect(address)
            link.send(msgpack.packb({"tag": number, "t": 0, "rate": RATE, "samples": [[0, 0, 1]] * RATE}))
        station.process.send_signal(signal.SIGSTOP)
        for number, link in enumerate(links):
            for t in range(1, count):
                link.send(msgpack.packb({"tag": number, "t": t, "rate": RATE, "samples": [[0, 0, 1]] * RATE}))
            link.close()
        time.sleep(6)
        station.process.send_signal(signal.SIGCONT)
        context.term()
        wait_until(lambda: len(station.messages("decision")) == senders * (count - 6), "the decisions", 90)
        assert station.stop()["packets"] == senders * count


DEAD_PEER = """
import json, os, time
from rtclassify.links import sockets
sockets.PROBE_AFTER_S, sockets.PROBE_EVERY_S, sockets.PROBES = 1, 1, 20
from benchmarks.station_rig import Bench, connected

def problems(bench, wanted):
    bench.turn_until(lambda: bool(bench.view.station().problems) == wanted, step_s=1)
    return bench.view.station().problems

os.system("ip link set lo up")
with Bench() as bench:
    address, seen = bench.view.station().addresses[0][1], []
    with connected(address):
        with connected(address):
            bench.turn_until(lambda: bench.counters.values.get("peers_connected") == 2)
        until = time.monotonic() + 4
        bench.turn_until(lambda: time.monotonic() > until, step_s=1)
        seen.append(bench.counters.values.get("peers_dead"))
        os.system("ip link set lo down")
        seen.append(problems(bench, True))
    os.system("ip link set lo up")
    with connected(address):
        seen.append(problems(bench, False))
print(json.dumps(seen))
"""


def test_a_dead_peer_is_a_problem_and_one_that_is_idle_or_hangs_up_is_not(namespaces):
    run = subprocess.run(["unshare", "-rn", sys.executable, "-c", DEAD_PEER], capture_output=True, cwd=ROOT)
    assert not run.returncode, run.stderr
    before, (problem,), after = json.loads(run.stdout)
    assert (before, after) == (None, []) and "--zmq-pull at 127.0.0.1 stopped answering" in problem


def test_a_short_trial_of_mixed_faults(tmp_path, namespaces):
    result = faults.accounting(tmp_path, faults=30, seed=2, stall_s=6)
    assert result["kill"] and result["stall"] and result["seconds backfilled"], result
    assert not faults.failures(result), faults.describe(result)
    assert result["every second is in export once"]


def mixed_traffic(bench):
    good = packets("good", SAMPLES)
    bench.send([*good[:50], *good[45:48], plain_message("good", SAMPLES[:RATE], 0.0), *good[50:60], good[63]])
    bench.send(
        [plain_message("good", SAMPLES[:10, :2], NOON + 70), b"{}", *packets("stranger", SAMPLES[:RATE])]
    )
    bench.send(packets("wrong", SAMPLES[: 2 * RATE], channels=["x", "y", "z"]))


RULES = {"model": None, "tags": [{"match": "good", "model": MODEL}, {"match": "wrong", "model": MODEL}]}
GOOD = Ledger(1635, 1500, 0, 25, 75, {"wild_time": 25, "bad_samples": 10})


def test_the_ledger_is_shown_everywhere(capsys):
    with Bench(**RULES) as bench:
        mixed_traffic(bench)
        station, tags = bench.view.station(), bench.view.tags()
    assert [tag.ledger for tag in tags] == [GOOD, Ledger(50, refused={"unusable": 50})]
    refused = GOOD.refused | {"unusable": 50, "malformed": 1, "unlisted_tag": 25}
    assert shapes.station_shape(station, tags)["ledger"] == Ledger(1711, 1500, 0, 25, 75, refused)
    assert not station.problems

    metrics = render_metrics(station, tags)
    assert sum(map(int, re.findall(r"^rtclassify_ledger_samples\{.*\} (\d+)", metrics, re.M))) == 1711
    assert 'tag_ledger_samples{tag="good",outcome="refused",reason="wild_time"} 25\n' in metrics
    assert 'tag_rate_hertz{tag="good",source="packets"} 25' in metrics
    print_status(StatusFile(1, True, station, tags, []), [])
    assert (
        "good, 25 Hz (stated by the tag or its port): 1,635 received = 1,500 used + "
        "25 waiting + 75 duplicate + "
        "35 refused (10 bad_samples, 25 wild_time)"
    ) in capsys.readouterr().out


@pytest.mark.parametrize("stop", [True, False])
def test_a_tags_ledger_outlasts_the_station(tmp_path, stop):
    with Bench(state_dir=tmp_path, **RULES) as bench:
        mixed_traffic(bench)
        if stop:
            bench.stop()
    with Bench(state_dir=tmp_path, **RULES) as bench:
        assert bench.view.tag("good").ledger == GOOD


def test_rows_that_the_classifier_has_no_room_for_are_in_the_ledger():
    with Bench() as bench:
        bench.send([plain_message("a", SAMPLES[:500], None, times=[NOON + row / 50 for row in range(500)])])
        ledger = bench.view.tag("a").ledger
    assert ledger.refused["off_rate"] == pytest.approx(250, abs=5) and not ledger.unexplained


def test_what_a_serial_port_refuses_is_in_the_ledger_once():
    master, slave = os.openpty()
    tty.setraw(slave)
    lines = b"\n" + b"0.01,0.02,0.99\n" * 30 + b"0.01,0.0\n" + b"0.01,0.02,0.99\n" * 9
    with Bench(serial=[{"port": os.ttyname(slave), "rate": RATE}]) as bench:
        os.write(master, lines)
        bench.turn_until(lambda: bench.view.station().ports[0].bytes == len(lines))
        ledger = whole_ledger(bench.view.station(), bench.view.tags())
    os.close(master)
    os.close(slave)
    assert ledger == Ledger(40, 39, refused={"bad_line": 1})
    assert bench.counters.values["rejected_bad_line"] == 1


def test_refusing_more_than_a_trickle_is_a_problem_while_it_lasts():
    with Bench() as bench:
        bench.send(packets("good", SAMPLES) + packets("wrong", SAMPLES, channels=["x", "y", "z"])[:30])
        (problem,) = bench.view.station().problems
        bench.advance(700)
        assert not bench.view.station().problems
    assert problem.startswith("Refused 750 samples in 30 messages") and "needs the channels" in problem


ANY_TAG = """
from benchmarks.station_rig import *
from rtclassify.model.files import load
from numba.core import event

with event.install_recorder("numba:compiler_lock") as compiler, Bench() as bench:
    at_start = len(compiler.buffer)
    for rate in (5, 12.5, 23.8, 25, 50, 100, 800):
        bench.send([plain_message(f"at {rate}", wander(200)[: round(6 * rate)], NOON, rate=rate)])
    names = load(MODEL).feature_names
    bench.send([plain_message("features", np.zeros((9, 4)), NOON, channels=names, rate=1)])
    tags = bench.view.tags()
    [bench.view.decisions(tag.tag) for tag in tags]
    bench.stop()
    assert len(tags) == 8 and all(tag.state for tag in tags) and len(compiler.buffer) == at_start > 0
"""


def test_no_tag_makes_the_loop_compile_or_load_a_kernel():
    run = subprocess.run([sys.executable, "-c", ANY_TAG], capture_output=True, cwd=ROOT)
    assert not run.returncode, run.stderr
