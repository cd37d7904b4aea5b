"""The real `run` command, on real sockets and terminals."""

import contextlib
import os
import select
import signal
import socket
import sqlite3
import subprocess
import tty

import msgpack
import numpy as np
import zmq

from benchmarks.station_rig import (
    ANY_PORT,
    MODEL,
    NOON,
    Command,
    connected,
    decided_until,
    free_port,
    packets,
    plain_message,
    wait_until,
    wander,
)
from rtclassify.station.storage.status import read_status
from rtclassify.wire.frames import encode_frame
from tests.station.helpers import decided, edited_model, expected


@contextlib.contextmanager
def terminal():
    master, slave = os.openpty()
    tty.setraw(slave)
    try:
        yield master, slave
    finally:
        os.close(master)
        os.close(slave)


def test_every_link_at_once_gives_the_library_s_decisions_and_flushes_on_exit(tmp_path):
    signals = {tag: wander(60, seed) for seed, tag in enumerate(["serial", "pull", "sub"])}
    bad = [b"", b"\xc1", b'{"tag": 1}', msgpack.packb({"tag": "pull", "t": NOON, "samples": [[1, 2]]})]
    with contextlib.ExitStack() as stack:
        master, slave = stack.enter_context(terminal())
        upstream = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.XPUB))
        upstream.linger, upstream.rcvtimeo = 0, 120_000
        upstream.bind(ANY_PORT)
        links = ("--zmq-pull", ANY_PORT, "--zmq-sub", upstream.last_endpoint.decode(), "--zmq-pub", ANY_PORT)
        options = ("--serial", os.ttyname(slave), "--lag", 3, "--viterbi")
        station = stack.enter_context(Command(tmp_path, "run", MODEL, *links, *options))
        push = stack.enter_context(connected(station.address("zmq-pull")))
        listener = stack.enter_context(connected(station.address("zmq-pub"), zmq.SUB, subscribe=b"p"))
        upstream.recv()
        probes = iter(packets("probe", wander(6000)))
        wait_until(lambda: push.send(next(probes)) or listener.poll(0), "the subscription")
        for index, trio in enumerate(zip(*(packets(*each) for each in signals.items()), strict=True)):
            os.write(master, b"noise" * (index % 7 == 3) + encode_frame(trio[0]))
            push.send(trio[1])
            push.send(bad[index % len(bad)])
            upstream.send_multipart([b"topic", trio[2]] if index % 2 else [trio[2]])
        push.send(plain_message("last", wander(30), NOON))
        wait_until(lambda: decided(station.messages(), "last"))
        early = {tag: expected(samples, lag=3, viterbi=True) for tag, samples in signals.items()}
        wait_until(lambda: all(decided(station.messages(), tag) == early[tag] for tag in signals))
        published = []
        while len(decided(published, "pull")) < len(early["pull"]):
            topic, payload = listener.recv_multipart()
            published.append(msgpack.unpackb(payload))
            assert topic.decode() == published[-1]["tag"]
        counts = station.stop()
    for tag, samples in signals.items():
        assert decided(station.messages(), tag) == expected(samples, lag=3, viterbi=True, flush=True)
    assert decided(published, "pull") == early["pull"]
    assert (counts["rejected_malformed"], counts["rejected_bad_samples"]) == (45, 15)
    assert station.log.count("Rejected a message") == 3  # those two kinds and the noise, once each
    bouts = [bout for bout in station.messages("bout") if bout["tag"] == "pull"]
    assert [bout["end"] for bout in bouts[:-1]] == [bout["start"] for bout in bouts[1:]]


