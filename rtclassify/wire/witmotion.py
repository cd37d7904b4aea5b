"""WitMotion's 11-byte frames.

    55 | type | four int16, little-endian | low byte of the sum of those ten bytes

Type 51 is acceleration and temperature, 52 the gyro and 54 the magnetometer; others are skipped. Nothing is
escaped, so every 55 is tried as a frame's start. A row is a type 51 frame and those up to the next.

The JY61 family scales temperature differently, and nothing in the stream names the model: it is known by
sending types 51 to 53 alone, with the temperature in type 53 too, where others have their version.
"""

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import ACCELERATION, GYRO, MAGNETOMETER, TEMPERATURE
from rtclassify.wire.decoder import Decoder, Event, StreamSettings
from rtclassify.wire.rejected import Rejected

FRAME_BYTES = 11
START = 0x55
ACCELERATION_TYPE, GYRO_TYPE, ANGLE_TYPE, MAGNETOMETER_TYPE = 0x51, 0x52, 0x53, 0x54
G_PER_COUNT = 16 / 32768
DEGREES_PER_SECOND_PER_COUNT = 2000 / 32768
COUNTS_PER_DEGREE_C = 100
JY61_COUNTS_PER_DEGREE_C, JY61_ZERO_C = 340, 36.53
SAME_TEMPERATURE_COUNTS = 50
MAX_FRAMES_A_ROW = 16  # one of each type
CHANNELS = (*ACCELERATION, *GYRO, *MAGNETOMETER, TEMPERATURE)

Frames = NDArray[np.uint8]


def frame_starts(stream: NDArray[np.uint8]) -> NDArray[np.intp]:
    starts = np.flatnonzero(stream[: max(0, len(stream) - FRAME_BYTES + 1)] == START)
    candidates = stream[starts[:, None] + np.arange(FRAME_BYTES)]
    sums_agree = candidates[:, :-1].sum(axis=1, dtype=np.uint8) == candidates[:, -1]
    starts = starts[sums_agree & (candidates[:, 1] >> 4 == 5)]
    if (np.diff(starts) >= FRAME_BYTES).all():
        return np.asarray(starts)
    kept = [starts[0]]
    for start in starts[1:]:  # rare: a sum agreed by chance inside a frame
        if start >= kept[-1] + FRAME_BYTES:
            kept.append(start)
    return np.array(kept)


class WitMotionDecoder(Decoder):
    def __init__(self, settings: StreamSettings, tag: str) -> None:
        super().__init__(settings, tag)
        self._unread = b""
        self._open_row: Frames = np.empty((0, FRAME_BYTES), np.uint8)
        self._synchronised = False
        self._skipping = False
        self._angles_have_temperature = self._has_more_types = False

    def feed(self, data: bytes) -> list[Event]:
        self._unread += data
        if len(self._unread) < FRAME_BYTES:
            return []
        stream = np.frombuffer(self._unread, np.uint8)
        starts = frame_starts(stream)
        damage = self._damage_before(starts)
        end = int(starts[-1]) + FRAME_BYTES if len(starts) else 0
        resume = max(end, len(stream) - FRAME_BYTES + 1)
        self._skipping = resume > end
        self._unread = self._unread[resume:]

        frames = np.concatenate([self._open_row, stream[starts[:, None] + np.arange(FRAME_BYTES)]])
        row_starts = np.flatnonzero(frames[:, 1] == ACCELERATION_TYPE)
        if not len(row_starts):
            return damage
        self._open_row = frames[row_starts[-1] :][:MAX_FRAMES_A_ROW].copy()
        return damage + self._rows(frames[row_starts[0] : row_starts[-1]])

    def flush(self) -> list[Event]:
        frames, self._open_row = self._open_row, self._open_row[:0]
        return self._rows(frames)

    def _damage_before(self, starts: NDArray[np.intp]) -> list[Event]:
        if not len(starts):
            return []
        breaks = np.count_nonzero(np.diff(starts) > FRAME_BYTES)
        breaks += self._synchronised and (self._skipping or starts[0] > 0)
        self._synchronised = True
        return [Rejected("bad_frame", "A WitMotion frame failed its checksum.") for _ in range(breaks)]

    def _rows(self, frames: Frames) -> list[Event]:
        if not len(frames):
            return []
        types, counts = frames[:, 1], frames[:, 2:-1].copy().view("<i2")
        begins_row = types == ACCELERATION_TYPE
        row = np.cumsum(begins_row) - 1
        in_reach = np.arange(len(frames)) - np.flatnonzero(begins_row)[row] < MAX_FRAMES_A_ROW
        gyro, magnetic = in_reach & (types == GYRO_TYPE), in_reach & (types == MAGNETOMETER_TYPE)
        samples = np.full((row[-1] + 1, len(CHANNELS)), np.nan)
        samples[:, :3] = counts[begins_row, :3] * G_PER_COUNT
        samples[row[gyro], 3:6] = counts[gyro, :3] * DEGREES_PER_SECOND_PER_COUNT
        samples[row[magnetic], 6:9] = counts[magnetic, :3]  # the scale differs between models
        warmth = counts[begins_row, 3].astype(np.float64)
        samples[:, 9] = np.where(
            self._is_jy61(types[in_reach], row[in_reach], counts[in_reach, 3] - warmth[row[in_reach]]),
            warmth / JY61_COUNTS_PER_DEGREE_C + JY61_ZERO_C,
            warmth / COUNTS_PER_DEGREE_C,
        )
        return [self.block(CHANNELS, samples)]

    def _is_jy61(self, types: Frames, row: NDArray[np.intp], off_temperature: np.ndarray) -> np.ndarray:
        """For each row, by the frames up to its end, so that a lost frame changes nothing."""
        ends = np.flatnonzero(np.diff(row, append=row[-1] + 1))
        more_types = np.logical_or.accumulate((types < ACCELERATION_TYPE) | (types > ANGLE_TYPE))[ends]
        more_types |= self._has_more_types
        angles = types == ANGLE_TYPE
        verdicts = np.append(
            self._angles_have_temperature, abs(off_temperature[angles]) < SAME_TEMPERATURE_COUNTS
        )
        self._angles_have_temperature, self._has_more_types = verdicts[-1], more_types[-1]
        return np.asarray(verdicts[np.cumsum(angles)[ends]] & ~more_types)
