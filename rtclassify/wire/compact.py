"""The compact form: one msgpack array, with the samples as little-endian binary.

    [1, tag, boot, seq, t, rate, channels, coding, data]   and perhaps a map of `times`, `dated` and `text`

`channels` is a list of names or a bit mask. `coding` is "f8" or "f4" for floats; for int16 it is the counts
per unit, as one number or one for each channel.
"""

from functools import lru_cache
from typing import Annotated, Literal

import msgpack
import msgspec
import numpy as np

from rtclassify.blocks import Block, Floats
from rtclassify.wire import fields
from rtclassify.wire.rejected import Rejected

# From bit 0 up. Tags in the field depend on this order: only ever append.
MASK_CHANNELS = (
    *("ax", "ay", "az", "mx", "my", "mz", "gx", "gy", "gz"),
    *("depth", "temperature", "activity", "battery"),
)
MISSING_COUNT = -32768
MISSING_BYTES = b"\x00\x80"
CODING = 7  # its place in the array
USUAL_SCALES = np.array([1, 10, 100, 1000, 10_000, *(2**power for power in range(4, 16))])
COUNTS = np.dtype("<i2")
FLOATS: dict[str, np.dtype[np.floating]] = {"f4": np.dtype("<f4"), "f8": np.dtype("<f8")}

CountsPerUnit = Annotated[float, msgspec.Meta(ge=1e-9, le=1e12)]


class Extras(msgspec.Struct, gc=False):
    times: bytes | None = None
    dated: bool = True
    text: fields.TextColumns | None = None


class CompactMessage(msgspec.Struct, array_like=True, gc=False):
    version: Literal[1]
    tag: str | int
    boot: fields.Counter | None
    seq: fields.Counter | None
    t: float | None
    rate: float | None
    channels: int | fields.Names
    coding: Literal["f4", "f8"] | CountsPerUnit | tuple[CountsPerUnit, ...]
    data: bytes
    extras: Extras | None = None


read_message = msgspec.msgpack.Decoder(CompactMessage).decode


def decode(data: bytes) -> Block:
    message = read_message(data)
    tag = fields.checked_tag(message.tag)
    fields.check_clock(message.t, message.rate)
    named = message.channels
    channels = channels_of_mask(named) if isinstance(named, int) else fields.checked_channels(named)
    samples = samples_of(message, len(channels))
    block = Block(tag, channels, samples, message.t, message.rate, None, True, message.boot, message.seq)
    if (extras := message.extras) is not None:
        block.dated = extras.dated
        if extras.times is not None:
            if len(extras.times) % 8:
                raise Rejected("bad_time", "'times' must be a whole number of float64 values.")
            fields.attach_times(block, fields.widened(np.frombuffer(extras.times, FLOATS["f8"])))
        if extras.text:
            fields.attach_text(block, extras.text)
    return block


@lru_cache(maxsize=64)
def channels_of_mask(mask: int) -> tuple[str, ...]:
    if not 0 < mask < 1 << len(MASK_CHANNELS):
        raise Rejected("bad_channels", f"The channel mask {mask:#x} must use bits 0 to 12, and at least one.")
    return tuple(name for bit, name in enumerate(MASK_CHANNELS) if mask >> bit & 1)


def samples_of(message: CompactMessage, width: int) -> Floats:
    coding, data = message.coding, message.data
    dtype = FLOATS[coding] if isinstance(coding, str) else COUNTS
    rows, spare = divmod(len(data), width * dtype.itemsize)
    if spare or not rows:
        raise Rejected("bad_samples", f"{len(data)} bytes are not whole rows of {width} {dtype.name} values.")
    values = np.ndarray((rows, width), dtype, data)
    if isinstance(coding, str):
        return fields.widened(values)
    if isinstance(coding, tuple) and len(coding) != width:
        raise Rejected("bad_samples", f"There are {len(coding)} scales for {width} channels.")
    samples = values.astype(np.float64)
    samples /= coding
    if MISSING_BYTES in data:
        samples[values == MISSING_COUNT] = np.nan
    return samples


def as_array(block: Block) -> list[object]:
    message: list[object] = [
        fields.VERSION,
        block.tag,
        None if block.boot is None else int(block.boot),
        None if block.seq is None else int(block.seq),
        None if block.t is None else float(block.t),
        None if block.rate is None else float(block.rate),
        mask_or_names(block.channels),
        "f8",
        block.samples.astype(FLOATS["f8"], copy=False).tobytes(),
    ]
    extras = fields.rarer_fields(block)
    if block.times is not None:
        extras["times"] = block.times.astype(FLOATS["f8"], copy=False).tobytes()
    return [*message, extras] if extras else message


def encode_smallest(block: Block) -> bytes:
    """In the narrowest coding that keeps every value exactly."""
    message = as_array(block)
    message[CODING : CODING + 2] = narrowest(block.samples)
    return bytes(msgpack.packb(message))


@np.errstate(all="ignore")
def narrowest(samples: Floats) -> tuple[object, bytes]:
    """Sensors count in powers of two, and text has a few decimals."""
    missing = np.isnan(samples)
    values = np.where(missing, 0, samples)
    scaled = np.round(values * USUAL_SCALES[:, None, None])
    exact = ((scaled / USUAL_SCALES[:, None, None] == values) & (np.abs(scaled) < -MISSING_COUNT)).all(axis=1)
    if exact.any(axis=0).all():
        shared = exact.all(axis=1)
        scales = USUAL_SCALES[shared.argmax() if shared.any() else exact.argmax(axis=0)]
        counts = np.where(missing, MISSING_COUNT, np.round(values * scales))
        return scales.tolist(), counts.astype(COUNTS).tobytes()
    coding = "f4" if (values.astype(FLOATS["f4"]) == values).all() else "f8"
    return coding, samples.astype(FLOATS[coding]).tobytes()


@lru_cache(maxsize=64)
def mask_or_names(channels: tuple[str, ...]) -> int | tuple[str, ...]:
    mask = sum(1 << bit for bit, name in enumerate(MASK_CHANNELS) if name in channels)
    return mask if mask and channels_of_mask(mask) == channels else channels
