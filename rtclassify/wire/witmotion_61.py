"""WitMotion's combined frames, from its Bluetooth sensors.

    55 61 | nine int16, little-endian: acceleration, gyro, angles                          20 bytes
    the same | year - 2000, month, day, hour, minute, second, u16 of milliseconds          28 bytes

There is no checksum. The length is found from the spacing of the headers, and a frame is believed only once
the next header follows in its place.
"""

import re

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import ACCELERATION, GYRO, Floats
from rtclassify.wire.decoder import Decoder, Event, StreamSettings
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.witmotion import DEGREES_PER_SECOND_PER_COUNT, G_PER_COUNT

HEADER = b"\x55\x61"
BARE_BYTES, STAMPED_BYTES = 20, 28
FOUR_HEADERS = re.compile(rb"(?:\x55\x61.{18}){3}\x55\x61|(?:\x55\x61.{26}){3}\x55\x61", re.DOTALL)
FOUR_HEADERS_BYTES = 3 * STAMPED_BYTES + len(HEADER)
FRAMES_OF_LENGTH = {
    length: re.compile(rb"(?:\x55\x61.{%d}(?=\x55\x61))++" % (length - len(HEADER)), re.DOTALL)
    for length in (BARE_BYTES, STAMPED_BYTES)
}
CHANNELS = (*ACCELERATION, *GYRO)
UNITS_PER_COUNT = np.repeat([G_PER_COUNT, DEGREES_PER_SECOND_PER_COUNT], 3)
LARGEST_STAMP = np.array([255, 12, 31, 23, 59, 60, 999])


def stamps_of(frames: NDArray[np.uint8]) -> tuple[Floats, NDArray[np.bool_]]:
    """Each frame's time in seconds, and whether its fields are those of a date."""
    parts = np.column_stack([frames[:, 20:26], frames[:, 26:].copy().view("<u2")]).astype(np.int64)
    year, month, day, hour, minute, second, millisecond = parts.T
    months = np.datetime64("2000-01") + (12 * year + month - 1).astype("timedelta64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    seconds = ((days * 24 + hour) * 60 + minute) * 60 + second + millisecond / 1000
    return seconds, np.all(parts <= LARGEST_STAMP, axis=1)


class WitMotion61Decoder(Decoder):
    def __init__(self, settings: StreamSettings, tag: str) -> None:
        super().__init__(settings, tag)
        self._unread = b""
        self._length: int | None = None

    def feed(self, data: bytes) -> list[Event]:
        stream, position = self._unread + data, 0
        events: list[Event] = []
        while True:
            if self._length is None:
                found = FOUR_HEADERS.search(stream, position)
                undecided = len(stream) - FOUR_HEADERS_BYTES + 1
                if found is None or found.start() >= undecided:
                    position = max(position, undecided)
                    break
                position, self._length = found.start(), (len(found[0]) - len(HEADER)) // 3
            if run := FRAMES_OF_LENGTH[self._length].match(stream, position):
                events += self._rows(run[0], self._length)
                position = run.end()
            if len(stream) - position < self._length + len(HEADER):
                break
            events.append(Rejected("bad_frame", "A WitMotion frame has the wrong length."))
            position, self._length = position + 1, None
        self._unread = stream[position:]
        return events

    def flush(self) -> list[Event]:
        last, self._unread, length, self._length = self._unread, b"", self._length, None
        return self._rows(last, length) if length and len(last) == length else []

    def _rows(self, run: bytes, length: int) -> list[Event]:
        frames = np.frombuffer(run, np.uint8).reshape(-1, length)
        samples = frames[:, 2:14].copy().view("<i2") * UNITS_PER_COUNT
        if length == BARE_BYTES:
            return [self.block(CHANNELS, samples)]
        seconds, valid = stamps_of(frames)
        events: list[Event] = [
            Rejected("bad_frame", "A WitMotion frame has an impossible date.")
            for _ in range(np.count_nonzero(~valid))
        ]
        if valid.any():
            events.append(self.block(CHANNELS, samples[valid], seconds[valid]))
        return events
