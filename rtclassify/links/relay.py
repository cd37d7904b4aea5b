"""What a bridge and a station say to each other.

The bridge numbers its records. The station takes them in order only, so it needs one number for each bridge
to know a resend, and it acknowledges a number once everything up to it is synced to disk.
"""

import msgspec

from rtclassify.recordings.formats.journal import Arrival

VERSION = 1


class Spooled(msgspec.Struct, array_like=True, gc=False):
    number: int
    arrival: Arrival
    message: bytes


class Delivery(msgspec.Struct, array_like=True):
    version: int
    spool: str
    after: int
    """The number of the record sent before these, or 0 if these are the oldest that the bridge still has."""
    records: list[Spooled]


class Acknowledgement(msgspec.Struct, array_like=True):
    version: int
    spool: str
    number: int


encode = msgspec.msgpack.Encoder().encode
decode_record = msgspec.msgpack.Decoder(Spooled).decode
decode_delivery = msgspec.msgpack.Decoder(Delivery).decode
decode_acknowledgement = msgspec.msgpack.Decoder(Acknowledgement).decode
