"""A tag's own results in our own messages, for serial links, ZeroMQ and bridges.

    {"type": "summary", "tag": "ewe-1", "data": <a summary or an event>}
    {"type": "decisions", "tag": "ewe-1", "model": 517, "boot": 3, "seq": 1200, "states": <a byte each>}

A network's uplink is journalled as the first, with what the network said of it. The second becomes a block
with a row for each step, so that it is timed, sorted and counted as samples are.
"""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from rtclassify.blocks import Block
from rtclassify.wire import fields
from rtclassify.wire.refusals import UNREADABLE
from rtclassify.wire.rejected import Rejected

TYPES = ("summary", "decisions")
CHECK_BITS = 10
STATE_CHANNEL, PROBABILITY_CHANNEL = "state decided by model ", "its probability in 255ths"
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
    device: fields.Name | None = None
    """What its network calls the tag."""
    port: fields.Counter | None = None


class DecisionsReport(Report, frozen=True, tag="decisions", kw_only=True):
    """Consecutive steps. `t` is the start of the first, and `seq` its number since `boot`."""

    model: Annotated[int, Meta(ge=0, lt=1 << CHECK_BITS)]
    seq: fields.Counter
    states: Annotated[bytes, Meta(min_length=1, max_length=MAX_DECISIONS)]
    probs: bytes | None = None
    """Of each step's state, in 255ths."""
    boot: fields.Counter | None = None

    def as_block(self) -> Block:
        rows = np.full((len(self.states), 2), np.nan)
        rows[:, 0] = np.frombuffer(self.states, np.uint8)
        if self.probs is not None:
            rows[:, 1] = np.frombuffer(self.probs, np.uint8)  # Whole numbers stay small through a bridge.
        channels = f"{STATE_CHANNEL}{self.model}", PROBABILITY_CHANNEL
        return Block(str(self.tag), channels, rows, self.t, boot=self.boot, seq=self.seq)


def deciding_model(channels: tuple[str, ...]) -> int | None:
    """The check of the model whose decisions a block holds; None if it holds samples."""
    if channels[1:] != (PROBABILITY_CHANNEL,):
        return None
    check = channels[0].removeprefix(STATE_CHANNEL)
    return int(check) if check.isdecimal() else None


read_report = msgspec.msgpack.Decoder(SummaryReport | DecisionsReport).decode
encode_report = msgspec.msgpack.Encoder().encode


def decode_report(data: bytes) -> SummaryReport | DecisionsReport:
    """Checks all that needs no model. Raises `Rejected`, and nothing else, whatever the bytes are."""
    from rtclassify.wire.summary.message import head_of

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
