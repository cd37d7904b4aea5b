"""What each column of a recording means."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from rtclassify.blocks import (
    ACCELERATION,
    ACTIVITY,
    BATTERY,
    DEPTH,
    GYRO,
    LABEL,
    SENSOR_CHANNELS,
    TEMPERATURE,
)
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.notes import Notes, listed
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.names import GRAVITY_FREE, bare_key, sensor_axis, split_unit
from rtclassify.recordings.tables.preamble import Preamble
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.units import PER_G, unit_factor

TAG_NAMES = (
    "tag", "tag id", "tag name", "individual-local-identifier", "tag-local-identifier", "device id",
    "animal id", "animal", "individual", "individual id", "bird id", "subject", "subject id", "id",
)  # fmt: skip
SCALAR_NAMES = {
    DEPTH: r"depth\d?|correcteddepth(?:channel)?|tiefe|profondeur|profundidad",
    TEMPERATURE: r"(?:ext|external|int|internal|imu)?temp(?:erature?|eratura)?(?:imu)?\d?",
    ACTIVITY: r"activity(?:counts?)?|counts?|axis1",
    BATTERY: r"(?:bat|batt|battery)(?:voltage)?|[uv]batt?",
}
ROLES = ("time", "date", "tag", LABEL, "start", "end", *SENSOR_CHANNELS)
_ALIASES = {"x": "ax", "y": "ay", "z": "az", "id": "tag", "temp": TEMPERATURE, "timestamp": "time"}
_SKIPPED = ("", "-", "_", "skip")


class NoAcceleration(InputError):
    """The table is no recording, though it may be of another use."""


@dataclass
class Columns:
    roles: dict[str, int] = field(default_factory=dict)
    """Channels, `tag`, `label`, and `time` and `date` if the user chose them."""
    units: dict[str, str] = field(default_factory=dict)
    skipped: set[int] = field(default_factory=set)
    gravity_free: bool = False

    @property
    def taken(self) -> set[int]:
        return set(self.roles.values()) | self.skipped

    def assign(self, table: Table, role: str, column: int) -> None:
        if role not in self.roles and column not in self.taken:
            self.roles[role] = column
            self.units[role] = split_unit(table.names[column])[1]


def parse_columns(text: str | None) -> list[tuple[str, str]]:
    """The value of --columns, as pairs of a meaning and a column's name or number."""
    entries = [entry.strip() for entry in text.split(",")] if text else []
    pairs = []
    for position, entry in enumerate(entries, 1):
        role, assigned, column = (part.strip() for part in entry.partition("="))
        if not assigned:
            if any("=" in other for other in entries):
                raise InputError(f"--columns has {entry!r} among entries like ax=NAME. Use one form only.")
            role, bracket, unit = entry.partition("[")
            column = f"{position}{bracket}{unit}"
        known = _ALIASES.get(role.lower(), role.lower())
        pairs.append((known if known in ROLES else role, column))
    return pairs


def chosen_columns(table: Table, options: ReadOptions) -> Columns:
    """Those that --columns names. `start` and `end` are for label tables."""
    columns = Columns()
    for role, wanted in parse_columns(options.columns):
        if role in ("start", "end"):
            continue
        if wanted in _SKIPPED:
            columns.roles[role] = -1
            continue
        with_unit = re.fullmatch(r"(.+?)\s*\[(.+)\]", wanted)
        name, unit = with_unit.groups() if with_unit and wanted not in table.names else (wanted, "")
        column = int(name) - 1 if name.isdecimal() else table.find(name)
        if column is None or not 0 <= column < len(table.names):
            raise InputError(f"{table.name}: --columns asks for column {name!r}. {found_columns(table)}")
        if role in _SKIPPED:
            columns.skipped.add(column)
        else:
            columns.roles[role] = column
            columns.units[role] = unit or split_unit(table.names[column])[1]
    return columns


def found_columns(table: Table) -> str:
    if any(table.names):
        return f"The columns are: {listed(table.names)}."
    return f"There are {len(table.names)} columns without names, starting: {listed(table.sample[0])}."


def find_columns(table: Table, preamble: Preamble, options: ReadOptions, notes: Notes) -> Columns:
    columns = chosen_columns(table, options)
    if options.label and LABEL not in columns.roles:
        column = table.find(options.label)
        if column is None and options.label != LABEL:
            raise InputError(f"{table.name} has no label column {options.label!r}. {found_columns(table)}")
        if column is not None:
            columns.roles[LABEL] = column
    if any(table.names):
        _find_triples(table, columns)
        _find_scalars(table, columns, notes)
        if (label := table.find(LABEL)) is not None:
            columns.assign(table, LABEL, label)
        if "tag" not in columns.roles and (tag := find_tag(table)) is not None:
            columns.assign(table, "tag", tag)
    elif preamble.epoch_counts:
        columns.assign(table, ACTIVITY, table.kinds.index(Kind.NUMBER) if Kind.NUMBER in table.kinds else 0)
    elif not columns.roles.keys() & {*ACCELERATION, ACTIVITY}:
        _guess_unnamed(table, columns, notes)
    columns.roles = {role: column for role, column in columns.roles.items() if column >= 0}
    return columns


