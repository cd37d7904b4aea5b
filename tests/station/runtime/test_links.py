import contextlib
import subprocess
import sys

import msgpack
import pytest
import zmq

from benchmarks.station_rig import ANY_PORT, NOON, Bench, connected, packets, wander
from rtclassify.bridge.spool import Spool
from rtclassify.errors import InputError
from rtclassify.links import relay, security
from rtclassify.links.sockets import MAX_FRAME_BYTES
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.service.counters import Counters
from rtclassify.station.storage.quota import size_of

MESSAGES = packets("a", wander(30))


def address_of(bench):
    return bench.view.station().addresses[0][1]


def count(bench, name):
    return bench.counters.values.get(name, 0)


def test_keys_are_private_and_never_overwritten(tmp_path, cli):
    cli("keys", tmp_path / "hill.top")
    assert (tmp_path / "hill.top.key_secret").stat().st_mode & 0o077 == 0
    assert "secret-key" not in (tmp_path / "hill.top.key").read_text()
    with pytest.raises(InputError, match="exists"):
        security.create_keys(tmp_path / "hill.top")


def test_a_key_is_refused_until_it_is_listed(tmp_path):
    for name in ("station", "tag"):
        security.create_keys(tmp_path / name)
    (tmp_path / "allowed").mkdir()
    links = {
        "pull": [ANY_PORT],
        "secret_key": tmp_path / "station.key_secret",
        "allowed_keys": tmp_path / "allowed",
    }
    keys = {
        "curve_publickey": security.read_key(tmp_path / "tag.key", "public"),
        "curve_secretkey": security.read_key(tmp_path / "tag.key_secret", "secret"),
        "curve_serverkey": security.read_key(tmp_path / "station.key", "public"),
    }
    with Bench(zmq=links) as bench:
        for options, counter in (({}, "handshakes_failed"), (keys, "keys_refused")):
            with connected(address_of(bench), **options) as push:
                with contextlib.suppress(zmq.Again):
                    push.send(MESSAGES[0], zmq.NOBLOCK)
                bench.turn_until(lambda counter=counter: count(bench, counter))
        assert not count(bench, "packets")
        (tmp_path / "tag.key").rename(tmp_path / "allowed" / "tag.key")
        bench.reload()
        with connected(address_of(bench), **keys) as push:
            push.send(MESSAGES[0])
            bench.turn_until(lambda: count(bench, "packets"))


def test_a_subscription_outlives_an_oversized_frame():
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.linger = 0
        publisher.bind(ANY_PORT)
        with Bench(zmq={"sub": [publisher.last_endpoint.decode()]}) as bench:
            bench.turn_until(lambda: publisher.send(MESSAGES[0]) or count(bench, "packets"))
            publisher.send(bytes(MAX_FRAME_BYTES + 1))
            bench.turn_until(lambda: count(bench, "peers_disconnected"))
            later = packets("later", wander(1))[0]
            bench.turn_until(lambda: publisher.send(later) or "later" in bench.herd.tags, step_s=0.5)


def test_listening_sockets_notice_dead_peers_and_never_delay_the_exit():
    with Bench(zmq={"pull": [ANY_PORT], "bridge": ANY_PORT}) as bench:
        sockets = [
            each
            for each in bench.station.intake.handlers()
            if getattr(each, "type", None) in (zmq.PULL, zmq.ROUTER)
        ]
        assert [
            (each.heartbeat_ivl, each.tcp_keepalive, each.linger, each.maxmsgsize) for each in sockets
        ] == [(0, 1, 0, MAX_FRAME_BYTES)] * 2


def test_a_port_in_use_is_explained():
    with Bench() as first, pytest.raises(InputError, match="another program is listening"):
        Bench(zmq={"pull": [address_of(first)]}).__enter__()


def delivery(after, numbers):
    records = [relay.Spooled(number, Arrival(NOON + number), MESSAGES[number]) for number in numbers]
    return relay.encode(relay.Delivery(relay.VERSION, "spool", after, records))


def test_deliveries_are_taken_once_in_order_and_acknowledged_only_when_synced(tmp_path):
    settings = {"zmq": {"bridge": ANY_PORT}, "state_dir": tmp_path}
    with Bench(**settings) as bench, connected(address_of(bench), zmq.DEALER) as bridge:
        bench.commit()
        for data in (MESSAGES[0], msgpack.packb([1, "x", 0, [[1, [float("nan")], b""]]]), delivery(3, [4])):
            bridge.send(data)
        bridge.send(delivery(0, [1, 2, 3]))
        bench.turn_until(lambda: count(bench, "packets") == 3)
        assert (count(bench, "rejected_delivery"), count(bench, "deliveries_out_of_turn")) == (2, 1)
        assert not bridge.poll(50)
        bench.commit()
        assert relay.decode_acknowledgement(bridge.recv()).number == 3
    with Bench(**settings) as bench, connected(address_of(bench), zmq.DEALER) as bridge:
        bridge.send(delivery(0, [2, 3]))
        bench.turn_until(lambda: bridge.poll(0), step_s=1)
        assert (count(bench, "packets_resent"), count(bench, "packets")) == (2, 0)


def test_a_spool_keeps_the_newest_within_its_quota_across_restarts(tmp_path):
    counters = Counters(quiet=True)
    for run in range(2):
        with contextlib.closing(Spool(tmp_path, 100_000, counters)) as spool:
            for number in range(200):
                spool.append(b"%4d" % (200 * run + number) * 250, Arrival(NOON))
                assert size_of(tmp_path) < 105_000
    with contextlib.closing(Spool(tmp_path, 100_000, counters)) as spool:
        records = [record for batch in iter(lambda: spool.read(5000), []) for record in batch]
        dropped = counters.values["packets_dropped_from_spool"]
        assert [int(record.message[:4]) for record in records] == list(range(dropped, 400))
        spool.acknowledge(records[-1].number)
        assert size_of(tmp_path) < 20_000


def test_the_bridge_never_loads_numba():
    code = "import sys, rtclassify.bridge.uplink, rtclassify.station.config; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
