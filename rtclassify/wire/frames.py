"""rtclassify's own serial frames.

    00 | COBS(message, CRC-32 of the message as 4 bytes, low byte first) | 00

COBS leaves no zero inside a frame, so the next zero ends any noise. Each frame brings both of its zeros,
so damage to one frame never costs its neighbour.
"""

import zlib

from cobs import cobs

from rtclassify.wire.decoder import Decoder, Event, StreamSettings
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.splitter import Splitter

DELIMITER = b"\x00"
CRC_BYTES = 4
MAX_FRAME_BYTES = 1 << 16  # six seconds at 115200 baud
MAX_FRAMED_MESSAGE_BYTES = 65_000  # leaves room for the checksum and for COBS's byte in 254


def checksum(message: bytes) -> bytes:
    return zlib.crc32(message).to_bytes(CRC_BYTES, "little")


def encode_frame(message: bytes) -> bytes:
    return DELIMITER + bytes(cobs.encode(message + checksum(message))) + DELIMITER


def message_of(frame: bytes) -> bytes | None:
    try:
        body = bytes(cobs.decode(frame))
    except cobs.DecodeError:
        return None
    message = body[:-CRC_BYTES]
    return message if message and body[-CRC_BYTES:] == checksum(message) else None


class FrameDecoder(Decoder):
    rows_to_be_sure = 1

    def __init__(self, settings: StreamSettings, tag: str) -> None:
        super().__init__(settings, tag)
        self._splitter = Splitter(DELIMITER, MAX_FRAME_BYTES)
        self._synchronised = False

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        for frame in self._splitter.feed(data):
            if frame is None:
                events.append(Rejected("bad_frame", f"A frame exceeds {MAX_FRAME_BYTES} bytes."))
            elif frame and (message := message_of(frame)):
                try:
                    events.append(decode_message(message))
                except Rejected as rejected:
                    events.append(rejected.with_traceback(None))
            elif frame and self._synchronised:  # opening in mid-frame is no fault
                events.append(Rejected("bad_frame", "A frame failed its checksum: noise or a loose wire?"))
            self._synchronised = True
        return events
