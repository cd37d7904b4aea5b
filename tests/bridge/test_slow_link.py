"""A real bridge's uplink and a real station, through real sockets and a relay that meters the bytes.

Time passes only as bytes cross the relay, so the test takes seconds, and a busy computer cannot fail it.
"""

import contextlib
import logging
import re
import socket

import numpy as np
import pytest
import zmq
from numpy.testing import assert_array_equal

from benchmarks.station_rig import NOON, Bench, packets, wait_until, wander
from rtclassify.blocks import Block
from rtclassify.bridge.pace import LARGEST_WINDOW, Pace
from rtclassify.bridge.spool import Spool
from rtclassify.bridge.uplink import BridgeSettings, Uplink, shrunk
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.service.counters import Counters
from rtclassify.wire.messages import decode_message, encode_block
from tests.wire.helpers import resting

SLOW = 300  # bytes a second


class Link:
    def __init__(self, stack, bench, tmp_path):
        self._stack, self.bench, self.now, self.connections, self._ends = stack, bench, 0.0, 0, None
        self._listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._listener.setblocking(False)
        self._station_port = int(dict(bench.station.intake.addresses)["zmq-bridge"].rpartition(":")[2])
        self.counters, context = Counters(), zmq.Context()
        stack.callback(context.destroy, linger=0)
        self.spool = stack.enter_context(contextlib.closing(Spool(tmp_path / "spool", 10**8, self.counters)))
        address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.uplink = Uplink(context, BridgeSettings([], address, tmp_path, 0), self.spool, self.counters)
        self.uplink.commentary.restart(self.now)

    def fill(self, messages):
        for second, message in enumerate(messages):
            self.spool.append(message, Arrival(NOON + second))

    def turn(self, bytes_a_second):
        with contextlib.suppress(BlockingIOError):
            near = self._stack.enter_context(self._listener.accept()[0])
            far = self._stack.enter_context(socket.create_connection(("127.0.0.1", self._station_port)))
            self._ends, self.connections = (near, far), self.connections + 1
        for source, sink in (self._ends, self._ends[::-1]) if self._ends else ():
            with contextlib.suppress(BlockingIOError):
                data = source.recv(bytes_a_second, socket.MSG_DONTWAIT)
                sink.sendall(data)
                self.now += len(data) / bytes_a_second
        self.bench.advance(0)
        self.bench.commit()
        self.uplink.work(self.now)

    def run_until(self, condition, bytes_a_second):
        wait_until(lambda: any(self.turn(bytes_a_second) or condition() for _ in range(20)))

    def drained(self):
        return self.spool.acknowledged == self.spool.newest


@pytest.fixture
def link(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    with contextlib.ExitStack() as stack:
        bench = stack.enter_context(Bench(state_dir=tmp_path / "state", zmq={"bridge": "tcp://127.0.0.1:*"}))
        yield Link(stack, bench, tmp_path)


def test_a_backlog_drains_at_2400_bits_a_second_and_the_log_says_how(link, caplog):
    messages = packets("ewe", wander(300))
    link.fill(messages)
    assert sum(map(len, messages)) > 64 * 1024
    link.run_until(link.drained, SLOW)
    assert link.bench.counters.values["packets"] == len(messages) and link.connections == 1
    assert link.now < 1.3 * sum(map(len, messages)) / SLOW
    assert re.search(r"Connected .* Sending the \d+\.\d kB", caplog.text)
    assert re.search(r"Delivering a backlog of .* kB at 2\.\d kbit/s: about .* min to go", caplog.text)
    assert caplog.text.count("The backlog is delivered") == 1


def test_a_link_that_slows_down_keeps_its_connection(link):
    messages = packets("ewe", wander(200))
    link.fill(messages[:120])
    link.run_until(link.drained, 10**6)
    link.fill(messages[120:])
    link.run_until(link.drained, SLOW)
    assert link.bench.counters.values["packets"] == len(messages) and link.connections == 1


def test_a_link_that_goes_quiet_is_reported_and_tried_afresh(link, caplog):
    messages = packets("ewe", wander(25))
    link.fill(messages[:20])
    link.run_until(link.drained, 10**6)
    link.fill(messages[20:])
    for _ in range(100):
        link.now += 1
        link.uplink.work(link.now)
    assert "acknowledged nothing for" in caplog.text and "kB wait in the spool" in caplog.text
    link.run_until(link.drained, SLOW)
    assert link.bench.counters.values["packets"] == 25
    resent_kb = float(re.findall(r"Sending the (.*) kB", caplog.text)[-1])
    assert resent_kb == pytest.approx(sum(map(len, messages[20:])) / 1000, rel=0.2)


def test_a_fast_link_gets_the_whole_window_within_seconds():
    pace, number = Pace(), 0
    for second in range(8):
        pace.acknowledged(number, second)
        while pace.room:
            pace.sent(number := number + 1, pace.room, second)
    assert pace.bytes_in_flight >= LARGEST_WINDOW


@pytest.mark.parametrize(
    ("samples", "bytes_a_value"),
    [
        (resting(100), 2),
        (np.column_stack([resting(100)[:, 0] * 15, np.arange(100) / 100 + 200, [np.nan] * 100]), 2),
        ((resting(100) / 3).astype("f4").astype("f8"), 4),
        (np.vstack([resting(99), [np.inf, 1e300, -32768]]), 8),
    ],
)
def test_samples_cross_the_link_in_as_few_bytes_as_keep_them_exact(samples, bytes_a_value):
    message = shrunk(encode_block(Block("a", ("ax", "depth", "activity"), samples, NOON, 25), compact=True))
    assert_array_equal(decode_message(message).samples, samples)
    assert len(message) // samples.size == bytes_a_value
