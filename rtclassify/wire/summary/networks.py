"""The bodies that The Things Stack, ChirpStack, RockBLOCK and Sigfox send, known by their keys.

The first two send the same JSON by MQTT and by webhook, leave out zeros, and may send nulls.
"""

import base64
import math
import re
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple
from urllib.parse import parse_qsl

import msgspec

from rtclassify.wire import fields
from rtclassify.wire.refusals import UNREADABLE
from rtclassify.wire.rejected import Rejected

Network = Literal["things-stack", "chirpstack", "rockblock", "sigfox"]
Body = dict[str, Any]

MAX_BODY_BYTES = 1 << 18  # An uplink heard by a hundred gateways fits.
MAX_FORM_FIELDS = 100
EARLIEST_S, LATEST_S = 1e9, 1e10  # 2001 to 2286; an unset stamp is year 1 or 1970
TWO_DIGIT_YEAR = re.compile(r"\d\d-\d\d-\d\d[ T]")


class Uplink(NamedTuple):
    network: Network
    devices: tuple[str, ...]
    """Its names, the most readable first. Settings may match any."""
    payload: bytes
    time: float | None
    """When the network heard it."""
    counter: int | None
    port: int | None = None
    rssi: float | None = None
    """At the gateway that heard it best, as is `snr`."""
    snr: float | None = None


class OtherEvent(NamedTuple):
    """A join, an acknowledgement, a status or an empty uplink: to be answered, counted and skipped."""

    network: Network


def parse_uplink(data: bytes) -> Uplink | OtherEvent:
    """From JSON or a form. Raises `Rejected`, and nothing else, whatever the bytes are."""
    if len(data) > MAX_BODY_BYTES:
        raise Rejected("too_large", f"An uplink of {len(data)} bytes exceeds {MAX_BODY_BYTES}.")
    body = body_of(data)
    for key, parse in PARSERS.items():
        if key in body:
            return parse(body)
    raise Rejected(
        "unsupported",
        "This is not from The Things Stack, ChirpStack, RockBLOCK or Sigfox. Set ChirpStack's encoding "
        "to JSON, and give a Sigfox callback the keys device, time, data and seqNumber.",
    )


def body_of(data: bytes) -> Body:
    try:
        if data.lstrip().startswith(b"{"):
            return msgspec.json.decode(data, type=Body)
        return dict(parse_qsl(data.decode("latin-1").strip(), True, max_num_fields=MAX_FORM_FIELDS))
    except (*UNREADABLE, ValueError) as error:
        raise Rejected("malformed", f"The uplink is neither JSON nor a form: {error}.") from None


def things_stack(body: Body) -> Uplink | OtherEvent:
    ids, message = table(body, "end_device_ids"), table(body, "uplink_message")
    if not message.get("frm_payload"):
        return OtherEvent("things-stack")
    return Uplink(
        "things-stack",
        names(ids.get("device_id"), ids.get("dev_eui")),
        from_base64(message["frm_payload"]),
        moment(body.get("received_at")) or moment(message.get("received_at")),
        whole(message.get("f_cnt")) or 0,
        whole(message.get("f_port")) or 0,
        *best_signal(message.get("rx_metadata")),
    )


def chirpstack(body: Body) -> Uplink | OtherEvent:
    ids = table(body, "deviceInfo")
    if not body.get("data"):
        return OtherEvent("chirpstack")
    return Uplink(
        "chirpstack",
        names(ids.get("deviceName"), ids.get("devEui")),
        from_base64(body["data"]),
        moment(body.get("time")),
        whole(body.get("fCnt")) or 0,
        whole(body.get("fPort")) or 0,
        *best_signal(body.get("rxInfo")),
    )


def rockblock(body: Body) -> Uplink | OtherEvent:
    if not body.get("data"):  # a check for mail
        return OtherEvent("rockblock")
    payload, time = from_hex(body["data"]), moment(body.get("transmit_time"))
    return Uplink("rockblock", names(body["imei"]), payload, time, whole(body.get("momsn")))


def sigfox(body: Body) -> Uplink | OtherEvent:
    if not body.get("data"):
        return OtherEvent("sigfox")
    payload, time, counter = from_hex(body["data"]), moment(body.get("time")), whole(body.get("seqNumber"))
    return Uplink("sigfox", names(body["device"]), payload, time, counter, None, *best_signal([body]))


PARSERS = {"end_device_ids": things_stack, "deviceInfo": chirpstack, "imei": rockblock, "device": sigfox}


def table(body: Body, key: str) -> Body:
    value = body.get(key)
    return value if isinstance(value, dict) else {}


def names(*given: object) -> tuple[str, ...]:
    """A name too long to be a tag's is passed over if there is another."""
    texts = [str(name) for name in given if isinstance(name, str | int) and name != ""]
    return tuple(name for name in texts if name == fields.fit_as_tag(name)) or (
        fields.checked_tag("".join(texts[:1])),
    )


def from_base64(text: object) -> bytes:
    found = re.fullmatch(r"([A-Za-z0-9+/_-]+)=*", text) if isinstance(text, str) else None
    if not found or len(found[1]) % 4 == 1:
        raise Rejected("malformed", "The uplink's payload is not base64.")
    return base64.urlsafe_b64decode(f"{found[1]}==")


def from_hex(text: object) -> bytes:
    if not isinstance(text, str) or not re.fullmatch(r"(?:[0-9a-fA-F]{2})+", text):
        raise Rejected("malformed", "The uplink's 'data' is not hexadecimal text. Is it in quotes?")
    return bytes.fromhex(text)


def number(value: object) -> float | None:
    """Forms and Sigfox's templates give numbers as text."""
    try:
        found = float(value) if isinstance(value, str | int | float) else math.nan
    except (ValueError, OverflowError):
        return None
    return found if math.isfinite(found) else None


def whole(value: object) -> int | None:
    found = number(value)
    return int(found) if found is not None and 0 <= found < 2**32 else None


def moment(value: object) -> float | None:
    """Unix seconds, from those or a date. One that cannot be read gives way to the time of arrival."""
    seconds = number(value)
    if seconds is None and isinstance(value, str):
        try:
            stamp = datetime.fromisoformat(f"20{value}" if TWO_DIGIT_YEAR.match(value) else value)
            seconds = stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            return None
    return seconds if seconds is not None and EARLIEST_S < seconds < LATEST_S else None


def best_signal(gateways: object) -> tuple[float | None, float | None]:
    heard = [
        (rssi, decibels(gateway.get("snr")))
        for gateway in (gateways if isinstance(gateways, list) else [])
        if isinstance(gateway, dict) and (rssi := decibels(gateway.get("rssi"))) is not None
    ]
    return max(heard, key=lambda signal: signal[0]) if heard else (None, None)


def decibels(value: object) -> float | None:
    found = number(value)
    return found if found is not None and abs(found) <= 1000 else None
