"""One message, as a ZeroMQ frame or a serial frame carries it, in either form."""

import msgpack
import msgspec

from rtclassify.blocks import Block, CovariateReading
from rtclassify.wire import compact as compact_form
from rtclassify.wire import plain as plain_form
from rtclassify.wire.fields import MAX_MESSAGE_BYTES, MAX_TAG_LENGTH, VERSION, is_compact
from rtclassify.wire.refusals import encode_refusals, with_cost
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.reports import SummaryReport

__all__ = [
    "MAX_MESSAGE_BYTES",
    "MAX_TAG_LENGTH",
    "decode_message",
    "encode_block",
    "encode_covariate",
    "encode_refusals",
]

LATER_VERSIONS = range(VERSION + 1, 0x80)


def decode_message(data: bytes) -> Block | CovariateReading | SummaryReport:
    """Raises `Rejected`, and nothing else, whatever the bytes are."""
    try:
        event = decode_either_form(data)
    except Rejected as rejected:
        raise with_cost(rejected, data) from None
    if isinstance(event, Rejected):
        raise event
    return event


def decode_either_form(data: bytes) -> Block | CovariateReading | SummaryReport | Rejected:
    if len(data) > MAX_MESSAGE_BYTES:
        raise Rejected(
            "too_large", f"A message of {len(data)} bytes exceeds {MAX_MESSAGE_BYTES}. Send fewer rows."
        )
    try:
        if not is_compact(data):
            return plain_form.decode(data)
        if data[1] in LATER_VERSIONS:
            raise Rejected(
                "unsupported", f"The message has version {data[1]}. Upgrade rtclassify to read it."
            )
        return compact_form.decode(data)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        hint = " It looks like JSON: pack it with msgpack." if data[:1] == b"{" else ""
        raise Rejected("malformed", f"Not a valid msgpack message: {error}.{hint}") from None


def encode_block(block: Block, compact: bool = False) -> bytes:
    """Either form keeps every value and time exactly."""
    message = compact_form.as_array(block) if compact else plain_form.as_map(block)
    return bytes(msgpack.packb(message))


def encode_covariate(reading: CovariateReading) -> bytes:
    value = reading.value if isinstance(reading.value, str) else float(reading.value)
    message = {"type": "covariate", "name": reading.name, "t": float(reading.t), "value": value}
    return bytes(msgpack.packb(message))
