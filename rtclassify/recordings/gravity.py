"""Gravity as evidence: of which columns are acceleration, and of their unit."""

import math
from collections.abc import Iterable

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.units import PER_G, Scale, acceleration_unit, parse_units

# The median length of an active animal's acceleration stays this close to 1 g.
PLAUSIBLE_G = (0.6, 1.7)
AT_REST_G = (0.8, 1.2)  # and that of a still one this close, even on an uncalibrated tag
STILL_ROWS = 20
STILL_SPREAD = 0.04
CHECKED_ROWS = 2000
WATCHED_ROWS = 300  # of each later batch
UNSIGNED_COUNTS = 100
NO_GRAVITY = "gravity has been removed, so pitch, roll and posture mean nothing."


def _lengths(acceleration: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("ij,ij->i", acceleration, acceleration))
    return lengths[lengths > 0]  # some loggers write zeros while they sleep


def fitting_unit(acceleration: Floats, units: Iterable[float] = PER_G.values()) -> float | None:
    """The first of these units per g in which the rows' median length is about 1 g."""
    lengths, (low, high) = _lengths(acceleration), PLAUSIBLE_G
    length = float(np.median(lengths)) if len(lengths) else math.nan
    return next((per_g for per_g in units if low < length / per_g < high), None)


def length_spread(acceleration: Floats) -> float:
    """How much the rows' length varies, as a share of it. Gravity keeps it small in any unit."""
    lengths = _lengths(acceleration)
    return float(np.median(np.abs(lengths / np.median(lengths) - 1))) if len(lengths) else math.inf


