"""What the fields of a text line mean: their channels, and the units of time and acceleration."""

import logging
import re
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from rtclassify.blocks import ACCELERATION, GYRO, MAGNETOMETER, SENSOR_CHANNELS, STANDARD_GRAVITY, Floats
from rtclassify.wire.decoder import Units

log = logging.getLogger(__name__)

TIME, TAG, SKIP = "time", "tag", "-"
UNNAMED = "?"  # a number in front of labelled ones
COUNTS_PER_G = {"g": 1.0, "m/s2": STANDARD_GRAVITY, "mg": 1000.0}
GRAVITY_TOLERANCE = 3.0  # as a factor: wide enough for a lively animal, too narrow to confuse two units
SMALLEST_COUNTS_PER_G = 64
STEADY = 0.12  # of gravity: how far a resting sensor strays
UNIX_SECONDS = (1e9, 1e10)  # 2001 to 2286

AXIS_NAME = re.compile(
    r"(|a|acc|accel|acceleration|accelerometer|g|gyr|gyro|gyroscope|m|mag|magnetometer)([xyz])"
)
CARRIER = (
    "tag|node|device|dev|sensor|collar|sender|client|board|unit|animal|subject|individual|participant|"
    "ring|ear[_-]?tag|tracker|beacon|transmitter|"
    "cow|calf|sheep|ewe|goat|horse|pig|dog|bird|seal"
)
ID_NAME = (
    rf"(?:{CARRIER}|tx|src|source)[ _-]?(?:id|name|no|nr|num|number|addr|address)|{CARRIER}|"
    r"(?!m(?:sg|essage)|p(?:kt|acket)|frame|sample|seq|read|rec|event)[a-z]{2,20}(?:[_-]id|(?-i:I[dD]))|"
    r"[uer]?id|uuid|rfid|name|addr|address|mac|src|from|(?:dev_?)?eui|imei|serial|sn"
)
UNIT_IN_BRACKETS = re.compile(r"[(\[].*")
ALIASES = {
    **{name: name for name in (*SENSOR_CHANNELS, TAG)},
    **dict.fromkeys(("t", "time", "timestamp", "times", "timems", "timeus", "ms", "millis", "micros"), TIME),
    **dict.fromkeys(("ts", "uptime"), TIME),
    **dict.fromkeys(("temp", "tmp", "tempc", "degreesc", "imudegc"), "temperature"),
    **dict.fromkeys(("vin", "vbat", "vbatt"), "battery"),
    **dict.fromkeys(("label", "outputhz"), SKIP),
}
KNOWN_NAMES = frozenset(ALIASES.values())
BARE_LAYOUTS = {3: ACCELERATION, 6: (*ACCELERATION, *GYRO), 9: (*ACCELERATION, *GYRO, *MAGNETOMETER)}


def channel_of(label: str) -> str:
    """Our name for a device's label. Others keep theirs: they may be a model's features or covariates."""
    key = re.sub(r"[\W_]", "", UNIT_IN_BRACKETS.sub("", label)).lower()
    if axis := AXIS_NAME.fullmatch(key):
        return (axis[1][:1] or "a") + axis[2]
    return ALIASES.get(key, label)


def is_id(label: str) -> bool:
    return re.fullmatch(ID_NAME, label.strip('"'), re.IGNORECASE) is not None


@lru_cache(maxsize=32)
def channels_of(labels: tuple[str, ...]) -> tuple[str, ...]:
    """One name a field, with SKIP in place of a repeat. With no `tag`, every kind of id is part of it."""
    names = [channel_of(label) for label in labels]
    return tuple(
        TAG if TAG not in names and is_id(name) else SKIP if name in names[:index] else name
        for index, name in enumerate(names)
    )


def has_acceleration(names: Collection[str]) -> bool:
    return all(axis in names for axis in ACCELERATION)


def guess_channels(width: int) -> tuple[str, ...] | None:
    """The usual meaning of 3, 6 or 9 bare numbers, perhaps after a stamp."""
    return (UNNAMED, *BARE_LAYOUTS[width - 1]) if width - 1 in BARE_LAYOUTS else BARE_LAYOUTS.get(width)


def meaning_of_unnamed(own: Floats, everyones: Floats, rate: float | None) -> str | None:
    """A rising number is a stamp, unless it counts lines: one animal's, or all of them."""
    if len(own) < 2 or not (np.diff(own) > 0).all():
        return None
    counts_lines = any(np.median(np.diff(each)) == 1 for each in (own, everyones))
    is_seconds = rate == 1 or own[0] > UNIX_SECONDS[0]
    return SKIP if counts_lines and not is_seconds else TIME


def runs_like_a_clock(stamps: Floats) -> bool:
    """`T` is as often a temperature. A clock goes back only at a reboot."""
    steps = np.diff(stamps)
    return len(stamps) < 3 or stamps[0] > UNIX_SECONDS[0] or bool(steps.any() and (steps < 0).sum() < 2)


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


def find_counts_per_g(acceleration: Floats, declared: Units | None, tag: str, *, whole: bool) -> float:
    """Over a few samples the acceleration's median length is gravity, which gives its unit away.

    `whole` says that it was printed without decimals, as raw counts are.
    """
    lengths = np.linalg.norm(acceleration, axis=1)
    lengths = lengths[np.isfinite(lengths)]
    length = float(np.median(lengths)) if len(lengths) else 0.0
    stated = COUNTS_PER_G[declared] if isinstance(declared, str) else declared
    fitting = [
        counts
        for counts in ([stated] if stated else COUNTS_PER_G.values())
        if 1 / GRAVITY_TOLERANCE <= length / counts <= GRAVITY_TOLERANCE
    ]
    if whole and not stated and SMALLEST_COUNTS_PER_G <= length < np.inf:
        counts = 2.0 ** np.round(np.log2(length))  # as every chip's scale is
        at_rest = np.median(np.abs(lengths / counts - 1)) < STEADY
        if not fitting or (at_rest and counts != 1024):  # which cannot be told from mg
            log.warning(
                "%s: gravity reads %.0f, so acceleration is taken as %.0f counts per g, and any gyro stays "
                "in counts. To be sure of the scale, pass --units (the port's `units`).",
                *(tag, length, counts),
            )
            return float(counts)
    if fitting:
        return fitting[0]
    log.warning(
        "%s: gravity reads %.3g g, not 1. Set the port's `units` to g, mg, m/s2 or the counts per g.",
        tag,
        length / (stated or 1.0),
    )
    return stated or 1.0
