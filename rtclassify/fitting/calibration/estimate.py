"""Estimates a tag's calibration from a recording: its magnetometer's distortion, and its tilt at rest."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import permutations, product
from typing import Any

import numpy as np

from rtclassify.axes import axes_matrix
from rtclassify.blocks import ACCELERATION, MAGNETOMETER, Floats
from rtclassify.errors import InputError
from rtclassify.fitting.calibration.iron import estimate_iron, scatter, unit
from rtclassify.recordings.sources import Recording

MOST_KEPT = 200_000  # rows of each kind, spread evenly over the recording
LEAST_SECONDS = 10
NEAR_DEG = 20.0  # postures this close count as one
LEAST_SHARE = 0.4  # of the calm seconds, which must be in one posture for it to be the resting one
STEEPEST_DEG = 70.0  # with x nearer the vertical than this, it no longer says which way is forward
LOOSE_DIP_DEG = 15.0
ROUGH_SCATTER = 0.04
UNCHANGED = "x,y,z"


class Thinned:
    """Every k-th row of a stream, where k doubles whenever too many are kept."""

    def __init__(self, width: int) -> None:
        self.rows, self.stride, self.seen = np.empty((0, width)), 1, 0

    def add(self, rows: Floats) -> None:
        self.rows = np.vstack([self.rows, rows[-self.seen % self.stride :: self.stride]])
        self.seen += len(rows)
        while len(self.rows) > MOST_KEPT:
            self.rows, self.stride = self.rows[::2], 2 * self.stride


@dataclass
class CalibrationEstimate:
    settings: dict[str, Any] = field(default_factory=dict)
    """Fields of a `Calibration`."""
    found: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """What could not be estimated, and what to do about it."""

    def toml(self) -> str:
        comments = "".join(f"# {line}\n" for line in self.found)
        return comments + "".join(f"{name} = {json.dumps(value)}\n" for name, value in self.settings.items())


def gather(recording: Recording) -> tuple[Floats, Floats]:
    """Rows of magnetometer and acceleration; and for each second, mean acceleration and its variance."""
    readings, seconds, tags = Thinned(6), Thinned(4), set()
    for block in recording.blocks():
        tags.add(block.tag)
        if len(tags) > 1:
            raise InputError(f"{recording.name} holds several tags. Calibrate each from a file of its own.")
        columns, absent = dict(zip(block.channels, block.samples.T, strict=True)), np.full(len(block), np.nan)
        rows = np.column_stack([columns.get(name, absent) for name in (*MAGNETOMETER, *ACCELERATION)])
        readings.add(rows[np.isfinite(rows[:, :3]).all(axis=1) & rows[:, :3].any(axis=1)])
        acceleration = rows[np.isfinite(rows[:, 3:]).all(axis=1), 3:]
        size = max(min(round(block.rate or 1), len(acceleration)), 2)
        windows = acceleration[: len(acceleration) // size * size].reshape(-1, size, 3)
        seconds.add(np.column_stack([windows.mean(axis=1), windows.var(axis=1).sum(axis=1)]))
    return readings.rows, seconds.rows


def add_iron(estimate: CalibrationEstimate, rows: Floats, mag_axes: str) -> None:
    readings = rows[:, :3]
    turn = "Record the tag being turned slowly every way for a minute, away from metal."
    if not (iron := estimate_iron(readings)):
        estimate.doubts.append(
            "The magnetometer is not corrected: the tag did not turn through enough directions in a steady "
            f"field. {turn}"
        )
        return
    corrected = iron.corrected(readings)
    estimate.settings["mag_offset"] = [float(f"{value:.7g}") for value in iron.offset]
    estimate.settings["mag_matrix"] = (axes_matrix(mag_axes) @ iron.matrix).round(6).tolist()
    if not iron.has_shape:
        estimate.doubts.append(f"The tag did not turn through enough directions for soft iron. {turn}")
    estimate.found.append(
        f"Magnetometer: corrected for hard {'and soft ' * iron.has_shape}iron. The field's strength, "
        f"{np.median(np.linalg.norm(corrected, axis=1)):.4g}, varies by {scatter(corrected):.1%}; it did by "
        f"{scatter(readings):.1%}."
    )
    if scatter(corrected) > ROUGH_SCATTER:
        estimate.doubts.append(f"The field's strength still varies, so the correction is rough. {turn}")
    steady = np.abs(np.linalg.norm(rows[:, 3:], axis=1) - 1) < 0.1
    if steady.any():
        estimate.doubts += dip_doubts(unit(corrected[steady]), unit(rows[steady, 3:]), mag_axes)


def dip_doubts(north: Floats, gravity: Floats, mag_axes: str) -> Iterator[str]:
    """The angle between the two is the same however the tag is turned, if their sensors share axes."""

    def spread_deg(axes: str) -> float:
        sines = (north @ axes_matrix(axes).T * gravity).sum(axis=1).clip(-1, 1)
        return float(np.ptp(np.degrees(np.arcsin(np.quantile(sines, [0.16, 0.84])))) / 2)

    if (spread := spread_deg(mag_axes)) > LOOSE_DIP_DEG:
        signs = list(product(["", "-"], repeat=2))
        best = min(
            (f"{x},{s}{y},{t}{z}" for x, y, z in permutations("xyz") for s, t in signs), key=spread_deg
        )
        remedy = (
            f"With --mag-axes {best} it varies by {spread_deg(best):.0f}. So it does with all three signs "
            "reversed, which turns every heading around: the tag's manual says which is right."
            if spread_deg(best) < spread / 2
            else "Was there metal nearby?"
        )
        yield (
            f"The angle between the field and gravity should be constant, but varies by {spread:.0f} "
            f"degrees, so headings will be poor. {remedy}"
        )


def resting_direction(seconds: Floats) -> tuple[Floats, float]:
    """Of gravity in the commonest posture among the calmer half, and the share of those in that posture."""
    calm = unit(seconds[seconds[:, 3] <= np.median(seconds[:, 3]), :3])
    near, some = np.cos(np.radians(NEAR_DEG)), calm[:: max(len(calm) // 1000, 1)]
    up = some[(some @ some.T > near).sum(axis=1).argmax()]
    for _ in range(20):
        if not (own := calm @ up > near).any():
            break
        up = unit(calm[own].mean(axis=0))
    return up, float(own.mean())


def add_tilt(estimate: CalibrationEstimate, seconds: Floats, axes: str) -> None:
    """Gravity cannot show a turn about the vertical, so the tag's x is taken to point ahead."""
    choose = "Choose a stretch in which the animal is level and calm, with --start and --end."
    if len(seconds) < LEAST_SECONDS:
        estimate.doubts.append(f"The tilt needs {LEAST_SECONDS} s of acceleration or more. {choose}")
        return
    recorded, share = resting_direction(seconds)
    up = axes_matrix(axes) @ recorded
    pitch, roll = np.degrees([np.arcsin(up[0].clip(-1, 1)), np.arctan2(up[1], up[2])])
    if share < LEAST_SHARE:
        estimate.doubts.append(f"The tilt is not corrected: no one posture is usual at rest. {choose}")
    elif abs(pitch) > STEEPEST_DEG:
        estimate.doubts.append(
            "The tilt is not corrected: at rest the x axis is nearly vertical, where it should point "
            "forward. Say which axes point forward, right and up with --axes, such as --axes z,y,-x."
        )
    else:
        forward = unit(np.eye(3)[0] - up[0] * up)
        estimate.settings["rotation"] = np.round([forward, np.cross(up, forward), up], 6).tolist()
        estimate.found.append(
            f"Tilt: pitch {pitch:.1f} and roll {roll:.1f} degrees now count as level. That is the posture of "
            f"{share:.0%} of the calmer seconds."
        )


def calibrate(
    recording: Recording, *, axes: str | None = None, mag_axes: str | None = None, only: str | None = None
) -> CalibrationEstimate:
    """The recording's axes are as the tag has them; `axes` goes into the calibration."""
    (readings, seconds), estimate = gather(recording), CalibrationEstimate()
    if only != "tilt" and len(readings):
        add_iron(estimate, readings, mag_axes or UNCHANGED)
    elif only == "magnetometer":
        estimate.doubts.append("There are no readings of mx, my and mz. Name their columns with --columns.")
    if only != "magnetometer":
        add_tilt(estimate, seconds, axes or UNCHANGED)
    if not estimate.settings:
        raise InputError("\n".join([f"Nothing could be estimated from {recording.name}.", *estimate.doubts]))
    if axes:
        estimate.settings["axes"] = " ".join(axes.split())
    return estimate
