"""What the fields of a text line mean: their channels, and the units of time and acceleration."""

import logging
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rtclassify.blocks import ACCELERATION, GYRO, MAGNETOMETER, SENSOR_CHANNELS, STANDARD_GRAVITY, Floats
from rtclassify.wire.decoder import Units

log = logging.getLogger(__name__)

TIME, TAG, SKIP = "time", "tag", "-"
COUNTS_PER_G = {"g": 1.0, "m/s2": STANDARD_GRAVITY, "mg": 1000.0}
GRAVITY_TOLERANCE = 3.0  # as a factor: wide enough for a lively animal, too narrow to confuse two units
UNIX_SECONDS = (1e9, 1e10)  # 2001 to 2286

AXIS_NAME = re.compile(
    r"(|a|acc|accel|acceleration|accelerometer|g|gyr|gyro|gyroscope|m|mag|magnetometer)([xyz])"
)
UNIT_IN_BRACKETS = re.compile(r"[(\[].*")
ALIASES = {
    **{name: name for name in (*SENSOR_CHANNELS, TAG)},
    **dict.fromkeys(("t", "time", "timestamp", "times", "timems", "timeus", "ms", "millis", "micros"), TIME),
    **dict.fromkeys(("temp", "imudegc"), "temperature"),
    **dict.fromkeys(("vin", "vbat"), "battery"),
    **dict.fromkeys(("label", "outputhz"), SKIP),
}
BARE_LAYOUTS = {3: ACCELERATION, 6: (*ACCELERATION, *GYRO), 9: (*ACCELERATION, *GYRO, *MAGNETOMETER)}


def channel_of(label: str) -> str:
    """Our name for a device's label. Others keep theirs: they may be a model's features or covariates."""
    key = re.sub(r"[\W_]", "", UNIT_IN_BRACKETS.sub("", label)).lower()
    if axis := AXIS_NAME.fullmatch(key):
        return (axis[1][:1] or "a") + axis[2]
    return ALIASES.get(key, label)


@lru_cache(maxsize=32)
def channels_of(labels: tuple[str, ...]) -> tuple[str, ...]:
    """One name a field, with SKIP in place of a repeat."""
    names = [channel_of(label) for label in labels]
    return tuple(SKIP if name in names[:index] else name for index, name in enumerate(names))


def has_acceleration(names: Sequence[str]) -> bool:
    return all(axis in names for axis in ACCELERATION)


def guess_channels(table: Floats) -> tuple[str, ...] | None:
    """The usual meaning of 3, 6 or 9 bare numbers, perhaps after a rising stamp."""
    width = table.shape[1]
    if width - 1 in BARE_LAYOUTS and (table[1:, 0] > table[:-1, 0]).all():
        return (TIME, *BARE_LAYOUTS[width - 1])
    return BARE_LAYOUTS.get(width)


def find_ticks_per_second(stamps: Floats, rate: float | None) -> float:
    """Tells seconds from `millis()` and `micros()`, by the step between rows."""
    step = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    if not 0 < step < np.inf:
        return 1.0
    if rate is not None:
        return min((1.0, 1e3, 1e6), key=lambda ticks: abs(np.log(step) + np.log(rate / ticks)))
    if step <= 1 or (stamps != np.round(stamps)).any():
        return 1.0
    return 1e3 if step <= 1000 else 1e6


def find_counts_per_g(acceleration: Floats, declared: Units | None, tag: str) -> float:
    """Over a few samples the acceleration's median length is gravity, which gives its unit away."""
    lengths = np.linalg.norm(acceleration, axis=1)
    lengths = lengths[np.isfinite(lengths)]
    length = float(np.median(lengths)) if len(lengths) else 0.0
    stated = COUNTS_PER_G[declared] if isinstance(declared, str) else declared
    for counts in [stated] if stated else COUNTS_PER_G.values():
        if 1 / GRAVITY_TOLERANCE <= length / counts <= GRAVITY_TOLERANCE:
            return counts
    log.warning(
        "%s: gravity reads %.3g g, not 1. Set the port's `units` to g, mg, m/s2 or the counts per g.",
        tag,
        length / (stated or 1.0),
    )
    return stated or 1.0
