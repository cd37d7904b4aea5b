"""`--uplink-http`, as a network's server and a careless user meet it."""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.station_rig import MODEL, Bench, Command
from rtclassify.errors import InputError
from rtclassify.station.config import load_config
from rtclassify.station.uplinks import inbox
from tests.station.uplinks.helpers import (
    chirpstack,
    listening,
    periods_in,
    post,
    roaming,
    rockblock,
    sent,
    sigfox,
    things_stack,
)
from tests.test_manual import ROOT, blocks

MESSAGES = sent(roaming(40))
FIRST, SECOND, THIRD = MESSAGES[:3]


def outcome(bench, body, *path, **headers):
    status, answer = post(bench.url, body, *path, **headers)
    return status, answer["outcome"]


def used(bench):
    return {tag.tag: tag.ledger.used for tag in bench.view.tags()}


def test_with_no_settings_every_message_that_was_answered_outlasts_a_kill(tmp_path):
    networks = {"ewe-1": things_stack, "Ewe 2": chirpstack, "300234010753370": rockblock, "1D80C6": sigfox}
    bodies = [body(name, *message) for message in MESSAGES for name, body in networks.items()]
    with Command(
        tmp_path, "run", MODEL, "--uplink-http", "127.0.0.1:0", "--state-dir", tmp_path / "d"
    ) as station:
        url = station.address("uplink-http")
        with ThreadPoolExecutor(8) as senders:
            answers = list(senders.map(lambda body: post(url, body), bodies))
    assert answers == [(200, {"outcome": "taken", "why": None})] * len(bodies)
    with Bench(state_dir=tmp_path / "d") as bench:
        assert used(bench) == dict.fromkeys(networks, len(MESSAGES))
        assert (bench.view.tag("ewe-1").summaries.rssi, bench.view.tag("Ewe 2").summaries.snr) == (-97, -4)
    assert len(periods_in(tmp_path / "d")) == len(bodies)


def test_a_message_that_cannot_be_synced_is_not_acknowledged_and_counts_once_when_sent_again(
    tmp_path, monkeypatch
):
    def fail(descriptor, sync=inbox.sync_and_close):
        sync(descriptor)
        raise OSError(5, "Input/output error")

    with listening(state_dir=tmp_path) as bench:
        with monkeypatch.context() as patch:
            patch.setattr(inbox, "sync_and_close", fail)
            assert outcome(bench, sigfox("a", *FIRST)) == (503, "not_stored")
        assert outcome(bench, sigfox("a", *FIRST)) == (200, "taken")
        assert used(bench) == {"a": 1}


def test_settings_name_the_animals_and_two_devices_of_one_name_stay_apart():
    devices = {"70b3d57ed0000001": "Dolly", "collar-9": "Molly"}
    with listening({"devices": devices}) as bench:
        for message in (FIRST, SECOND):
            post(bench.url, things_stack("ewe-1", *message))
            post(bench.url, chirpstack("collar-9", *message))
            post(bench.url, chirpstack("collar", *message, eui="02"))
            post(bench.url, chirpstack("collar", *message, eui="03"))
        assert used(bench) == {"Dolly": 2, "Molly": 2, "collar": 2, "03": 2}


@pytest.mark.parametrize("ports", [[], [2]])
def test_other_events_and_other_ports_are_counted_and_skipped(ports):
    with listening({"ports": ports}) as bench:
        assert outcome(bench, chirpstack("ewe", *FIRST, port=2), "/?event=up") == (200, "taken")
        join = json.dumps({"deviceInfo": {"deviceName": "ewe"}, "devAddr": "00189440"})
        assert outcome(bench, join, "/?event=join") == (200, "skipped")
        for payload in (b"a position", SECOND.payload):
            assert outcome(bench, chirpstack("ewe", SECOND.time_s, payload, port=5)) == (200, "skipped")
        counters, tag = bench.counters.copy(), bench.view.tag("ewe")
        assert (counters["uplinks_of_other_events"], counters["uplinks_on_other_ports"]) == (1, 2)
        assert (tag.ledger.received, tag.problem) == (1, None)


def test_bad_requests_are_answered_and_counted_and_cost_nothing_else():
    with listening() as bench:
        for body in ("", "{", "[1]", '{"hello": 1}', b"\xff" * 50, '{"device": "a", "data": "xyz"}'):
            assert outcome(bench, body) == (400, "refused")
        assert outcome(bench, sigfox("a", FIRST.time_s, b"short")) == (200, "refused")
        assert outcome(bench, " " * 300_000) == (413, "refused")
        assert outcome(bench, None, "/", "GET") == (405, "refused")
        assert outcome(bench, None, "/api/tags", "GET") == (404, "refused")
        for headers in ({"Origin": "https://example.org"}, {"Host": "example.org"}):
            assert outcome(bench, sigfox("a", *FIRST), **headers) == (403, "refused")
        assert outcome(bench, sigfox("a", *FIRST)) == (200, "taken")
        assert used(bench) == {"a": 1} and sum(bench.view.station().others.refused.values()) == 7


