"""A tag's own results in our own messages, for serial links, ZeroMQ and bridges.

    {"type": "summary", "tag": "ewe-1", "data": <a summary or an event>}
    {"type": "decisions", "tag": "ewe-1", "model": 517, "boot": 3, "seq": 1200, "states": <a byte each>}

A network's uplink is journalled as the first, with what the network said of it.
"""

from typing import Annotated

import msgspec
from msgspec import Meta

from rtclassify.wire import fields
from rtclassify.wire.refusals import UNREADABLE
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.message import check_model, head_of
from rtclassify.wire.summary.scheme import CHECK_BITS, Scheme

Decibels = Annotated[float, Meta(ge=-1000, le=1000)]
MAX_DECISIONS = 1 << 15


class Report(msgspec.Struct, frozen=True, tag_field="type", omit_defaults=True, kw_only=True):
    tag: str | int
    t: float | None = None


class SummaryReport(Report, frozen=True, tag="summary", kw_only=True):
    """`t` is when a network or a receiver first heard it."""

    data: bytes
    rssi: Decibels | None = None
    snr: Decibels | None = None


class DecisionsReport(Report, frozen=True, tag="decisions", kw_only=True):
    """Consecutive steps. `t` is the start of the first, and `seq` its number since `boot`."""

    model: Annotated[int, Meta(ge=0, lt=1 << CHECK_BITS)]
    seq: fields.Counter
    states: Annotated[bytes, Meta(min_length=1, max_length=MAX_DECISIONS)]
    probs: bytes | None = None
    """Of each step's state, in 255ths."""
    boot: fields.Counter | None = None

    def check(self, scheme: Scheme) -> None:
        """Raises `Rejected` unless the states are this model's."""
        check_model(self.model, scheme)
        if max(self.states) >= len(scheme.states):
            why = f"State {max(self.states)} is not one of the model's {len(scheme.states)}."
            raise Rejected("bad_samples", why, tag=str(self.tag), rows=len(self.states))


read_report = msgspec.msgpack.Decoder(SummaryReport | DecisionsReport).decode
encode_report = msgspec.msgpack.Encoder().encode


def decode_report(data: bytes) -> SummaryReport | DecisionsReport:
    """Checks all that needs no model. Raises `Rejected`, and nothing else, whatever the bytes are."""
    try:
        report: SummaryReport | DecisionsReport = read_report(data)
    except UNREADABLE as error:
        raise Rejected("malformed", f"Not a valid summary or decisions message: {error}.") from None
    tag = fields.checked_tag(report.tag)
    try:
        fields.check_clock(report.t, None)
        if isinstance(report, SummaryReport):
            head_of(report.data)
        elif report.probs is not None and len(report.probs) != len(report.states):
            raise Rejected(
                "bad_samples", "'probs' must have a byte for each of 'states'.", rows=len(report.states)
            )
    except Rejected as rejected:
        rejected.tag = tag
        raise
    return msgspec.structs.replace(report, tag=tag)
