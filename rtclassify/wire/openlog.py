"""SparkFun's OpenLog Artemis: text with a comma after every field, and the names only once, at boot.

    rtcDate,rtcTime,aX,aY,aZ,gX,gY,gZ,mX,mY,mZ,imu_degC,output_Hz,         by default, in milli-g

The IMU's fields are left out when it is not ready, which shifts the rest, so a short line is never a row.
The date's order is a setting that the stream does not show, so only the time of day is used. It may also be
off, or in ISO 8601 with a time of its own in whole seconds. With `rtcTime` off the station times the rows.
"""

import re

from rtclassify.blocks import Floats
from rtclassify.wire.decoder import StreamSettings
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.text import TextDecoder, checked_labels
from rtclassify.wire.text_fields import SKIP, TAG, TIME, channels_of, has_acceleration
from rtclassify.wire.text_rows import by_position
from rtclassify.wire.text_samples import Sample

HEADER_START = re.compile(r"(?=rtc)(rtcDate,)?(rtcTime,)?(?<=,)")
STAMP = re.compile(
    r"(?:(?P<slashed>\d{2,4}/\d\d/\d{2,4},)|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[-+]\d\d:\d\d,)?"
    r"(?:(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d\.\d{2,3}),)?(?<=,)"
)
DEFAULT_LABELS = ("aX", "aY", "aZ", "gX", "gY", "gZ", "mX", "mY", "mZ", "imu_degC", "output_Hz")
HOUR_S = 3600
DAY_S = 24 * HOUR_S
DIALS_S = (DAY_S, DAY_S // 2)  # the clock can be set to 12 hours


class OpenLogDecoder(TextDecoder):
    rows_to_be_sure = 1
    lines_to_learn = 1  # the layout and units are the vendor's, not guessed

    def __init__(self, settings: StreamSettings, tag: str) -> None:
        super().__init__(settings, tag)
        self._names = channels_of(settings.channels or DEFAULT_LABELS)
        self._midnight_s = 0.0
        self._previous_s = 0.0
        self._identified = settings.protocol == "openlog"

    def parse(self, line: str) -> list[Sample]:
        if header := HEADER_START.match(line):
            self._identified = True
            if self.settings.channels is None:
                labels = line[header.end() :].removesuffix(",").split(",")
                self._names = channels_of(checked_labels(tuple(labels)))
            return []
        stamp = STAMP.match(line)
        if stamp is None or not line.endswith(","):
            raise ValueError
        texts = line[stamp.end() : -1].split(",")
        usable = has_acceleration(self._names) and len(texts) == len(self._names)
        self._identified |= usable
        if not (self._identified or (stamp["slashed"] and stamp["hour"])):
            raise ValueError  # Others' lines begin with a time too.
        if not has_acceleration(self._names):
            raise Rejected(
                "bad_channels",
                "The OpenLog Artemis sends no acceleration: turn its IMU on. "
                f"It has {', '.join(name for name in self._names if name != SKIP)}.",
            )
        if len(texts) != len(self._names):
            raise Rejected(
                "bad_channels",
                f"An OpenLog Artemis line has {len(texts)} fields after its time, not {len(self._names)}. "
                "If this persists, reset the logger so that it sends their names, or set `channels`.",
            )
        # A GPS adds fields that are not numbers, and `micros` would be a second clock.
        names = [SKIP if name in (TIME, TAG) or name.startswith("gps_") else name for name in self._names]
        if not stamp["hour"]:
            return [by_position(line, tuple(names), texts)]
        seconds = self._elapsed(
            int(stamp["hour"]) * HOUR_S + int(stamp["minute"]) * 60 + float(stamp["second"])
        )
        return [by_position(line, (TIME, *names), [repr(seconds), *texts])]

    def _elapsed(self, time_of_day_s: float) -> float:
        back_s = self._previous_s - time_of_day_s
        self._midnight_s += sum(dial_s for dial_s in DIALS_S if dial_s - HOUR_S < back_s <= dial_s)
        self._previous_s = time_of_day_s
        return self._midnight_s + time_of_day_s

    def counts_per_g(self, acceleration: Floats, whole: bool) -> float:
        return 1000.0

    def clock_of(self, stamps: Floats) -> tuple[float, bool]:
        return 1.0, False
