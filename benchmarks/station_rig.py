"""Simulated tags, and stations to send them to: real processes, or in this one with a clock that we move."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

from rtclassify.service.counters import Counters
from rtclassify.service.host_clock import HostClock
from rtclassify.service.notify import Notifier
from rtclassify.service.waker import Waker
from rtclassify.station.config import load_config
from rtclassify.station.runtime.daemon import open_station
from rtclassify.station.runtime.prepare import prepare
from rtclassify.station.storage.history import open_history

MODEL = Path(__file__).with_name("simulated-activity.json")
NOON = 1_766_318_400.0
RATE = 25
COUNTS_PER_G = 4096
ANY_PORT = "tcp://127.0.0.1:*"
STATES = ("rest", "walk", "run")
MOVEMENT = {"rest": (0.02, 0.3), "walk": (0.2, 2.0), "run": (0.7, 4.0)}  # amplitude in g, and hertz


def simulate(schedule, seed=0):
    """Samples for a list of (state, seconds), as a 16-bit sensor would give them."""
    random, parts = np.random.default_rng(seed), []
    for state, seconds in schedule:
        amplitude, hertz = MOVEMENT[state]
        phase = 2 * np.pi * hertz * np.arange(seconds * RATE)[:, None] / RATE + random.uniform(0, 6, 3)
        parts.append([0, 0, 1] + amplitude * (np.sin(phase) + random.normal(0, 0.5, phase.shape)))
    return np.round(np.concatenate(parts) * COUNTS_PER_G) / COUNTS_PER_G


def wander(seconds, seed=0):
    """Bouts of random states, 5 to 40 s long."""
    random = np.random.default_rng(seed)
    schedule = []
    while sum(length for _, length in schedule) < seconds:
        schedule.append((STATES[random.integers(3)], int(random.integers(5, 41))))
    return simulate(schedule, seed)[: seconds * RATE]


def plain_message(tag, samples, t, **more):
    fields = {"tag": tag, "t": t, "rate": RATE, "channels": ["ax", "ay", "az"], "samples": samples.tolist()}
    return msgpack.packb(fields | more)


def compact_message(tag, samples, t, boot=None, seq=None):
    counts = np.round(samples * COUNTS_PER_G).astype("<i2").tobytes()
    return msgpack.packb([1, tag, boot, seq, t, RATE, 0b111, COUNTS_PER_G, counts])


def packets(tag, samples, start=NOON, **more):
    """A plain message for each second."""
    return [
        plain_message(tag, samples[row : row + RATE], start + row // RATE, **more)
        for row in range(0, len(samples), RATE)
    ]


def wait_until(condition, what="the condition", timeout_s=240):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up waiting for {what}.")
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def connected(address, kind=zmq.PUSH, **options):
    with zmq.Context() as context, context.socket(kind) as link:
        for name, value in {"linger": 0, "sndtimeo": 120_000, "rcvtimeo": 120_000, **options}.items():
            setattr(link, name, value)
        link.connect(address)
        yield link


def stored(state_dir):
    """Everything in a store, in a form that can be compared."""
    with open_history(state_dir) as history:
        decisions = {}
        for part in history.decisions():
            decisions.setdefault((part.tag, part.model.id), bytearray()).extend(part.rows.tobytes())
        bouts = history.bouts()
        spans = [(bout.tag, bout.start, bout.end, bout.state, round(bout.probability, 9)) for bout in bouts]
        return {"decisions": decisions, "bouts": spans, "alerts": list(history.alerts())}


def decided_until(state_dir, tag, since=NOON):
    with open_history(state_dir) as history:
        return max((part.rows["time"][-1] for part in history.decisions(tag, since)), default=0)


class Command:
    """A real rtclassify process, with its log, and by default its output, in files."""

    def __init__(self, folder, *arguments, stdout=None, env=None, prefix=()):
        stem = folder / f"{arguments[0]}-{time.monotonic_ns()}"
        self._log, self._output = stem.with_suffix(".log"), stem.with_suffix(".jsonl")
        with self._log.open("wb") as log, self._output.open("wb") as output:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "-m", "rtclassify", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output if stdout is None else stdout,
                stderr=log,
                env=os.environ | (env or {}),
            )
        self.usage = psutil.Process(self.process.pid)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not ended, self.log
            return match

        return wait_until(found, pattern)

    def address(self, link):
        self.wait_for("Ready")
        return self.wait_for(rf"Listening on (\S+) \(--{link}\)")[1]

    def messages(self, kind=None):
        lines = self._output.read_text().split("\n")[:-1]
        return [message for message in map(json.loads, lines) if kind in (None, message["type"])]

    def memory_mb(self, field="VmRSS"):
        return (
            int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1])
            / 976.5625
        )

    def cpu_s(self):
        return sum(self.usage.cpu_times()[:2])

    def stop(self):
        self.process.terminate()
        return self.final_counts()

    def final_counts(self):
        assert self.process.wait(120) == 0, self.log
        assert "Traceback" not in self.log, self.log
        last = self.log.rpartition("Stopped. ")[2].lower()
        return {name.replace(" ", "_"): int(count) for name, count in re.findall(r"(\w[\w ]*): (\d+)", last)}

    def kill(self):
        self.process.kill()
        self.process.wait()


class Bench:
    """A station in this process. Leaving the `with` block without `stop` is a crash."""

    def __init__(self, config_path=None, *, wall=NOON, clock_set=True, boot=None, **settings):
        """Stations with the same `boot` run on a computer that has not restarted between them."""
        self.boot = boot
        if config_path is None:
            settings = {"model": str(MODEL), "zmq": {"pull": [ANY_PORT]}} | settings
        self.load = lambda: load_config(config_path, json.loads(json.dumps(settings, default=str)))
        self.steady, self.wall_offset, self.clock_set = 1.0, wall - 1.0, clock_set
        self.counters, self.messages = Counters(), []

    def __enter__(self):
        clock = HostClock(
            wall=lambda: self.steady + self.wall_offset,
            steady=lambda: self.steady,
            synchronised=lambda: self.clock_set,
            boot=lambda: self.boot,
        )
        with contextlib.ExitStack() as stack:
            waker = stack.enter_context(contextlib.closing(Waker()))
            opened = open_station(prepare(self.load()), self.load, waker, self.counters, Notifier(), clock)
            self.station = stack.enter_context(opened)
            stack.callback(self.station.outputs.stop_couriers)
            self._close = stack.pop_all().close
        self.herd, self.view, outputs = self.station.herd, self.station.view, self.station.outputs
        outputs.lines, send = None, outputs.send
        outputs.send = lambda messages: (self.messages.extend(messages), send(messages))
        return self

    def __exit__(self, *_):
        self._close()

    def send(self, messages, every_s=0.0):
        for message in messages:
            self.station.reception.receive(message, self.station.clock.now())
            if every_s:
                self.advance(every_s)
        self.advance(0)

    def advance(self, seconds):
        self.steady += seconds
        self.station.turn(0)

    def commit(self):
        """Lets a commit come due, and waits for it."""
        for seconds in (0, 5):
            self.advance(seconds)
            self.station.archive.settle()

    def reload(self):
        def count():
            return self.counters.values.get("reloads", 0) + self.counters.values.get("reloads_failed", 0)

        before = count()
        self.station.waker.reload()
        self.turn_until(lambda: count() > before)

    def turn_until(self, condition, step_s=0.0):
        return wait_until(lambda: self.advance(step_s) or condition())

    def stop(self):
        self.station.stop()

    def of_type(self, kind):
        return [message for message in self.messages if message["type"] == kind]
