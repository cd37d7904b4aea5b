"""Brokers as people set them up: with access lists, strict about ids, old, or under a home-made authority."""

import contextlib
import getpass
import json
import select
import signal
import socket
import ssl
import subprocess
import threading

import pytest

from benchmarks.station_rig import Bench, free_port, packets, wait_until, wander
from rtclassify.links.mqtt_client import Broker
from tests.station.outputs.test_outputs import ALERTS, MOSQUITTO, quick_retries  # noqa: F401

pytestmark = pytest.mark.skipif(MOSQUITTO is None, reason="install mosquitto")
MESSAGES = packets("ewe", wander(300))


@contextlib.contextmanager
def mosquitto(folder, *settings):
    port = free_port()
    lines = [
        f"user {getpass.getuser()}",
        "log_dest none",
        f"listener {port} 127.0.0.1",
        "allow_anonymous true",
    ]
    (folder / "mosquitto.conf").write_text("\n".join([*lines, *settings, ""]))

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([MOSQUITTO, "-c", folder / "mosquitto.conf"]) as process:
        try:
            wait_until(listening, "mosquitto")
            yield port, process
        finally:
            process.terminate()


class Listener:
    def __init__(self, port):
        self._heard = []
        broker = Broker.checked(f"mqtt://127.0.0.1:{port}", "listener", None, None, None)
        self.connection = broker.connect(receiver=lambda *message: self._heard.append(message))
        self.connection.subscribe(["rtclassify/#"])

    def of(self, kind):
        while select.select([self.connection.socket()], [], [], 0)[0]:
            self.connection.work(0)
        return [payload for topic, payload in self._heard if topic.endswith(f"/{kind}")]

    def distinct(self, kind):
        return list(map(json.loads, dict.fromkeys(self.of(kind))))


@contextlib.contextmanager
def relay(port, admit):
    """Passes a connection on, unless `admit` has an answer of its own to the first packet.

    When a client goes, the broker is not told, as when a modem drops the line.
    """
    done, nears, fars = threading.Event(), [], []

    def serve(near):
        with contextlib.suppress(OSError, ValueError):
            first = near.recv(4096)
            if (answer := admit(first)) is not None:
                near.sendall(answer)
                near.close()
                return
            fars.append(far := socket.create_connection(("127.0.0.1", port)))
            far.sendall(first)
            while not done.is_set():
                for source in select.select([near, far], [], [], 0.05)[0]:
                    if not (data := source.recv(1 << 16)):
                        return
                    (far if source is near else near).sendall(data)

    def accept():
        while not done.is_set():
            if select.select([server], [], [], 0.05)[0]:
                nears.append(server.accept()[0])
                threading.Thread(target=serve, args=(nears[-1],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        (thread := threading.Thread(target=accept, daemon=True)).start()
        yield server.getsockname()[1], nears, fars
        done.set()
        thread.join()
        for each in nears + fars:
            each.close()


def station(folder, port, scheme="mqtt", **more):
    mqtt = {"url": f"{scheme}://127.0.0.1:{port}", "decisions": False, **more}
    return Bench(state_dir=folder / "state", name="hill", alerts=ALERTS, mqtt=mqtt)


def waiting(bench):
    return bench.station.archive.store.outbox_sizes["mqtt"]


def test_what_the_access_list_denies_is_kept_shown_and_sent_once_allowed_and_holds_up_nothing_else(tmp_path):
    access = tmp_path / "access"
    access.write_text("topic read #\ntopic write rtclassify/+/status\ntopic write rtclassify/+/+/bout\n")
    with mosquitto(tmp_path, f"acl_file {access}") as (port, broker), station(tmp_path, port) as bench:
        listener = Listener(port)
        bench.send(MESSAGES, every_s=1)
        alerts, bouts = bench.of_type("alert"), bench.of_type("bout")
        bench.turn_until(
            lambda: listener.distinct("bout") == bouts and waiting(bench) == len(alerts), step_s=1
        )
        (problem,) = wait_until(lambda: bench.view.station().problems)
        assert "rtclassify/hill/ewe/alert: Not authorized" in problem and "access list" in problem
        assert len(alerts) > 2 and not listener.of("alert")

        access.write_text("topic readwrite #\n")
        broker.send_signal(signal.SIGHUP)
        bench.turn_until(lambda: not waiting(bench) and not bench.view.station().problems, step_s=1)
        wait_until(lambda: len(listener.distinct("alert")) == len(alerts))
        assert all(alert in alerts for alert in listener.distinct("alert"))
        assert len(listener.of("bout")) == len(bouts)
        listener.connection.close()


def test_the_status_is_online_after_a_quick_reconnect_once_the_old_connection_dies(tmp_path):
    with mosquitto(tmp_path) as (port, _), relay(port, lambda _: None) as (near_port, nears, fars):
        listener = Listener(port)
        with station(tmp_path, near_port) as bench:
            wait_until(lambda: listener.of("status"))
            nears[0].shutdown(socket.SHUT_RDWR)
            bench.station.outputs.nudge_couriers()
            wait_until(lambda: listener.of("status").count(b"online") == 2)
            fars[0].close()
            wait_until(lambda: b"offline" in listener.of("status"))
            assert listener.of("status") == [b"online", b"offline", b"online"]
        listener.connection.close()


def test_a_broker_that_wants_a_client_id(tmp_path):
    with (
        mosquitto(tmp_path, "allow_zero_length_clientid false") as (port, _),
        station(tmp_path, port) as bench,
    ):
        bench.send(MESSAGES, every_s=1)
        bench.turn_until(lambda: bench.counters.values.get("mqtt_delivered") and not waiting(bench), step_s=1)


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_without_version_5_is_used_with_a_warning(tmp_path, caplog, refusal):
    def admit(connect):
        return refusal if b"MQTT\x05" in connect else None

    with mosquitto(tmp_path) as (port, _), relay(port, admit) as (old, *_), station(tmp_path, old) as bench:
        bench.send(MESSAGES, every_s=1)
        bench.turn_until(lambda: bench.counters.values.get("mqtt_delivered") and not waiting(bench), step_s=1)
    assert "only 3.1.1" in caplog.text


def certify(tmp_path):
    """Makes ca.crt and the broker's certificate as mosquitto's manual says. Returns the broker's settings."""
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\n")
    for command in (
        f"req -new -x509 -extensions v3_ca {key} -subj /CN=authority -keyout ca.key -out ca.crt",
        f"req -new {key} -subj /CN=broker -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -extfile names -out broker.crt",
    ):
        subprocess.run(["openssl", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    return f"certfile {tmp_path}/broker.crt", f"keyfile {tmp_path}/broker.key"


def test_an_authority_made_as_mosquittos_manual_says_under_python_3_13s_strictness(tmp_path, monkeypatch):
    usual = ssl.create_default_context

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    authority = tmp_path / "ca.crt"
    with mosquitto(tmp_path, *certify(tmp_path)) as (port, _):
        with pytest.raises(OSError, match="certificate verify failed"):
            Broker(f"mqtts://127.0.0.1:{port}", "strict", tls=strict(cafile=authority)).connect()
        with pytest.raises(OSError, match="mismatch"):
            Broker.checked(f"mqtts://localhost:{port}", "test", None, None, authority).connect()
        with station(tmp_path, port, "mqtts", ca_file=authority) as bench:
            bench.send(MESSAGES[:100], every_s=1)
            bench.turn_until(lambda: bench.counters.values.get("mqtt_delivered"), step_s=1)
