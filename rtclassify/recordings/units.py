"""Units of the sensors, and the check of acceleration against gravity."""

import math
import re
import unicodedata

import numpy as np

from rtclassify.blocks import BATTERY, DEPTH, STANDARD_GRAVITY, TEMPERATURE, Floats
from rtclassify.errors import InputError
from rtclassify.recordings.notes import Notes

PER_G = {"g": 1.0, "m/s2": STANDARD_GRAVITY, "mg": 1000.0}
# The median length of an active animal's acceleration stays this close to 1 g.
PLAUSIBLE_G = (0.6, 1.7)
CHECKED_ROWS = 2000
UNSIGNED_COUNTS = 100
ABOVE_SURFACE_M = 5.0  # more than a pressure sensor drifts

_DEGREES = 180 / math.pi
# Spellings of each sensor's units, and what to multiply by to reach ours.
FACTORS = {
    "g": {"degs|s|dps|degsec|degreess": 1.0, "rads|radsec": _DEGREES, "mrads": _DEGREES / 1000, "mdps": 1e-3},
    "m": {"ut|microtesla": 1.0, "nt": 1e-3, "mt": 1e3, "t": 1e6, "g|gauss": 100.0, "mg|mgauss": 0.1},
    DEPTH: {"m|meters?|metres?|dbar": 1.0, "cm": 0.01, "mm": 0.001, "ft|feet": 0.3048},
    BATTERY: {"v|volts?": 1.0, "mv": 0.001},
}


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


def parse_units(text: str) -> float:
    """The value of --units, as recorded units per g."""
    if unit := acceleration_unit(text):
        return PER_G[unit]
    try:
        per_g = float(text)
    except ValueError:
        per_g = math.nan
    if not 0 < per_g < math.inf:
        raise InputError(f"--units is {text!r}. Use g, mg, m/s2, or a number of counts per g such as 2048.")
    return per_g


def _describe(per_g: float) -> str:
    return next((name for name, value in PER_G.items() if value == per_g), f"counts, {per_g:g} per g")


class GravityCheck:
    """Settles a file's unit of acceleration on its first samples, and watches the later ones."""

    def __init__(self, stated: str | None, declared: float | None, gravity_free: bool, notes: Notes) -> None:
        self._stated = stated is not None
        self._per_g = declared if stated is None else parse_units(stated)
        self._gravity_free = gravity_free
        self._settled = False
        self._notes = notes

    def to_g(self, acceleration: Floats) -> None:
        """Convert rows of x, y, z in place."""
        lengths = np.linalg.norm(acceleration[:: len(acceleration) // CHECKED_ROWS + 1], axis=1)
        lengths = lengths[lengths > 0]  # some loggers write zeros while they sleep
        if len(lengths):
            length = float(np.median(lengths))
            if not self._settled:
                self._settle(length, acceleration)
            elif self._per_g and len(lengths) > 100 and not 0.25 < length / self._per_g < 4:
                self._notes.warn(
                    "gravity",
                    f"partway through, the median acceleration becomes {length / self._per_g:.3g} g. "
                    "If the unit changes there, split the file or pass --start or --end.",
                )
        if self._per_g not in (None, 1.0):
            acceleration /= self._per_g

    def _settle(self, length: float, acceleration: Floats) -> None:
        low, high = PLAUSIBLE_G
        declared = self._per_g
        fitting = next((per_g for per_g in PER_G.values() if low < length / per_g < high), None)
        origin = "from --units" if self._stated else "as declared" if declared else "judged by gravity"
        if self._gravity_free:
            self._notes.warn("gravity", "gravity has been removed, so pitch, roll and posture mean nothing.")
            origin = origin if declared else "assumed"
        elif declared and low < length / declared < high:
            pass
        elif fitting and not self._stated and (not declared or _is_steady(acceleration, length)):
            self._per_g, origin = fitting, "judged by gravity"
            if not declared and np.nanmin(acceleration) > UNSIGNED_COUNTS:
                self._notes.warn(
                    "units",
                    "acceleration was read in mg, but no axis ever nears zero. If these are counts with an "
                    "offset, convert them to g first; if not, pass --units mg.",
                )
            if declared:
                self._notes.warn(
                    "units",
                    f"acceleration is declared in {_describe(declared)} but gravity shows it to be in "
                    f"{_describe(fitting)}, which is used. Pass --units to overrule that.",
                )
        else:
            origin = origin if declared else "assumed"
            self._notes.warn(
                "gravity",
                f"read in {_describe(declared or 1.0)}, the median acceleration is "
                f"{length / (declared or 1.0):.3g} g, not 1 g. Either gravity has been removed, so that "
                f"posture means nothing, or the unit is another: for raw counts pass --units {length:.4g} "
                "or the logger's exact counts per g.",
            )
        self._per_g = self._per_g or 1.0
        self._settled = True
        self._notes.facts["Units"] = f"acceleration recorded in {_describe(self._per_g)} ({origin})"


def _is_steady(acceleration: Floats, length: float, window: int = 100) -> bool:
    """Whether averaging leaves the length, as it does with gravity and not with movement alone."""
    rows = acceleration[np.isfinite(acceleration).all(axis=1)]
    window = min(window, len(rows))
    means = rows[: len(rows) // window * window].reshape(-1, window, 3).mean(axis=1)
    return bool(np.median(np.linalg.norm(means, axis=1)) > 0.6 * length)
