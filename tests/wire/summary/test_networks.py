"""Bodies laid out as the networks' documents say. ChirpStack's are built by its own library."""

import base64
import json
from urllib.parse import urlencode

import pytest

from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.networks import MAX_BODY_BYTES, OtherEvent, Uplink, parse_uplink
from tests.wire.summary.helpers import NOON

PAYLOAD = bytes.fromhex("51fbff3e00112233445566")
THINGS_STACK = {
    "end_device_ids": {"device_id": "ewe-1", "application_ids": {}, "dev_eui": "70B3D57ED0000001"},
    "received_at": "2025-12-21T12:00:00.250000001Z",
    "uplink_message": {
        "f_port": 2,
        "frm_payload": base64.b64encode(PAYLOAD).decode(),
        "decoded_payload": None,
        "rx_metadata": [{"rssi": -110, "snr": -3.5}, {"rssi": -97, "snr": 6}, {"packet_broker": {}}],
    },
}
ROCKBLOCK = {
    "imei": "300234010753370",
    "momsn": 65535,
    "transmit_time": "25-12-21 12:00:00",
    "data": PAYLOAD.hex(),
}
SIGFOX = {"device": "1D80C6", "time": NOON, "data": PAYLOAD.hex(), "seqNumber": 12}


def parse(body):
    return parse_uplink(json.dumps(body).encode())


def test_the_things_stack_whose_first_message_has_no_counter():
    names = ("ewe-1", "70B3D57ED0000001")
    assert parse(THINGS_STACK) == Uplink("things-stack", names, PAYLOAD, NOON + 0.25, 0, 2, -97, 6)
    join = {"end_device_ids": THINGS_STACK["end_device_ids"], "join_accept": {}, "uplink_message": None}
    assert parse(join) == OtherEvent("things-stack")


def test_chirpstack_by_its_own_library():
    integration = pytest.importorskip("chirpstack_api.integration")
    from google.protobuf.json_format import MessageToJson

    device = {"device_name": "Ewe 1", "dev_eui": "0101010101010101"}
    time, gateways = {"seconds": NOON, "nanos": 500_000_000}, [{"rssi": -80, "snr": 7.5}]
    up = integration.UplinkEvent(
        device_info=device, time=time, f_cnt=9, f_port=1, data=PAYLOAD, rx_info=gateways
    )
    expected = Uplink("chirpstack", tuple(device.values()), PAYLOAD, NOON + 0.5, 9, 1, -80, 7.5)
    assert parse_uplink(MessageToJson(up).encode()) == expected
    for kind in ("Join", "Status", "Ack", "TxAck", "Log", "Location", "Uplink"):
        event = getattr(integration, f"{kind}Event")(device_info=device)
        assert parse_uplink(MessageToJson(event).encode()) == OtherEvent("chirpstack")
    with pytest.raises(Rejected, match="encoding to JSON"):
        parse_uplink(up.SerializeToString())


@pytest.mark.parametrize(
    "encode", [json.dumps, urlencode, lambda body: json.dumps({k: str(v) for k, v in body.items()})]
)
def test_rockblock_and_sigfox_as_json_or_a_form(encode):
    assert parse_uplink(encode(ROCKBLOCK).encode()) == Uplink(
        "rockblock", (ROCKBLOCK["imei"],), PAYLOAD, NOON, 65535
    )
    assert parse_uplink(encode(SIGFOX).encode()) == Uplink("sigfox", ("1D80C6",), PAYLOAD, NOON, 12)
    assert parse_uplink(encode(ROCKBLOCK | {"data": ""}).encode()) == OtherEvent("rockblock")


@pytest.mark.parametrize("time", [None, "0001-01-01T00:00:00Z", "{time}", 0, [1]])
def test_an_unusable_stamp_costs_no_message(time):
    assert parse(SIGFOX | {"time": time})[2:4] == (PAYLOAD, None)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (b'{"device": ', "malformed"),
        (b'{"hello": 1}', "unsupported"),
        (b"x" * (MAX_BODY_BYTES + 1), "too_large"),
        (b'{"device": "1", "data": 1234}', "malformed"),
        (b'{"device": null, "data": "12"}', "bad_tag"),
        (b'{"deviceInfo": {"devEui": "01"}, "data": "a b"}', "malformed"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_body_is_refused_by_reason(body, reason):
    with pytest.raises(Rejected) as caught:
        parse_uplink(body)
    assert caught.value.reason == reason