def find_tag(table: Table) -> int | None:
    for name in TAG_NAMES:
        column = table.find(name)
        if column is None:
            continue
        cells = table.cells(column)
        # An "id" that differs on every row numbers the rows.
        is_counter = name == "id" and table.kinds[column] is Kind.NUMBER and len(set(cells)) == len(cells)
        if not is_counter and (cells or name == "tag"):
            return column
    return None


def _find_triples(table: Table, columns: Columns) -> None:
    groups: dict[tuple[str, bool, tuple[str, ...]], dict[str, int]] = defaultdict(dict)
    for column, name in enumerate(table.names):
        if table.kinds[column] in (Kind.NUMBER, Kind.EMPTY) and (found := sensor_axis(name)):
            sensor = found.sensor or _sensor_of_unit(split_unit(name)[1])
            groups[sensor, not found.sensor, found.qualifiers].setdefault(found.axis, column)

    def rank(group: tuple[str, bool, tuple[str, ...]]) -> tuple[bool, bool, int]:
        _, bare, qualifiers = group
        return bool(GRAVITY_FREE & set(qualifiers)), bare, len(qualifiers)

    for group in sorted(groups, key=rank):
        sensor = group[0]
        chosen = {axis for axis in "xyz" if sensor + axis in columns.roles}
        if sensor and len(chosen) < 3 and len(chosen | groups[group].keys()) == 3:
            for axis, column in groups[group].items():
                columns.assign(table, sensor + axis, column)
            columns.gravity_free |= sensor == "a" and rank(group)[0]


def wordy_axes(table: Table) -> list[int]:
    """Columns that are named like a sensor's axes but hold text."""
    return [i for i, name in enumerate(table.names) if table.kinds[i] is Kind.TEXT and sensor_axis(name)]


def _sensor_of_unit(unit: str) -> str:
    """For bare x, y and z."""
    if unit.casefold() in ("m", "km", "deg", "\N{DEGREE SIGN}"):
        return ""  # a position or an angle
    if unit_factor("g", unit):
        return "g"
    return "m" if unit_factor("m", unit) and unit.casefold() not in ("g", "mg") else "a"


def _find_scalars(table: Table, columns: Columns, notes: Notes) -> None:
    has_acceleration = ACCELERATION[0] in columns.roles
    for channel, pattern in SCALAR_NAMES.items():
        # A column with the channel's own name wins.
        for column, name in sorted(enumerate(table.names), key=lambda entry: entry[1] != channel):
            if not re.fullmatch(pattern, bare_key(name)) or column in columns.taken:
                continue
            if table.kinds[column] is Kind.TEXT and channel != ACTIVITY:
                notes.warn(channel, f"{table.words_for_numbers(column)} It is left out.")
            if table.kinds[column] not in (Kind.NUMBER, Kind.EMPTY):
                continue
            unit = split_unit(name)[1]
            if channel in (DEPTH, BATTERY) and unit and not unit_factor(channel, unit):
                continue  # one vendor has a "Depth" in degrees
            if channel == ACTIVITY and has_acceleration and name != ACTIVITY:
                continue  # beside raw samples, it is a vendor's status or a count of rows
            columns.assign(table, channel, column)


def _guess_unnamed(table: Table, columns: Columns, notes: Notes) -> None:
    """Without names: the time, then x, y and z, then perhaps a gyroscope."""
    numeric = [i for i, kind in enumerate(table.kinds) if kind is Kind.NUMBER and i not in columns.taken]
    has_stamps = "time" in columns.roles or bool({Kind.STAMP, Kind.CLOCK} & set(table.kinds))
    if len(numeric) > 3 and not has_stamps:
        steps = np.diff(table.sample_numbers(numeric[0]))
        if np.mean(steps < 0) < 0.02 and np.any(steps > 0):
            columns.assign(table, "time", numeric.pop(0))
    triples = [numeric[i : i + 3] for i in range(len(numeric) - 2)]
    if not triples:
        return

    def shows_gravity(triple: list[int]) -> bool:
        lengths = np.linalg.norm([table.sample_numbers(i) for i in triple], axis=0)
        return any(np.mean(np.abs(lengths / per_g - 1) < 0.3) > 0.5 for per_g in PER_G.values())

    triple = next(filter(shows_gravity, triples), triples[0])
    guessed = dict(zip(ACCELERATION, triple, strict=True))
    if len(numeric) == 6 and triple == numeric[:3] and Kind.DATE not in table.kinds:
        guessed |= zip(GYRO, numeric[3:], strict=True)
    for channel, column in guessed.items():
        columns.assign(table, channel, column)
    if len(numeric) > 3:
        guess = ",".join(f"{channel}={column + 1}" for channel, column in guessed.items())
        notes.warn(
            "columns", f"the columns have no names. Read as --columns {guess}; pass that to change it."
        )
