"""The limits on a message's fields, and the checks that both of its forms share."""

from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np

from rtclassify.blocks import Block, Floats
from rtclassify.clocktime import MAX_TIME_S
from rtclassify.wire.rejected import Rejected

VERSION = 1

MAX_MESSAGE_BYTES = 1 << 20  # half a minute of nine float64 channels at 400 Hz
MAX_TAG_LENGTH = 64
MAX_NAME_LENGTH = 128  # of a channel or covariate
MAX_TEXT_LENGTH = 256  # of a categorical value
MAX_CHANNELS = 256
MIN_RATE_HZ = 1e-6
MAX_RATE_HZ = 1e5
SHORT_ARRAY_MARKERS = range(0x91, 0xA0)

Counter = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Name = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Names = Annotated[tuple[Name, ...], msgspec.Meta(min_length=1, max_length=MAX_CHANNELS)]
Text = Annotated[str, msgspec.Meta(max_length=MAX_TEXT_LENGTH)]
TextColumns = Annotated[dict[Name, list[Text | None]], msgspec.Meta(max_length=MAX_CHANNELS)]


def is_compact(message: bytes) -> bool:
    return len(message) >= 2 and message[0] in SHORT_ARRAY_MARKERS


def checked_tag(tag: str | int | None) -> str:
    name = "" if tag is None else str(tag)
    if not 0 < len(name) <= MAX_TAG_LENGTH or not name.isprintable():
        raise Rejected(
            "bad_tag", f"'tag' must be 1 to {MAX_TAG_LENGTH} printable characters, but is {name[:80]!r}."
        )
    return name


def fit_as_tag(name: str) -> str:
    """Makes a port's or file's name a valid tag, keeping its end, where serial numbers are."""
    return "".join(letter if letter.isprintable() else "_" for letter in name[-MAX_TAG_LENGTH:]) or "tag"


@lru_cache(maxsize=64)
def checked_channels(channels: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(channels)) < len(channels):
        twice = next(name for name in channels if channels.count(name) > 1)
        raise Rejected("bad_channels", f"'channels' names {twice!r} twice.")
    return channels


def check_clock(t: float | None, rate: float | None) -> None:
    if t is not None and not -MAX_TIME_S < t < MAX_TIME_S:
        raise Rejected("bad_time", f"'t' is {t:g}, but must be in seconds since 1970. Milliseconds?")
    if rate is not None and not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise Rejected(
            "bad_time", f"'rate' is {rate:g}, but must be from {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz."
        )


def widened(values: np.ndarray) -> Floats:
    """A float64 copy. A corrupt float32 can be a signalling NaN, of which numpy would warn."""
    if values.itemsize == 8:
        return values.astype(np.float64)
    with np.errstate(invalid="ignore"):
        return values.astype(np.float64)


def attach_times(block: Block, times: Floats) -> None:
    if len(times) != len(block):
        raise Rejected("bad_time", f"'times' has {len(times)} values for {len(block)} rows.")
    if not (np.abs(times) < MAX_TIME_S).all():
        raise Rejected("bad_time", "'times' must be finite and in seconds. Milliseconds?")
    block.times = times
    block.t = float(times[0])


def attach_text(block: Block, text: dict[str, list[str | None]]) -> None:
    for name, values in text.items():
        if len(values) != len(block):
            raise Rejected("bad_samples", f"Text {name!r} has {len(values)} values for {len(block)} rows.")
    block.text = {
        name: np.array([value or "" for value in values], dtype=object) for name, values in text.items()
    }


def rarer_fields(block: Block) -> dict[str, object]:
    """`dated` and `text` as both forms write them, left out where they have their defaults."""
    fields: dict[str, object] = {} if block.dated else {"dated": False}
    if block.text:
        fields["text"] = {name: values.tolist() for name, values in block.text.items()}
    return fields
