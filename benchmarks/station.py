"""The whole station on one core: simulated 25 Hz tags, a packet a second each over TCP, journal and store on.

python -m benchmarks.station
"""

import atexit
import contextlib
import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request
from datetime import datetime
from pathlib import Path

import msgpack
import numpy as np
import zmq

from benchmarks.station_rig import (
    ANY_PORT,
    NOON,
    RATE,
    Command,
    connected,
    decided_until,
    free_port,
    plain_message,
    wait_until,
    wander,
)

SIGNAL_S = 600
SENDS_PER_S = 1000
WARM_UP_S = 20  # until every tag is past its lag and deciding


class Herd:
    """Plain msgpack messages, the dearest form to decode, built quickly enough for 10,000 a second."""

    def __init__(self, tags):
        signal = wander(SIGNAL_S)
        self.tags = tags
        self._samples = [
            msgpack.packb(signal[row : row + RATE].tolist()) for row in range(0, len(signal), RATE)
        ]

    def message(self, tag, second):
        head = plain_message(f"tag-{tag}", np.empty(0), NOON + second)
        return head[:-1] + self._samples[(second + 7 * tag) % SIGNAL_S]

    def stream(self, link, seconds, wait=time.sleep):
        """Sends in real time, evenly through each second. Returns when each packet went."""
        sent, began = np.zeros((seconds, self.tags)), time.monotonic()
        for second in range(seconds):
            for tag in range(self.tags):
                if (early_s := began + second + tag / self.tags - time.monotonic()) > 1 / SENDS_PER_S:
                    wait(early_s)
                message = self.message(tag, second)
                sent[second, tag] = time.monotonic()
                link.send(message)
        return sent


def rtclassify(*arguments):
    subprocess.run(
        [sys.executable, "-m", "rtclassify", *map(str, arguments)], check=True, capture_output=True
    )


@functools.cache
def activity_model():
    """The built-in recipe, fitted to the simulated tags, with its kernels compiled."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    samples, recording, model = wander(SIGNAL_S), folder / "simulated.csv", folder / "activity.json"
    table = np.column_stack([np.arange(len(samples)) / RATE, samples])
    np.savetxt(recording, table, "%.6f", ",", header="time,ax,ay,az", comments="")
    rtclassify("fit", "activity", recording, "-o", model)
    rtclassify("run", model, "--zmq-pull", ANY_PORT, "--check")
    return model


@contextlib.contextmanager
def station(*flags, env=None):
    """Pinned to one core, which the sender keeps off if there is another."""
    cores = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        state = Path(folder) / "state"
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, {max(cores)})
        (config := Path(folder) / "station.toml").write_text("limits.max_tags = 100_000\n")
        arguments = (
            "run",
            activity_model(),
            "--config",
            config,
            "--zmq-pull",
            ANY_PORT,
            "--state-dir",
            state,
            *flags,
        )
        running = stack.enter_context(Command(Path(folder), *arguments, env=env))
        os.sched_setaffinity(0, cores - {max(cores)} or cores)
        yield running, stack.enter_context(connected(running.address("zmq-pull"))), state


def throughput(tags=10_000, seconds=180):
    """Long enough for every tag to be snapshotted."""
    with station() as (running, link, state):
        cpu_s = running.cpu_s()
        sent = Herd(tags).stream(link, seconds)
        behind_s = sent[-1, -1] - sent[0, 0] - seconds
        time.sleep(1)  # A station that needs longer than this was not keeping up, and loses what is left.
        cpu_s, began = running.cpu_s() - cpu_s, time.monotonic()
        counts = running.stop()
        stop_s = time.monotonic() - began
        last_stored = decided_until(state, f"tag-{tags - 1}") - NOON
    return {
        "tags": tags,
        "packets_lost": tags * seconds - counts["packets"],
        "sender_held_up_s": max(behind_s, 0),
        "last_second_stored": last_stored,
        "core_share": cpu_s / seconds,
        "cpu_us_per_packet": 1e6 * cpu_s / counts["packets"],
        "stop_s": stop_s,
    }


def latency(tags=1000, seconds=120):
    with station("--zmq-pub", ANY_PORT) as (running, link, _):
        heard = []
        with connected(running.address("zmq-pub"), zmq.SUB, subscribe=b"", rcvhwm=0) as subscriber:

            def listen(wait_s):
                deadline = time.monotonic() + wait_s
                while subscriber.poll(max(round(1000 * (deadline - time.monotonic())), 0)):
                    heard.append((subscriber.recv_multipart()[1], time.monotonic()))

            sent = Herd(tags).stream(link, seconds, listen)
            listen(2)
        counts = running.stop()
    messages = ((msgpack.unpackb(payload), when) for payload, when in heard)
    decisions = [
        (int(message["tag"][4:]), round(datetime.fromisoformat(message["time"]).timestamp() - NOON), when)
        for message, when in messages
        if message["type"] == "decision"
    ]
    assert len(decisions) == counts["decisions"], "the subscriber missed decisions"
    # Each packet completes one decision, so the last packet completed the last.
    packets_ahead = seconds - 1 - max(second for _, second, _ in decisions)
    delays_ms = [1000 * (when - sent[second + packets_ahead, tag]) for tag, second, when in decisions]
    assert min(delays_ms) > 0
    return {"latency_median_ms": np.median(delays_ms), "latency_p99_ms": np.percentile(delays_ms, 99)}


def memory(further_tags=5000):
    port = free_port()
    with station("--http", f"127.0.0.1:{port}") as (running, link, state):

        def settled_mb(herd, first_second):
            end = first_second + 2 * WARM_UP_S
            for second in range(first_second, end):
                for tag in range(herd.tags):
                    link.send(herd.message(tag, second))
            wait_until(lambda: decided_until(state, f"tag-{herd.tags - 1}") >= NOON + end - WARM_UP_S)
            time.sleep(3)
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/tags") as response:
                json.load(response)
            return running.memory_mb()

        hundred_mb = settled_mb(Herd(100), 0)
        more_mb = settled_mb(Herd(100 + further_tags), 2 * WARM_UP_S)
    return {
        "memory_100_tags_mb": hundred_mb,
        "memory_per_tag_kb": 1000 * (more_mb - hundred_mb) / further_tags,
    }


def idle(seconds=30):
    with station("--http", f"127.0.0.1:{free_port()}") as (running, _, _):
        time.sleep(2)
        before = running.cpu_s()
        time.sleep(seconds)
        return {"idle_core_percent": 100 * (running.cpu_s() - before) / seconds}


def first_decision_s(env=None):
    message, began = plain_message("tag", wander(WARM_UP_S), NOON), time.monotonic()
    with station(env=env) as (running, link, _):
        link.send(message)
        wait_until(running.messages)
        return time.monotonic() - began


def start():
    activity_model()
    with tempfile.TemporaryDirectory() as empty:
        cold_s = first_decision_s({"RTCLASSIFY_CACHE": empty})
    return {"start_warm_s": np.median([first_decision_s() for _ in range(3)]), "start_cold_s": cold_s}


PARTS = {part.__name__: part for part in (start, throughput, latency, memory, idle)}


def measure(parts=tuple(PARTS)):
    """Every figure by name. Takes about seven minutes, and needs the machine to itself."""
    return {name: float(value) for part in parts for name, value in PARTS[part]().items()}


if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        for name, value in measure([part]).items():
            print(f"{name:24}{value:12.6g}", flush=True)
