"""What every serial protocol's decoder is given, and what it offers."""

from typing import Annotated, Literal

import msgspec

from rtclassify.blocks import Block, CovariateReading, Floats
from rtclassify.wire import fields
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.reports import SummaryReport

Event = Block | CovariateReading | SummaryReport | Rejected

ProtocolName = Literal["auto", "rtclassify", "witmotion", "witmotion-61", "ximu3", "openlog", "text"]
Units = Literal["g", "mg", "m/s2"] | Annotated[float, msgspec.Meta(ge=1e-9, le=1e12)]


class StreamSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What a device does not say about itself. rtclassify's own frames need none of it."""

    protocol: ProtocolName = "auto"
    tag: str | None = None
    channels: fields.Names | None = None
    """What each field of a text line is; "-" skips one."""
    rate: Annotated[float, msgspec.Meta(ge=fields.MIN_RATE_HZ, le=fields.MAX_RATE_HZ)] | None = None
    units: Units | None = None
    """Of acceleration in text lines: a name, or counts per g. Found from gravity if not given."""

    def __post_init__(self) -> None:
        if self.tag is not None:
            fields.checked_tag(self.tag)


class Decoder:
    """Turns a byte stream into events. The rows do not depend on how the stream is cut into pieces."""

    rows_to_be_sure = 4
    """How many decoded rows show that a device speaks this protocol."""

    def __init__(self, settings: StreamSettings, tag: str) -> None:
        self.settings = settings
        self.tag = tag

    def feed(self, data: bytes) -> list[Event]:
        raise NotImplementedError

    def flush(self) -> list[Event]:
        """What was held back for bytes that will now never come."""
        return []

    def block(self, channels: tuple[str, ...], samples: Floats, device_s: Floats | None = None) -> Block:
        """A device's clock is often unset or in local time, so its stamps only ever count as elapsed time."""
        if device_s is None:
            return Block(self.tag, channels, samples, rate=self.settings.rate)
        return Block(self.tag, channels, samples, float(device_s[0]), self.settings.rate, device_s, False)
