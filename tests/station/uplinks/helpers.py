"""Tags that summarise, and the four networks' bodies as their documents lay them out."""

import base64
import contextlib
import datetime
import http.client
import json
import threading
from urllib.parse import urlencode, urlsplit

import msgpack
import numpy as np
from paho.mqtt.publish import multiple

from benchmarks.station_rig import MODEL, NOON, STATES, Bench
from rtclassify.model.files import load
from rtclassify.station.storage.history import open_history
from rtclassify.wire.summary.encoder import SummarySettings
from rtclassify.wire.summary.scheme import Scheme
from tests.wire.summary.helpers import TICK, bouts, sent_by_python

START = int(NOON)
PERIOD_S = 300


def scheme(model=MODEL):
    loaded = load(model)
    assert loaded.step_s == 1 and loaded.states == STATES
    return Scheme.of(loaded.states, loaded.step_s, loaded.digest)


def sent(states, size=11, *, start=START, odba=0.2, density=0.0, battery_mv=3900, model=MODEL, **settings):
    """The time and bytes of each message of a tag that decides these states, one a second."""
    settings = SummarySettings(**{"size": size, "period_s": PERIOD_S} | settings)
    rows = np.broadcast_arrays(states, odba, density)
    decisions = [
        (start + step, *row) for step, row in enumerate(zip(*(each.tolist() for each in rows), strict=True))
    ]
    end = -(-(start + len(states)) // settings.period_s) * settings.period_s
    return sent_by_python(scheme(model), settings, [*decisions, (end, TICK)], battery_mv)


def roaming(periods, seed=0):
    return bouts(periods * PERIOD_S, len(STATES), seed, mean=100)


def true_shares(states):
    return np.eye(len(STATES))[states].reshape(-1, PERIOD_S, len(STATES)).mean(axis=1)


def report(tag, time, payload, **more):
    return msgpack.packb({"type": "summary", "tag": tag, "t": time, "data": payload, **more})


def reports(tag, messages, **more):
    return [report(tag, time, payload, **more) for time, payload in messages]


def decisions(tag, states, seq, **more):
    return msgpack.packb(
        {"type": "decisions", "tag": tag, "model": scheme().check, "seq": seq, "states": bytes(list(states))}
        | more
    )


def stamp(time, layout):
    return datetime.datetime.fromtimestamp(time, datetime.UTC).strftime(layout)


def things_stack(name, time, payload, eui="70B3D57ED0000001", port=1):
    message = {"f_port": port, "frm_payload": base64.b64encode(payload).decode()}
    return json.dumps(
        {
            "end_device_ids": {"device_id": name, "dev_eui": eui},
            "received_at": stamp(time, "%Y-%m-%dT%H:%M:%S.000000001Z"),
            "uplink_message": message | {"rx_metadata": [{"rssi": -97, "snr": 6.5}]},
        }
    )


def chirpstack(name, time, payload, eui="0101010101010101", port=1):
    return json.dumps(
        {
            "deviceInfo": {"deviceName": name, "devEui": eui},
            "time": stamp(time, "%Y-%m-%dT%H:%M:%S+00:00"),
            "fPort": port,
            "data": base64.b64encode(payload).decode(),
            "rxInfo": [{"rssi": -112, "snr": -4}],
        }
    )


def rockblock(name, time, payload):
    return urlencode(
        {"imei": name, "momsn": 1, "transmit_time": stamp(time, "%y-%m-%d %H:%M:%S"), "data": payload.hex()}
    )


def sigfox(name, time, payload):
    return json.dumps({"device": name, "time": time, "data": payload.hex(), "seqNumber": 1})


def post(url, body, path="/", method="POST", **headers):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read())


def periods_in(state_dir, tag=None):
    with open_history(state_dir) as history:
        return list(history.periods(tag))


@contextlib.contextmanager
def turning(bench):
    """The station's loop runs meanwhile, though its clock stands still."""
    done = threading.Event()

    def turn():
        while not done.is_set():
            bench.station.turn(0.01)

    (thread := threading.Thread(target=turn)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def listening(uplinks=(), **settings):
    """A station in this process, whose `url` takes webhooks."""
    with Bench(uplinks={"http": {"listen": "0"}, **dict(uplinks)}, **settings) as bench, turning(bench):
        bench.url = dict(bench.station.intake.addresses)["uplink-http"]
        yield bench


def publish(port, topic, bodies, **options):
    """With paho's own helper, which shares nothing with the station's use of it."""
    multiple([(topic, body, 1) for body in bodies], hostname="127.0.0.1", port=port, **options)