def test_beyond_loopback_it_needs_a_token_of_its_own(monkeypatch):
    flags = {"model": str(MODEL), "uplinks": {"http": {"listen": "0.0.0.0:8081"}}}
    monkeypatch.setenv("RTCLASSIFY_TOKEN", "for-looking")
    with pytest.raises(InputError, match="RTCLASSIFY_UPLINK_TOKEN"):
        load_config(None, flags)
    monkeypatch.setenv("RTCLASSIFY_UPLINK_TOKEN", "secret")
    assert load_config(None, flags).uplinks.http.token == "secret"
    with listening() as bench:
        for headers in ({}, {"Authorization": "Bearer for-looking"}):
            assert outcome(bench, sigfox("a", *FIRST), **headers) == (401, "refused")
        assert (
            outcome(bench, sigfox("a", *SECOND), Authorization="Bearer secret", Host="proxy.example.org")[0]
            == 200
        )
        assert outcome(bench, rockblock("a", *THIRD), "/?token=secret")[0] == 200
        assert used(bench) == {"a": 2}


def test_the_flag_keeps_the_file_s_token_and_one_port_or_broker_needs_no_list(tmp_path):
    (path := tmp_path / "station.toml").write_text(
        '[uplinks]\nports = 2\n[uplinks.http]\ntoken = "t"\n'
        '[uplinks.mqtt]\nurl = "mqtt://127.0.0.1"\nnetwork = "chirpstack"'
    )
    uplinks = load_config(path, {"model": str(MODEL), "uplinks": {"http": {"listen": "0.0.0.0:1"}}}).uplinks
    assert (uplinks.http.token, uplinks.ports, len(uplinks.mqtt)) == ("t", (2,), 1)


@pytest.mark.parametrize(
    ("uplinks", "complaint"),
    [
        ({"mqtt": [{"url": "mqtt://127.0.0.1"}]}, "Say whose broker"),
        ({"mqtt": [{"url": "mqtt://127.0.0.1", "network": "ttn"}]}, "not one of things-stack, chirpstack"),
        ({"mqtt": [{"url": "mqtt://127.0.0.1", "topic": "a/#/b"}]}, "whole level"),
        ({"devices": {"a": ""}}, "needs a name"),
        ({"device": {}}, "Did you mean 'devices'"),
    ],
)
def test_wrong_settings_are_explained(uplinks, complaint):
    with pytest.raises(InputError, match=complaint):
        load_config(None, {"model": str(MODEL), "uplinks": uplinks})


def test_the_rate_and_new_devices_are_capped_and_known_devices_go_on():
    with listening({"posts_per_minute": 1}) as bench:
        assert [outcome(bench, sigfox("a", *each))[0] for each in (FIRST, SECOND)] == [200, 429]
    with listening(
        {"new_devices_per_hour": 2, "devices": {"e": "listed"}}, limits={"max_tags": 4, "idle_s": 9999}
    ) as bench:
        assert [outcome(bench, sigfox(name, *FIRST))[0] for name in "abcae"] == [200, 200, 429, 200, 200]
        bench.steady += 1000
        assert outcome(bench, sigfox("c", *FIRST))[0] == 429
        assert outcome(bench, sigfox("a", *SECOND))[0] == 200
        bench.steady += 1000
        assert outcome(bench, sigfox("c", *FIRST))[0] == 200
        assert "max_tags" in post(bench.url, sigfox("d", *FIRST))[1]["why"]
        assert bench.view.station().others.refused == {"too_many_tags": 3}


def test_the_manual_s_settings_and_sigfox_body_are_valid(tmp_path):
    (path := tmp_path / "station.toml").write_text("\n".join(reversed(blocks("docs/networks.md", "toml"))))
    uplinks = load_config(path, {}).uplinks
    assert (len(uplinks.mqtt), uplinks.ports, uplinks.devices["300234010753370"]) == (2, (2,), "seal-9")
    body = re.search(r'the body `(\{"device.*?)`', (ROOT / "docs/networks.md").read_text())[1]
    for name, value in {
        "device": "1D80C6",
        "time": FIRST.time_s,
        "data": FIRST.payload.hex(),
        "seqNumber": 0,
    }.items():
        body = body.replace(f"{{{name}}}", str(value))
    with listening() as bench:
        assert (
            outcome(bench, body)
            == outcome(bench, f"device=ewe-1&data={FIRST.payload.hex()}")
            == (200, "taken")
        )


def test_a_station_of_ordinary_tags_imports_none_of_this():
    code = "import sys, rtclassify.station.runtime.daemon, rtclassify.station.web.server; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert [name for name in modules if re.search(r"^rtclassify.*(uplinks|summaries|summary\.)", name)] == [
        "rtclassify.wire.summary.reports"
    ]
