"""The plain form: one msgpack map, holding samples or a covariate's value.

    {"tag": "seal-7", "t": 1766275200.0, "rate": 25, "channels": ["ax", "ay", "az"], "samples": [[...], ...]}
    {"type": "covariate", "name": "wind", "t": 1766275200.0, "value": 7.5}

It is read against a schema, so unknown keys are skipped without being built, however large or deep.
"""

import math
from itertools import chain

import msgspec
import numpy as np

from rtclassify.blocks import ACCELERATION, Block, CovariateReading, Floats
from rtclassify.wire import fields, refusals
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary import reports
from rtclassify.wire.summary.reports import SummaryReport

FIXARRAY, ARRAY_16, ARRAY_32 = 0x90, 0xDC, 0xDD
MAX_FIXARRAY_LENGTH = 15
FLOAT_OF_MARKER: dict[bytes, np.dtype[np.floating]] = {b"\xca": np.dtype(">f4"), b"\xcb": np.dtype(">f8")}
ABSENT = msgspec.Raw(b"\x90")


class PlainMessage(msgspec.Struct, gc=False):
    v: float = fields.VERSION
    type: str = "samples"
    tag: str | int | None = None
    t: float | None = None
    rate: float | None = None
    channels: fields.Names = ACCELERATION
    samples: msgspec.Raw = ABSENT
    boot: fields.Counter | None = None
    seq: fields.Counter | None = None
    times: list[float] | None = None
    dated: bool = True
    text: fields.TextColumns | None = None
    name: fields.Name | None = None
    value: float | fields.Text | None = None


# R and JavaScript write whole numbers as floats, which only lax decoding takes for `boot` and `seq`.
read_message = msgspec.msgpack.Decoder(PlainMessage, strict=False).decode
read_rows = msgspec.msgpack.Decoder(list[list[float | None]]).decode


def decode(data: bytes) -> Block | CovariateReading | SummaryReport | Rejected:
    """A refusal is returned, not raised, if it is what the message reports."""
    message = read_message(data)
    if message.v != fields.VERSION:
        raise Rejected("unsupported", f"The message has 'v' {message.v:g}. Upgrade rtclassify to read it.")
    fields.check_clock(message.t, message.rate)
    if message.type != "samples":
        if message.type in reports.TYPES:
            report = reports.decode_report(data)
            return report if isinstance(report, SummaryReport) else report.as_block()
        return refusals.decode_refusal(data) if message.type == refusals.TYPE else covariate_of(message)
    tag = fields.checked_tag(message.tag)
    channels = fields.checked_channels(message.channels)
    packed = bytes(message.samples)
    samples = uniform_rows(packed, len(channels))
    if samples is None:
        samples = mixed_rows(packed, channels)
    block = Block(
        tag, channels, samples, message.t, message.rate, None, message.dated, message.boot, message.seq
    )
    if message.times is not None:
        fields.attach_times(block, np.array(message.times, dtype=np.float64))
    if message.text:
        fields.attach_text(block, message.text)
    return block


def covariate_of(message: PlainMessage) -> CovariateReading:
    if message.type != "covariate":
        known = "'samples', 'covariate', 'summary' or 'decisions'"
        raise Rejected("unsupported", f"'type' is {message.type[:40]!r}, not {known}.")
    if message.name is None or message.t is None or message.value is None:
        raise Rejected("malformed", "A covariate message needs 'name', 't' and 'value'.")
    if isinstance(message.value, float) and not math.isfinite(message.value):
        raise Rejected("bad_samples", f"Covariate {message.name!r} is {message.value}, not a finite number.")
    return CovariateReading(message.name, message.t, message.value)


def uniform_rows(packed: bytes, width: int) -> Floats | None:
    """Reads rows that hold only floats of one size where they lie, making no object per value.

    Such rows are evenly spaced, so slices can check every type marker and a strided view can skip them.
    """
    start = 3 if packed[0] == ARRAY_16 else 5 if packed[0] == ARRAY_32 else 1
    marker = packed[start + 1 : start + 2]
    dtype = FLOAT_OF_MARKER.get(marker)
    if dtype is None or width > MAX_FIXARRAY_LENGTH or (start == 1 and packed[0] & 0xF0 != FIXARRAY):
        return None
    value_bytes = 1 + dtype.itemsize
    row_bytes = 1 + width * value_bytes
    rows, spare = divmod(len(packed) - start, row_bytes)
    if spare or packed[start::row_bytes].count(FIXARRAY + width) != rows:
        return None
    markers = marker * rows
    for first in range(start + 1, start + row_bytes, value_bytes):
        if packed[first::row_bytes] != markers:
            return None
    return fields.widened(np.ndarray((rows, width), dtype, packed, start + 2, (row_bytes, value_bytes)))


def mixed_rows(packed: bytes, channels: tuple[str, ...]) -> Floats:
    try:
        rows = read_rows(packed)
    except msgspec.ValidationError as error:
        raise Rejected("bad_samples", f"'samples' must be a list of rows of numbers. {error}.") from None
    if not rows:
        raise Rejected("bad_samples", "'samples' is missing or empty.")
    if odd_widths := set(map(len, rows)) - {len(channels)}:
        raise Rejected(
            "bad_samples",
            f"A row of 'samples' has {odd_widths.pop()} values, "
            f"but there are {len(channels)} 'channels': {', '.join(channels)}.",
        )
    values = np.fromiter(chain.from_iterable(rows), np.float64, len(rows) * len(channels))
    return values.reshape(len(rows), len(channels))


def as_map(block: Block) -> dict[str, object]:
    # float(), int() and tolist(): msgpack packs numpy's float64, but none of its other numbers.
    message = {
        "tag": block.tag,
        "t": None if block.t is None else float(block.t),
        "rate": None if block.rate is None else float(block.rate),
        "channels": block.channels,
        "samples": block.samples.tolist(),
        "boot": None if block.boot is None else int(block.boot),
        "seq": None if block.seq is None else int(block.seq),
        "times": None if block.times is None else block.times.tolist(),
    }
    return {key: value for key, value in message.items() if value is not None} | fields.rarer_fields(block)
