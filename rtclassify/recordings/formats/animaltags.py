"""NetCDF as the animaltags toolkit saves it: a variable for each sensor, with its own rate and start."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtclassify.blocks import ACCELERATION, DEPTH, GYRO, MAGNETOMETER, TEMPERATURE, Floats
from rtclassify.clocktime import HOUR_S, find_zone
from rtclassify.errors import InputError
from rtclassify.recordings.files.netcdf import Attributes, NetCdf, Variable, open_netcdf
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.gravity import GravityCheck
from rtclassify.recordings.notes import Notes, listed, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.tables.columns import parse_columns
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.recordings.times.timing import MAX_RATE_HZ
from rtclassify.recordings.times.zones import chosen_zone
from rtclassify.recordings.units import PER_G, Scale, acceleration_unit, check_depth, to_our_unit, unit_factor

ROWS_AT_ONCE = 65_536
# The names of each sensor's variable, the animal's frame before the tag's, and how its `type` begins.
SENSORS: dict[tuple[str, ...], tuple[tuple[str, ...], str]] = {
    ACCELERATION: (("Aa", "Aw", "A", "At"), "acc"),
    MAGNETOMETER: (("Ma", "Mw", "M", "Mt"), "mag"),
    GYRO: (("Ga", "Gw", "G", "Gt"), "gyr"),
    (DEPTH,): (("P", "p", "depth"), "press"),
    (TEMPERATURE,): (("T", "temp", "temperature"), "temp"),
}
# For each letter of `axes`: which of forward, right and up it is, and with what sign.
DIRECTIONS = {"F": (0, ""), "B": (0, "-"), "R": (1, ""), "L": (1, "-"), "U": (2, ""), "D": (2, "-")}


@dataclass(frozen=True)
class Sensor:
    variable: Variable
    rate: float
    offset_s: float

    @property
    def unit(self) -> str:
        return self.variable.attributes.text("unit") or self.variable.attributes.text("units")

    def at(self, main: "Sensor", first: int, end: int) -> Floats:
        """On those rows of `main`. A slower sensor is blank between readings; a faster is thinned."""
        ratio, shift = self.rate / main.rate, (main.offset_s - self.offset_s) * self.rate
        if ratio >= 1:
            rows = np.arange(first, end)
            own = np.floor(rows * ratio + shift + 0.5).astype(np.int64)
        else:
            own = np.arange(math.floor((first - 1) * ratio + shift), math.ceil(end * ratio + shift) + 1)
            rows = np.floor((own - shift) / ratio + 0.5).astype(np.int64)
        inside = (own >= 0) & (own < self.variable.samples) & (rows >= first) & (rows < end)
        own, rows = own[inside], rows[inside]
        values = np.full((end - first, self.variable.axes), np.nan)
        if len(own):
            values[rows - first] = self.variable.read(own[0], own[-1] + 1)[own - own[0]]
        return values


def read_animaltags(source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> Iterator[Rows]:
    with open_netcdf(source) as file:
        sensors = _find_sensors(file, options, notes)
        main = sensors[ACCELERATION]
        start, dated = _start(file.attributes, options, notes)
        _describe(file, sensors, options, notes)
        unit = acceleration_unit(main.unit)
        gravity = GravityCheck(options.units, Scale(PER_G[unit]) if unit else None, False, notes)
        channels = tuple(channel for names in sensors for channel in names)
        fastest = max(sensor.rate for sensor in sensors.values())
        at_once = max(1, int(ROWS_AT_ONCE * min(1, 16 * main.rate / fastest)))
        for first in range(0, main.variable.samples, at_once):
            end = min(first + at_once, main.variable.samples)
            parts = {names: sensor.at(main, first, end) for names, sensor in sensors.items()}
            gravity.to_g(parts[ACCELERATION])
            for names in parts.keys() - {ACCELERATION}:
                parts[names] = to_our_unit(names[0], sensors[names].unit, parts[names])
            if (DEPTH,) in parts:
                check_depth(parts[DEPTH,][:, 0], notes)
            stamps, lines = np.full(end - first, start + main.offset_s), np.arange(first, end) + 1
            yield Rows(tag, channels, np.hstack(list(parts.values())), stamps, lines, dated, counted=True)


def _find_sensors(file: NetCdf, options: ReadOptions, notes: Notes) -> dict[tuple[str, ...], Sensor]:
    chosen = dict(parse_columns(options.columns))
    found = f"Its variables are: {listed(list(file.variables))}."
    sensors: dict[tuple[str, ...], Sensor] = {}
    for channels, (names, kind) in SENSORS.items():
        fitting = {name: v for name, v in file.variables.items() if v.axes == len(channels) and v.samples}
        candidates = [fitting[name] for name in names if name in fitting]
        candidates += [v for v in fitting.values() if v.attributes.text("type").lower().startswith(kind)]
        if (wanted := chosen.get(channels[0])) is not None:
            if wanted != "-" and wanted not in fitting:
                raise InputError(
                    f"{notes.name} has no variable {wanted!r} with {len(channels)} axes. {found}"
                )
            candidates = [fitting[wanted]] if wanted in fitting else []
        if sensors and len(channels) == 3:  # a heading needs both sensors in one frame
            frame = sensors[ACCELERATION].variable.attributes.text("frame")
            candidates.sort(key=lambda variable: variable.attributes.text("frame") != frame)
        if candidates and (sensor := _sensor(candidates[0], notes)):
            sensors[channels] = sensor
        if ACCELERATION not in sensors:
            raise InputError(
                f"{notes.name} has no regularly sampled acceleration, which animaltags calls A or Aa. "
                f"{found} If it has another name, pass --columns ax=NAME; or export it as CSV."
            )
    return sensors


def _sensor(variable: Variable, notes: Notes) -> Sensor | None:
    attributes = variable.attributes
    rate, offset_s = attributes.number("sampling_rate"), attributes.number("start_offset", 0.0)
    if attributes.text("sampling") == "irregular" or not 1e-6 < rate <= MAX_RATE_HZ:
        notes.warn(variable.name, f"{shown(variable.name)} has no usable sampling_rate, and is left out.")
        return None
    return Sensor(variable, rate, offset_s if abs(offset_s) < 1e10 else 0.0)


def _start(attributes: Attributes, options: ReadOptions, notes: Notes) -> tuple[float, bool]:
    text, stated = attributes.text("dephist_device_datetime_start"), attributes.text("dephist_device_tzone")
    zone = chosen_zone(_zone(stated), options.timezone, notes)
    pattern = "".join(
        dict.fromkeys(re.findall("[dmy]", attributes.text("dephist_device_regset").lower()[:10]))
    )
    order = options.date_order or (pattern if pattern in ("dmy", "mdy", "ymd") else None)
    start, dated = parse_moment(notes.name, text, order, zone)
    if not (dated and math.isfinite(start)):
        notes.facts["Time"] = "seconds from the first sample"
        notes.warn("start", f"its dephist_device_datetime_start is {shown(text)}, so its rows have no dates.")
        return 0.0, False
    notes.facts["Time"] = f"counted from the start in the header ({zone or 'UTC'})"
    if zone is None:
        notes.warn("zone", f"its time zone is {shown(stated)}, so UTC was assumed. If not, pass --timezone.")
    return start, True


def _zone(stated: str) -> str | None:
    """Hours east of UTC, or a name."""
    if re.fullmatch(r"[-+]?\d\d?(?:\.\d+)?", stated):
        hours, seconds = divmod(round(abs(float(stated)) * HOUR_S), int(HOUR_S))
        stated = f"{'-' if stated.startswith('-') else '+'}{hours:02}:{seconds // 60:02}"
    try:
        find_zone(stated)
    except InputError:
        return None
    return stated


def _describe(
    file: NetCdf, sensors: dict[tuple[str, ...], Sensor], options: ReadOptions, notes: Notes
) -> None:
    main = sensors[ACCELERATION]
    notes.stated_rate = main.rate
    notes.facts["Format"] = "animaltags NetCDF"
    notes.facts["Columns"] = "; ".join(
        f"{', '.join(names)} = {shown(sensor.variable.name)}"
        + f" at {sensor.rate:g} Hz" * (sensor.rate != main.rate)
        for names, sensor in sensors.items()
    )
    used = {sensor.variable.name for sensor in sensors.values()}
    if unused := listed([name for name in file.variables if name not in used]):
        notes.facts["Not used"] = unused
    for names in sensors.keys() & {MAGNETOMETER, GYRO}:
        if not unit_factor(names[0][0], sensors[names].unit):
            notes.unitless |= set(names)
    if (depth := sensors.get((DEPTH,))) and depth.unit and not unit_factor(DEPTH, depth.unit):
        notes.warn("depth unit", f"depth is declared in {shown(depth.unit)}, and was taken as metres.")
    letters = main.variable.attributes.text("axes").upper()
    body = sorted(
        (*DIRECTIONS[letter], axis)
        for letter, axis in zip(letters, "xyz", strict=False)
        if letter in DIRECTIONS
    )
    if letters != "FRU" and [place for place, _, _ in body] == [0, 1, 2] and not options.axes:
        flag = ",".join(sign + axis for _, sign, axis in body)
        notes.warn("frame", f"its axes are {letters}. For forward, right and up, pass --axes={flag}.")