class GravityCheck:
    """Settles a file's unit of acceleration on its first samples, and watches the later ones."""

    def __init__(self, stated: str | None, declared: Scale | None, gravity_free: bool, notes: Notes) -> None:
        scales = [scale for scale in (stated and parse_units(stated), declared) if scale]
        self._stated = stated is not None
        self._per_g = scales[0].per_g if scales else None
        self._zero = next((scale.zero for scale in scales if scale.zero is not None), None)
        self._may_be_offset = self._zero is None and not (acceleration_unit(stated) if stated else declared)
        self._gravity_free = gravity_free
        self._settled = False
        self._notes = notes

    def to_g(self, acceleration: Floats) -> None:
        """Convert rows of two or three axes in place."""
        if self._zero:
            acceleration -= self._zero
        checked = acceleration[:: len(acceleration) // (WATCHED_ROWS if self._settled else CHECKED_ROWS) + 1]
        if len(lengths := _lengths(checked)) and checked.shape[1] == 3:
            length = float(np.median(lengths))
            if not self._settled:
                self._settle(length, acceleration)
            elif self._per_g and len(lengths) > 100 and not 0.25 < length / self._per_g < 4:
                self._notes.warn(
                    "gravity",
                    f"partway through, the median acceleration becomes {length / self._per_g:.3g} g. "
                    "If the unit changes there, split the file or pass --start or --end.",
                )
        elif not self._settled and (measured := np.isfinite(checked).any(axis=0)).sum() == 2:
            self._settle_two_axes(acceleration[:, measured])
        if self._per_g not in (None, 1.0):
            acceleration /= self._per_g

    def _settle(self, length: float, acceleration: Floats) -> None:
        declared = self._per_g
        fitting = fitting_unit(acceleration)
        has_gravity = _is_steady(acceleration, length) or length_spread(acceleration) < 0.1
        origin = "from --units" if self._stated else "as declared" if declared else "assumed"
        if self._gravity_free:
            self._notes.warn("gravity", NO_GRAVITY)
            self._conclude(origin)
            return
        fits_declared = bool(declared and fitting_unit(acceleration, [declared]))
        overruled = not declared or _is_steady(acceleration, length)
        if fitting and not (fits_declared or self._stated) and overruled:
            self._per_g, origin = fitting, "judged by gravity"
            if declared:
                self._notes.warn(
                    "units",
                    f"acceleration is declared in {_describe(declared)} but gravity shows it to be in "
                    f"{_describe(fitting)}, which is used. Pass --units to overrule that.",
                )
        self._conclude(origin)
        per_g = self._per_g or 1.0
        is_counts = self._may_be_offset or not (fits_declared or fitting or self._zero is not None)
        at_rest = _length_at_rest(acceleration)
        if is_counts and np.nanmin(acceleration) > UNSIGNED_COUNTS:
            self._warn_of_offset(acceleration)
        elif not fitting_unit(acceleration, [per_g]) and not has_gravity:
            self._notes.warn(
                "gravity",
                f"read in {_describe(per_g)}, the median acceleration is {length / per_g:.3g} g and has no "
                f"steady part. It seems that {NO_GRAVITY} Nor can gravity show whether the unit is right.",
            )
        elif not fitting_unit(acceleration, [per_g]) or (at_rest and _is_off(at_rest, length, per_g)):
            self._warn_of_scale(at_rest or length, at_rest is not None)

    def _settle_two_axes(self, acceleration: Floats) -> None:
        """Gravity may lie along the missing axis, so it only rules out units that are too small."""
        origin = "from --units" if self._stated else "as declared" if self._per_g else "assumed"
        lengths = _lengths(acceleration)
        length = float(np.median(lengths)) if len(lengths) else 0.0
        if self._may_be_offset and np.nanmin(acceleration) > UNSIGNED_COUNTS:
            self._warn_of_offset(acceleration)
        elif self._per_g is None and length > PLAUSIBLE_G[1]:
            self._per_g = next((u for u in PER_G.values() if length / u < PLAUSIBLE_G[1]), PER_G["mg"])
            self._notes.warn(
                "units",
                f"two axes cannot show their unit, and {_describe(self._per_g)} was assumed. "
                "Pass --units with the logger's own: g, mg, m/s2 or its counts per g.",
            )
        self._conclude(origin)

    def _conclude(self, origin: str) -> None:
        self._per_g = self._per_g or 1.0
        self._settled = True
        zero = f" from {self._zero:g}" if self._zero else ""
        self._notes.facts["Units"] = f"acceleration recorded in {_describe(self._per_g)}{zero} ({origin})"

    def _warn_of_scale(self, length: float, still: bool) -> None:
        per_g = self._per_g or 1.0
        found = f"read in {_describe(per_g)}, the {'still tag shows' if still else 'median acceleration is'}"
        if length < PLAUSIBLE_G[0]:  # no unit is larger than g
            advice = f"It seems that {NO_GRAVITY}"
        else:
            units = f"{length:.{0 if length > 100 else 2}f}" + (f"@{self._zero:g}" if self._zero else "")
            advice = f"For raw counts pass --units {units}, or better the logger's exact counts per g."
        self._notes.warn("gravity", f"{found} {length / per_g:.3g} g, not 1 g. {advice}")

    def _warn_of_offset(self, acceleration: Floats) -> None:
        zero = _nearest_power_of_two(float(np.nanmedian(acceleration)))
        lengths = _lengths(acceleration - zero)
        counts = _length_at_rest(acceleration - zero) or (float(np.median(lengths)) if len(lengths) else zero)
        round_counts = _nearest_power_of_two(counts)
        is_telling = acceleration.shape[1] == 3 and counts < zero and abs(counts / round_counts - 1) < 0.06
        guess = f"They look like --units {round_counts:g}@{zero:g}. " * is_telling
        self._notes.warn(
            "units",
            "no axis of acceleration ever nears zero, so these seem to be counts with an offset, which are "
            f"wrong as read. {guess}The form is --units COUNTS@ZERO: the logger's counts per g, then its "
            "count at 0 g. If there is no offset and the tag only lay tilted, ZERO is 0.",
        )


def _is_off(at_rest: float, usual: float, per_g: float) -> bool:
    """Values in g that fall short are no counts, and no other unit would mend them."""
    low, high = AT_REST_G
    return min(at_rest, usual) > high * per_g or (per_g > 1 and max(at_rest, usual) < low * per_g)


def _describe(per_g: float) -> str:
    return next((name for name, value in PER_G.items() if value == per_g), f"counts, {per_g:g} per g")


def _nearest_power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(value))


def _windows(acceleration: Floats, size: int) -> Floats:
    rows = acceleration[np.isfinite(acceleration).all(axis=1)]
    size = max(1, min(size, len(rows)))
    return rows[: len(rows) // size * size].reshape(-1, size, rows.shape[1])


def _is_steady(acceleration: Floats, length: float) -> bool:
    """Whether averaging leaves the length, as it does with gravity and not with movement alone."""
    means = _windows(acceleration, 100).mean(axis=1)
    return bool(np.median(np.linalg.norm(means, axis=1)) > 0.6 * length)


def _length_at_rest(acceleration: Floats) -> float | None:
    """From the lower of the steady stretches, since a long turn is steady too, and adds to gravity."""
    windows = _windows(acceleration, STILL_ROWS)
    lengths = np.linalg.norm(windows.mean(axis=1), axis=1)
    still = np.linalg.norm(windows.std(axis=1), axis=1) < STILL_SPREAD * lengths
    return float(np.percentile(lengths[still], 25)) if still.any() else None