def test_a_service_notifies_reloads_and_resumes(tmp_path, cli):
    samples, state, address = wander(90), tmp_path / "state", f"@rtclassify-test-{os.getpid()}"
    config = tmp_path / "station.toml"
    settings = f'model = "model.json"\nstate_dir = "state"\nzmq.pull = "{ANY_PORT}"\n'
    config.write_text(settings)
    edited_model(tmp_path / "model.json")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" + address[1:])
        systemd.settimeout(240)

        def told_until(word):
            told = []
            while word not in told:
                told += systemd.recv(4096).decode().split("\n")
            return told

        env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000000"}
        with Command(tmp_path, "run", "--config", config, env=env) as first:
            assert "EXTEND_TIMEOUT_USEC=60000000" in told_until("READY=1")
            assert told_until("WATCHDOG=1") and told_until("WATCHDOG=1")  # although idle
            assert read_status(state).running
            with connected(first.address("zmq-pull")) as push:
                for index, message in enumerate(packets("seal", samples)[:60]):
                    push.send(message)
                    if index in (20, 40):
                        config.write_text(settings + "lagg = 1" * (index == 20))
                        first.process.send_signal(signal.SIGHUP)
                        assert "RELOADING=1" in told_until("READY=1")
                wait_until(lambda: decided(first.messages()) == expected(samples[: 60 * 25]))
            first.process.terminate()
            told_until("STOPPING=1")
            counts = first.final_counts()
    assert (counts["reloads_failed"], counts["reloads"]) == (1, 1)
    assert "Did you mean 'lag'? The old settings stay in force." in first.log
    status = read_status(state)
    assert (status.running, [tag.tag for tag in status.tags]) == (False, ["seal"])

    with Command(tmp_path, "run", config) as second, connected(second.address("zmq-pull")) as push:
        for message in packets("seal", samples):
            push.send(message)
        wait_until(lambda: decided(first.messages() + second.messages()) == expected(samples))
        assert second.stop()["packets_duplicate_or_late"] == 60
    assert len(cli("export", state).stdout.splitlines()) == 1 + len(expected(samples))


def test_a_terminal_gets_a_table_in_which_names_stay_text(tmp_path):
    env = {"TERM": "xterm-256color", "COLUMNS": "100", "LINES": "30", "NO_COLOR": "", "PYTHONUTF8": "1"}
    with (
        terminal() as (master, slave),
        Command(tmp_path, "run", MODEL, "--zmq-pull", ANY_PORT, stdout=slave, env=env) as station,
        connected(station.address("zmq-pull")) as push,
    ):
        for message in packets("[bold]seal", wander(60)):
            push.send(message)
        screen = b""
        while b"60 packets" not in screen:
            assert select.select([master], [], [], 120)[0]
            screen += os.read(master, 65536)
        station.stop()
    text = screen.decode(errors="replace")
    assert "[bold]seal" in text and "█" in text and "\x1b[38;5;" in text and '"type"' not in text


def test_it_ends_quietly_when_its_only_reader_has_gone(tmp_path):
    with Command(tmp_path, "run", MODEL, "--zmq-pull", ANY_PORT, stdout=subprocess.PIPE) as station:
        station.process.stdout.close()
        with connected(station.address("zmq-pull")) as push:
            for message in packets("seal", wander(20)):
                push.send(message)
            assert station.process.wait(120) == 0
    assert "Traceback" not in station.log


def test_check_names_the_models_and_touches_nothing(tmp_path, cli):
    result = cli("run", MODEL, "--serial", tmp_path / "absent", "--state-dir", tmp_path / "state", "--check")
    assert "rest, walk, run" in result.stdout
    assert not list(tmp_path.iterdir())


def test_a_database_damaged_under_a_running_station_is_rebuilt(tmp_path):
    samples, state, address = wander(60), tmp_path / "state", f"tcp://127.0.0.1:{free_port()}"
    run = Command(tmp_path, "run", MODEL, "--zmq-pull", address, "--state-dir", state)
    with run as station, connected(station.address("zmq-pull")) as push:
        push.send(plain_message("seal", samples, NOON))
        wait_until(lambda: decided_until(state, "seal"))
        with contextlib.closing(sqlite3.connect(state / "station.db", timeout=120)) as database:
            database.executescript(
                "PRAGMA writable_schema=1; UPDATE sqlite_schema SET sql='rot'; PRAGMA schema_version=99;"
            )
        push.send(plain_message("seal", samples, NOON + 60))
        station.wait_for(r"(?s)being rebuilt.*Ready")
        station.stop()
    assert decided_until(state, "seal") == NOON + len(expected(np.vstack([samples, samples]))) - 1
