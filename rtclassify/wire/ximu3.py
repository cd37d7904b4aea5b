"""x-io's x-IMU3. Every message ends in 0A.

    I,microseconds,gx,gy,gz,ax,ay,az        M,microseconds,mx,my,mz
    B,microseconds,percent,volts,charging
    80 + the letter | u64 of microseconds | float32 values        with 0A sent as DB DC, and DB as DB DD

Other letters, and replies starting with "{", are skipped. The magnetometer and the battery have their own
pace, so a reading goes with the next inertial row.
"""

import math
import string
import struct

import numpy as np

from rtclassify.blocks import ACCELERATION, BATTERY, GYRO, MAGNETOMETER
from rtclassify.clocktime import MAX_TIME_S
from rtclassify.wire.decoder import Decoder, Event, StreamSettings
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.splitter import Splitter

MAX_MESSAGE_BYTES = 1024
BINARY_FLAG = 0x80
INERTIAL, MAGNETIC, CHARGE = ord("I"), ord("M"), ord("B")
FIRST_LETTERS = (string.ascii_uppercase + "{").encode()
VALUE_COUNTS = {INERTIAL: 6, MAGNETIC: 3, CHARGE: 3}
BINARY_LAYOUTS = {letter: struct.Struct(f"<xQ{count}f") for letter, count in VALUE_COUNTS.items()}
CHANNELS = (*GYRO, *ACCELERATION, *MAGNETOMETER, BATTERY)
NO_FIELD = (math.nan,) * 3


def numbers_of(message: bytes, letter: int) -> tuple[float, ...] | None:
    """Microseconds, then the values; None if the message is damaged."""
    try:
        if message[0] & BINARY_FLAG:
            unescaped = message.replace(b"\xdb\xdc", b"\x0a").replace(b"\xdb\xdd", b"\xdb")
            numbers = BINARY_LAYOUTS[letter].unpack(unescaped)
        else:
            numbers = tuple(map(float, message[2:].split(b",")))
    except (ValueError, struct.error):
        return None
    complete = len(numbers) == 1 + VALUE_COUNTS[letter]
    return numbers if complete and 0 <= numbers[0] / 1e6 < MAX_TIME_S else None


class Ximu3Decoder(Decoder):
    def __init__(self, settings: StreamSettings, tag: str) -> None:
        super().__init__(settings, tag)
        self._splitter = Splitter(b"\n", MAX_MESSAGE_BYTES)
        self._field: tuple[float, ...] = NO_FIELD
        self._volts = math.nan

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        rows = []
        for message in self._splitter.feed(data):
            if message is None:
                events.append(Rejected("bad_frame", f"No x-IMU3 message ends in {MAX_MESSAGE_BYTES} bytes."))
            elif message and (letter := message[0] & ~BINARY_FLAG) in VALUE_COUNTS:
                numbers = numbers_of(message, letter)
                if numbers is None:
                    why = f"An x-IMU3 {chr(letter)!r} message is damaged."
                    events.append(Rejected("bad_frame", why, rows=int(letter == INERTIAL)))
                elif letter == CHARGE:
                    self._volts = numbers[2] or math.nan  # zero is no battery, not a flat one
                elif letter == MAGNETIC:
                    self._field = numbers[1:]
                else:
                    rows.append((*numbers, *self._field, self._volts))
                    self._field, self._volts = NO_FIELD, math.nan
            elif message and letter not in FIRST_LETTERS:
                events.append(Rejected("bad_frame", "An x-IMU3 message starts with no letter."))
        if rows:
            table = np.array(rows, dtype=np.float64)
            events.append(self.block(CHANNELS, table[:, 1:].copy(), table[:, 0] / 1e6))
        return events
