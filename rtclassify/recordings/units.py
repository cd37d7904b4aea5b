"""Units of the sensors."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import BATTERY, DEPTH, STANDARD_GRAVITY, TEMPERATURE, Floats
from rtclassify.errors import InputError
from rtclassify.recordings.notes import Notes

PER_G = {"g": 1.0, "m/s2": STANDARD_GRAVITY, "mg": 1000.0}
ABOVE_SURFACE_M = 5.0  # more than a pressure sensor drifts

_DEGREES = 180 / math.pi
# Spellings of each sensor's units, and what to multiply by to reach ours.
FACTORS = {
    "g": {
        "degs|s|dps|degsec|degreess|degreessecond": 1.0,
        "rads|radsec|radianss|radianssecond": _DEGREES,
        "mrads": _DEGREES / 1000,
        "mdps": 1e-3,
    },
    "m": {"ut|microtesla": 1.0, "nt": 1e-3, "mt": 1e3, "t": 1e6, "g|gauss": 100.0, "mg|mgauss": 0.1},
    DEPTH: {"(?:m|meters?|metres?)(?:h2o)?|dbar": 1.0, "cm": 0.01, "mm": 0.001, "ft|feet": 0.3048},
    BATTERY: {"v|volts?": 1.0, "mv": 0.001},
}


class Scale(NamedTuple):
    """Of an accelerometer's readings."""

    per_g: float
    zero: float | None = None
    """The reading at 0 g, if known."""


def _spelling(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub("[^a-z0-9]", "", unit)


def acceleration_unit(unit: str) -> str | None:
    """One of `PER_G`, if the text is a spelling of it."""
    spellings = {"g": "gs?|gn|gravity", "mg": "mg|millig", "m/s2": "ms2|mss|mps2|msec2"}
    return next((name for name, pattern in spellings.items() if re.fullmatch(pattern, _spelling(unit))), None)


def unit_factor(sensor: str, unit: str) -> float | None:
    factors = FACTORS.get(sensor, {}).items()
    return next((factor for pattern, factor in factors if re.fullmatch(pattern, _spelling(unit))), None)


def to_our_unit(channel: str, unit: str, values: Floats) -> Floats:
    """For sensors other than the accelerometer. Values in an unknown unit are left as recorded."""
    if channel == TEMPERATURE:
        return (values - 32) / 1.8 if _spelling(unit) in ("f", "degf") else values
    factor = unit_factor(channel[0] if len(channel) == 2 else channel, unit)
    return values if factor in (None, 1.0) else values * factor


def check_depth(depth: Floats, notes: Notes) -> None:
    lowest = float(np.fmin.reduce(depth, initial=0))
    if lowest < -ABOVE_SURFACE_M and -lowest > np.fmax.reduce(depth):
        notes.warn(
            "depth", f"depth reaches {lowest:.4g} m. It must be positive downwards for dives to be found."
        )


def parse_units(text: str) -> Scale:
    """The value of --units."""
    size, has_zero, zero = text.partition("@")
    try:
        unit = acceleration_unit(size)
        scale = Scale(PER_G[unit] if unit else float(size), float(zero) if has_zero else None)
    except ValueError:
        scale = Scale(math.nan)
    if not (0 < scale.per_g < math.inf and math.isfinite(scale.zero or 0)):
        raise InputError(
            f"--units is {text!r}. Use g, mg, m/s2, counts per g such as 2048, or counts per g and the "
            "count at 0 g, such as 512@2048."
        )
    return scale
