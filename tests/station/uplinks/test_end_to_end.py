"""From samples, through the tag's C on an emulated Cortex-M4F and every kind of link, to a time budget."""

import os
import tty

import numpy as np
import pandas as pd
import pytest

import rtclassify
from benchmarks.firmware import SETS, THREE_AXES, calls_of, recordings_of
from benchmarks.firmware_rig import M4F, Summaries, Tag
from benchmarks.station_rig import ANY_PORT, MODEL, STATES, Command, connected, wait_until
from rtclassify.demo import data_folder
from rtclassify.firmware.program import Program
from rtclassify.station.storage.history import open_history
from rtclassify.wire.frames import encode_frame
from tests.firmware.helpers import available
from tests.station.outputs.test_mqtt import MOSQUITTO, mosquitto
from tests.station.uplinks.helpers import (
    START,
    decisions,
    periods_in,
    post,
    publish,
    report,
    reports,
    roaming,
    rockblock,
    sent,
    sigfox,
    things_stack,
)

SETTINGS = """
state_dir = "state"
[uplinks]
http = {{ listen = "127.0.0.1:0" }}
mqtt = {{ url = "mqtt://127.0.0.1:{port}", network = "chirpstack" }}
devices = {{ "0101010101010101" = "chirpstack", "300234010753370" = "rockblock", "1D80C6" = "sigfox" }}
"""


def real_seal(request):
    """A model fitted to three other seals, and this one's longest recording."""
    seals = request.getfixturevalue("real_data") / "seals"
    others = [seals / name for name in ("abbey", "groucho", "malie")]
    model = rtclassify.fit("behaviour:small", others, **SETS["seals"], **THREE_AXES)
    recordings = recordings_of(seals / "ronnie", model, rate=25)
    return model, calls_of(max(recordings, key=lambda each: sum(map(len, each))), model)[0]


def simulated_sheep(_):
    model = rtclassify.load(data_folder() / "sheep.json")
    return model, calls_of(recordings_of(data_folder() / "simulated-sheep-3.csv.gz", model)[0], model)[0]


def from_chirpstack_s_library(time, payload):
    integration = pytest.importorskip("chirpstack_api.integration")
    from google.protobuf.json_format import MessageToJson

    device = {"device_name": "collar", "dev_eui": "0101010101010101"}
    return MessageToJson(
        integration.UplinkEvent(device_info=device, time={"seconds": time}, f_port=1, data=payload)
    )


@pytest.mark.skipif(MOSQUITTO is None, reason="install mosquitto")
@pytest.mark.parametrize("animal", [real_seal if os.environ.get("RTCLASSIFY_DATA") else simulated_sheep])
def test_eleven_bytes_by_each_network_give_the_budget_that_classify_does(tmp_path, request, cli, animal):
    model, samples = animal(request)
    rtclassify.save(model, path := tmp_path / "model.json")
    played = Tag(Program.of(model), tmp_path / "tag", available(M4F), Summaries(11, 60)).play([samples])
    messages = played.messages
    assert {len(payload) for _, payload in messages} == {11} and len(messages) >= 5
    with mosquitto(tmp_path) as (port, _):
        (config := tmp_path / "station.toml").write_text(SETTINGS.format(port=port))
        with Command(tmp_path, "run", path, "--config", config) as station:
            url = station.address("uplink-http")
            station.wait_for("Subscribed to")
            topic = "application/1/device/0101010101010101/event/up"
            publish(port, topic, [from_chirpstack_s_library(*each) for each in messages])
            for body, device in (
                (things_stack, "things-stack"),
                (rockblock, "300234010753370"),
                (sigfox, "1D80C6"),
            ):
                assert {post(url, body(device, *each))[0] for each in messages} == {200}
            wait_until(lambda: len(station.messages("period")) == 4 * len(messages))
            station.stop()

    recording = pd.DataFrame(samples, columns=model.channels, index=np.arange(len(samples)) / model.rate)
    recording.to_csv(tmp_path / "recording.csv", index_label="time")
    cli("classify", path, tmp_path / "recording.csv", "-o", tmp_path / "states.csv")
    cli("budget", tmp_path / "state", "--by", "all", "-o", tmp_path / "budget.csv")
    expected = pd.read_csv(tmp_path / "states.csv")["state"].value_counts(normalize=True)
    shares = pd.read_csv(tmp_path / "budget.csv").pivot(
        index="state", columns="tag", values="share_of_observed"
    )
    assert list(shares) == ["chirpstack", "rockblock", "sigfox", "things-stack"] and len(expected) > 1
    errors = (
        shares.drop("unobserved").sub(expected.reindex(model.states, fill_value=0), axis=0).abs().to_numpy()
    )
    print(
        f"{len(samples)} samples, {len(messages)} messages, {len(expected)} states, off by {errors.max():.4f}"
    )
    assert errors.max() <= 0.02


def test_our_own_messages_by_zeromq_a_port_and_a_bridge(tmp_path):
    states, state_dir = roaming(3), tmp_path / "state"
    messages, ports = sent(states, 50), [os.openpty(), os.openpty()]
    for _, port in ports:
        tty.setraw(port)

    def of(tag):
        steps = [decisions(f"{tag}-steps", states[n : n + 100], n, t=START + n) for n in range(0, 900, 100)]
        return [*reports(tag, messages, rssi=-80), report(tag, None, b"short"), *steps]

    def stored():
        with open_history(state_dir) as history:
            return sum(len(part.rows) for part in history.decisions()) == 3 * len(states)

    links = ("--zmq-pull", ANY_PORT, "--zmq-bridge", ANY_PORT, "--serial", os.ttyname(ports[0][1]))
    with Command(tmp_path, "run", MODEL, *links, "--state-dir", state_dir) as station:
        relayed = ("--to", station.address("zmq-bridge"), "--spool", tmp_path / "spool")
        with (
            Command(tmp_path, "bridge", "--serial", os.ttyname(ports[1][1]), *relayed) as bridge,
            connected(station.address("zmq-pull")) as link,
        ):
            bridge.wait_for("Opened serial port")
            for tag, (port, _) in zip(("port", "bridge"), ports, strict=True):
                os.write(port, b"".join(map(encode_frame, of(tag))))
            for message in of("zeromq"):
                link.send(message)
            wait_until(stored)
            wait_until(lambda: len(periods_in(state_dir)) == 9)
        assert station.stop()["rejected_malformed"] == 3
    for descriptor in np.ravel(ports):
        os.close(descriptor)
    for tag in ("port", "bridge", "zeromq"):
        assert [(each.start, each.rssi) for each in periods_in(state_dir, tag)] == [
            (START + 300 * n, -80) for n in range(3)
        ]
        decided = [each["state"] for each in station.messages("decision") if each["tag"] == f"{tag}-steps"]
        assert decided == [STATES[each] for each in states]
