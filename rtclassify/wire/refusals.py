"""What a refusal cost, and the message that carries it from a serial port to the station's ledger.

{"type": "refused", "tag": "ewe-1", "reason": "bad_line", "rows": 3, "why": "..."}
"""

import contextlib
from collections.abc import Iterable
from typing import Annotated, Any

import msgspec

from rtclassify.wire import fields
from rtclassify.wire.rejected import Reason, Rejected

TYPE = "refused"
UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError, Rejected)
VALUE_BYTES = {"f4": 4, "f8": 8}


class Refusal(msgspec.Struct, tag_field="type", tag=TYPE):
    tag: str | None
    reason: Reason
    rows: Annotated[int, msgspec.Meta(ge=0, le=fields.MAX_MESSAGE_BYTES)]
    why: str


class PlainOutline(msgspec.Struct):
    tag: Any = None
    samples: list[msgspec.Raw] = []
    states: Any = None


class CompactOutline(msgspec.Struct, array_like=True):
    version: msgspec.Raw
    tag: Any
    boot: msgspec.Raw
    seq: msgspec.Raw
    t: msgspec.Raw
    rate: msgspec.Raw
    channels: int | list[msgspec.Raw]
    coding: Any
    data: bytes


read_plain = msgspec.msgpack.Decoder(PlainOutline).decode
read_compact = msgspec.msgpack.Decoder(CompactOutline).decode


def encode_refusals(refusals: Iterable[Rejected]) -> list[bytes]:
    """One message for each tag and reason, so that noise cannot fill a slow link."""
    merged: dict[tuple[str | None, Reason], Refusal] = {}
    for each in refusals:
        first = Refusal(each.tag, each.reason, 0, str(each))
        merged.setdefault((each.tag, each.reason), first).rows += each.rows
    return [msgspec.msgpack.encode(refusal) for refusal in merged.values()]


def decode_refusal(data: bytes) -> Rejected:
    refusal = msgspec.msgpack.decode(data, type=Refusal)
    tag = None if refusal.tag is None else fields.checked_tag(refusal.tag)
    return Rejected(refusal.reason, refusal.why, tag=tag, rows=refusal.rows)


def with_cost(rejected: Rejected, data: bytes) -> Rejected:
    """Adds the tag and the number of rows, as far as the refused message shows them."""
    with contextlib.suppress(*UNREADABLE):
        outline = (read_compact if fields.is_compact(data) else read_plain)(data)
        rejected.rows = max(rows_in(outline), 1)
        if isinstance(outline.tag, str | int):
            rejected.tag = fields.checked_tag(outline.tag)
    return rejected


def rows_in(outline: PlainOutline | CompactOutline) -> int:
    if isinstance(outline, PlainOutline):
        return len(outline.states if isinstance(outline.states, bytes) else outline.samples)
    width = outline.channels.bit_count() if isinstance(outline.channels, int) else len(outline.channels)
    value_bytes = VALUE_BYTES.get(outline.coding, 2) if isinstance(outline.coding, str) else 2
    return len(outline.data) // (value_bytes * max(width, 1))
