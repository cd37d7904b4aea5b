"""MQTT against a real mosquitto, and webhooks against a real HTTP server, both on loopback."""

import contextlib
import getpass
import http.server
import json
import os
import shutil
import socket
import subprocess
import threading

import paho.mqtt.client as paho
import pytest

from benchmarks.station_rig import Bench, free_port, packets, wait_until, wander
from rtclassify.links.sockets import allow_many_connections
from rtclassify.service.counters import Counters
from rtclassify.station.outputs import lines, outbox

TAG = "seal/+#7"
MESSAGES = packets(TAG, wander(600))
ALERTS = {"states": {"run": 0}, "hold_s": 0, "off": ["silent"]}
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(outbox, "FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(outbox, "LONGEST_RETRY_S", 0.2)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


class Broker:
    """With TLS and a password, and a subscriber for which it keeps messages while they are apart."""

    def __init__(self, folder):
        self.port, self.received, self.certificate = free_port(), [], folder / "broker.pem"
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
        extras = [
            "-addext",
            "subjectAltName=IP:127.0.0.1",
            "-keyout",
            folder / "broker.key",
            "-out",
            self.certificate,
        ]
        subprocess.run([*request.split(), *extras], check=True, capture_output=True)
        subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "passwords", "ranger", "secret"], check=True)
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\nlog_dest none\n"
            f"password_file {folder}/passwords\nlistener {self.port} 127.0.0.1\n"
            f"certfile {self.certificate}\nkeyfile {folder}/broker.key\n"
        )
        self.start()
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, "test", clean_session=False)
        self.client.username_pw_set("ranger", "secret")
        self.client.tls_set(self.certificate)
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.on_message = lambda _, __, message: self.received.append((message.topic, message.payload))
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect("127.0.0.1", self.port)
        self.client.subscribe("rtclassify/#", qos=1)
        self.client.loop_start()
        assert subscribed.wait(120)

    def settings(self, **changes):
        login = {"username": "ranger", "password": "secret", "ca_file": self.certificate}
        return {
            "name": "hill",
            "alerts": ALERTS,
            "mqtt": {"url": f"mqtts://127.0.0.1:{self.port}"} | login | changes,
        }

    def start(self):
        self._process = subprocess.Popen([MOSQUITTO, "-c", self._config])

        def listening():
            assert self._process.poll() is None
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_until(listening, "mosquitto")

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def of_type(self, kind):
        """Without the repeats that delivery at least once allows."""
        payloads = [
            payload for topic, payload in self.received if topic == f"rtclassify/hill/seal%2F%2B%237/{kind}"
        ]
        return list(map(json.loads, dict.fromkeys(payloads)))

    def statuses(self):
        return [payload for topic, payload in self.received if topic == "rtclassify/hill/status"]


@pytest.fixture
def broker(tmp_path):
    if MOSQUITTO is None:
        pytest.skip("install mosquitto")
    broker = Broker(tmp_path)
    yield broker
    broker.client.disconnect()
    broker.client.loop_stop()
    broker.stop()


def test_every_alert_and_bout_arrives_through_outages_of_broker_and_station(tmp_path, broker):
    settings = {"state_dir": tmp_path / "state", **broker.settings()}
    with Bench(**settings) as first:
        wait_until(broker.statuses)
        first.send(MESSAGES[:200], every_s=1)
        wait_until(lambda: broker.of_type("decision") == first.of_type("decision"))
        first.turn_until(lambda: broker.of_type("bout"), step_s=1)
        broker.stop()
        first.send(MESSAGES[200:300], every_s=1)
        first.turn_until(lambda: first.view.station().problems, step_s=1)
    with Bench(**settings) as second:
        second.send(MESSAGES[300:400], every_s=1)
        broker.start()
        second.send(MESSAGES[400:], every_s=1)
        sent = {kind: first.of_type(kind) + second.of_type(kind) for kind in ("alert", "bout")}
        second.turn_until(lambda: all(broker.of_type(kind) == sent[kind] for kind in sent), step_s=1)
        second.turn_until(lambda: not second.station.archive.store.outbox_sizes["mqtt"], step_s=1)
    assert len(sent["alert"]) > 5 and len(sent["bout"]) > 10
    wait_until(lambda: broker.statuses()[-2:] == [b"online", b"offline"])


