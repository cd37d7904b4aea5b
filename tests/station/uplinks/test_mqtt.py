"""Uplinks from a real mosquitto, and periods back out through it."""

import subprocess

import pytest

from benchmarks.station_rig import Bench, free_port, wait_until
from tests.station.outputs.test_mqtt import MOSQUITTO, Listener, certify, mosquitto, relay
from tests.station.uplinks.helpers import chirpstack, periods_in, publish, roaming, sent, things_stack

pytestmark = pytest.mark.skipif(MOSQUITTO is None, reason="install mosquitto")
MESSAGES = sent(roaming(12))
CHIRPSTACK = "application/7c1e/device/0101010101010101/event/up"


@pytest.fixture(autouse=True)
def log_all(caplog):
    caplog.set_level("INFO")


def used(bench):
    return (tag := bench.view.tag("seal")) and tag.ledger.used


def test_the_things_stack_s_topics_over_tls_with_a_password(tmp_path, caplog):
    user = {"username": "seals@ttn", "password": "NNSXS.KEY"}
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "passwords", *user.values()], check=True)
    settings = (*certify(tmp_path), f"password_file {tmp_path}/passwords")
    with mosquitto(tmp_path, *settings) as (port, _):
        source = {
            "url": f"mqtts://127.0.0.1:{port}",
            "network": "things-stack",
            "ca_file": tmp_path / "ca.crt",
        }
        with Bench(uplinks={"mqtt": [source | user | {"password": "wrong"}]}) as bench:
            (problem,) = bench.turn_until(lambda: bench.view.station().problems)
            assert "Check username and password" in problem and "wrong" not in problem
        with Bench(uplinks={"mqtt": [source | user]}) as bench:
            wait_until(lambda: "Subscribed to" in caplog.text)
            bodies = [things_stack("seal", *each) for each in MESSAGES]
            tls = {"ca_certs": str(tmp_path / "ca.crt")}
            publish(port, "v3/seals@ttn/devices/seal/up", ["not JSON", *bodies], auth=user, tls=tls)
            bench.turn_until(lambda: used(bench) == len(MESSAGES))
            assert bench.view.station().problems == []


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_the_broker_keeps_what_comes_while_the_station_is_away(tmp_path, caplog, version):
    def admit(connect):
        return b"\x20\x02\x00\x01" if version != "5" and b"MQTT\x05" in connect else None

    bodies = [chirpstack("seal", *each) for each in MESSAGES]
    with mosquitto(tmp_path) as (port, _), relay(port, admit) as (near, *_):
        uplinks = {"mqtt": [{"url": f"mqtt://127.0.0.1:{near}", "network": "chirpstack"}]}
        with Bench(state_dir=tmp_path / "state", uplinks=uplinks) as bench:
            wait_until(lambda: "Subscribed to" in caplog.text)
            publish(port, CHIRPSTACK, bodies[:4])
            bench.turn_until(lambda: used(bench) == 4)
            publish(port, CHIRPSTACK, bodies[4:8])  # The loop never takes these.
        publish(port, CHIRPSTACK, bodies[8:])
        with Bench(state_dir=tmp_path / "state", uplinks=uplinks) as bench:
            bench.turn_until(lambda: used(bench) == len(MESSAGES))
            bench.commit()
    assert len(periods_in(tmp_path / "state")) == len(MESSAGES)


def test_a_broker_that_is_down_is_a_problem_until_it_is_up_and_periods_go_out_through_it(tmp_path):
    url = f"mqtt://127.0.0.1:{(late_port := free_port())}"
    uplinks = {"mqtt": [{"url": url, "network": "chirpstack"}]}
    with Bench(state_dir=tmp_path / "state", name="hill", uplinks=uplinks, mqtt={"url": url}) as bench:
        assert any("Cannot take uplinks" in each for each in bench.view.station().problems)
        with mosquitto(tmp_path, f"listener {late_port} 127.0.0.1") as (port, _):
            listener = Listener(port)
            bench.turn_until(lambda: not bench.view.station().problems)
            publish(
                port, CHIRPSTACK, [chirpstack("seal", *each) for each in MESSAGES[:1] * 2 + MESSAGES[2:3]]
            )
            bench.turn_until(lambda: len(listener.of("period")) >= 2, step_s=0.5)
            first, second = listener.distinct("period")
            listener.connection.close()
    assert (first["start"], first["rssi"], first["missed"]) == ("2025-12-21T12:00:00.000Z", -112, 0)
    assert (second["missed"], sum(second["shares"].values())) == (1, pytest.approx(1))