def test_the_broker_announces_a_station_that_vanishes(tmp_path, broker):
    with Bench(state_dir=tmp_path / "state", **broker.settings()) as bench:
        wait_until(broker.statuses)
        client = bench.station.outputs.couriers[0].transport._client
        with socket.socket(fileno=os.dup(client.socket().fileno())) as connection:
            connection.shutdown(socket.SHUT_RDWR)
        wait_until(lambda: broker.statuses()[:2] == [b"online", b"offline"])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [({"password": "wrong"}, "username and password"), ({"ca_file": None}, "certificate")],
)
def test_a_wrong_password_or_an_unknown_broker_is_explained(tmp_path, broker, change, complaint):
    with Bench(state_dir=tmp_path / "state", **broker.settings(**change)) as bench:
        assert complaint in wait_until(lambda: bench.view.station().problems)[0]


@contextlib.contextmanager
def receiver(statuses):
    """Answers with each of `statuses` in turn, and then with 200. Keeps what it accepted."""
    accepted = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = statuses.pop(0) if statuses else 200
            if status == 200:
                accepted.append(body | {"authorization": self.headers["Authorization"]})
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield {"url": f"http://127.0.0.1:{server.server_port}/hook", "token": "secret"}, accepted
        server.shutdown()


def times(alerts):
    return [(alert["time"], alert["status"]) for alert in alerts]


def test_a_webhook_gets_each_alert_once_in_order_despite_errors_restarts_and_rebuilds(tmp_path):
    sent = []
    with receiver([503, 302, 429]) as (webhook, accepted):
        for half in (MESSAGES[:300], MESSAGES[300:500], MESSAGES[500:]):
            with Bench(state_dir=tmp_path, name="<hill>", alerts=ALERTS, webhook=webhook) as bench:
                bench.send(half)
                sent += bench.of_type("alert")
                made = len(bench.of_type("alert"))
                bench.turn_until(
                    lambda n=made: bench.counters.values.get("webhook_delivered", 0) >= n, step_s=1
                )
                bench.stop()
            if len(half) == 200:
                (tmp_path / "station.db").write_bytes(b"damaged" * 1000)
    assert made and times(accepted) == times(sent)
    assert accepted[0]["authorization"] == "Bearer secret"
    assert accepted[0]["text"] == f"&lt;hill&gt;, {TAG}: Entered state run."


def test_an_alert_that_a_webhook_refuses_does_not_hold_up_the_rest(tmp_path):
    with (
        receiver([400]) as (webhook, accepted),
        Bench(state_dir=tmp_path, alerts=ALERTS, webhook=webhook) as bench,
    ):
        bench.send(MESSAGES)
        bench.turn_until(lambda: times(accepted) == times(bench.of_type("alert")[1:]), step_s=1)


def test_a_full_outbox_drops_the_oldest_bouts_before_any_alert(tmp_path):
    mqtt = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    with Bench(state_dir=tmp_path, alerts=ALERTS, mqtt=mqtt, limits={"outbox": 20}) as bench:
        bench.send(MESSAGES, every_s=1)
        bench.commit()
        rows = bench.station.archive.store._connection.execute("SELECT payload FROM outbox").fetchall()
    alerts, bouts = bench.of_type("alert"), bench.of_type("bout")
    kept = [json.loads(payload) for (payload,) in rows]
    assert sorted(kept, key=lambda message: message["type"]) == alerts + bouts[len(alerts) - 20 :]
    assert bench.counters.values["outbox_dropped"] == len(alerts) + len(bouts) - 20 > 0


def test_unread_output_is_bounded_and_only_whole_lines_are_dropped(monkeypatch):
    monkeypatch.setattr(lines, "MAX_WAITING_BYTES", 100_000)
    (reader, writer), counters, text = os.pipe(), Counters(quiet=True), b""
    output = lines.JsonLines(writer, counters)
    for number in range(5000):
        output.send([{"number": number, "padding": "x" * 100}])
    while output.waiting:
        text += os.read(reader, 1 << 20)
        output.write()
    os.close(writer)
    with os.fdopen(reader, "rb") as rest:
        numbers = [json.loads(line)["number"] for line in (text + rest.read()).splitlines()]
    assert numbers == list(range(5000 - counters.values["lines_dropped"])) and len(numbers) < 2000


def test_mqtt_works_in_a_station_with_over_a_thousand_connections(tmp_path, broker):
    allow_many_connections()
    with contextlib.ExitStack() as crowd:
        for _ in range(1100):
            crowd.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        with Bench(state_dir=tmp_path / "state", **broker.settings()) as bench:
            wait_until(lambda: broker.statuses() or bench.view.station().problems)
            assert not bench.view.station().problems
            assert bench.station.outputs.couriers[0].transport._client.socket().fileno() > 1024
