"""What each column of a recording means."""

import re
from collections.abc import Collection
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
from rtclassify.recordings.tables.names import bare_key, sensor_axis, split_unit, words
from rtclassify.recordings.tables.preamble import Preamble
from rtclassify.recordings.tables.sensors import (
    AxisGroup,
    axis_groups,
    likeliest_triple,
    may_be_two_axes,
    shows_rotation,
)
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.units import Scale, parse_units, unit_factor

TAG_NAMES = (
    "tag", "tag id", "tag name", "individual-local-identifier", "tag-local-identifier", "device id",
    "animal id", "animal", "individual", "individual id", "bird id", "subject", "subject id", "id",
)  # fmt: skip
SCALAR_NAMES = {
    DEPTH: r"depth\d?|correcteddepth(?:channel)?|tiefe|profondeur|profundidad",
    TEMPERATURE: r"(?:ext|external|int|internal|imu)?temp(?:erature?|eratura)?(?:imu)?\d?",
    ACTIVITY: r"activity(?:counts?)?|counts?|axis1|activite(?:it)?|aktivit[ae]t|actividad|atividade|attivita",
    BATTERY: r"(?:bat|batt|battery)(?:voltage)?|[uv]batt?",
}
FEATURE_NAME = (
    r"dba|^(?:hf|df|p_5|sh|ms|ss|mo|iqr)$"
    r"|(?:^|_)(?:log|mean|sd|std|var|msa|enmo|jerk|pitch|roll|power|wiggliness|features?)(?:_|$)"
)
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
        column, unit = column_and_unit(table, wanted)
        if role in _SKIPPED:
            columns.skipped.add(column)
        else:
            columns.roles[role] = column
            columns.units[role] = unit or split_unit(table.names[column])[1]
    return columns


def column_and_unit(table: Table, wanted: str) -> tuple[int, str]:
    """Of an entry in --columns: a name or a number, perhaps with a unit as in t[ms]."""
    with_unit = re.fullmatch(r"(.+?)\s*\[(.+)\]", wanted)
    name, unit = with_unit.groups() if with_unit and wanted not in table.names else (wanted, "")
    column = int(name) - 1 if name.isdecimal() else table.find(name)
    if column is None or not 0 <= column < len(table.names):
        raise InputError(f"{table.name}: --columns asks for column {name!r}. {found_columns(table)}")
    return column, unit


def found_columns(table: Table) -> str:
    if any(table.names):
        return f"The columns are: {listed(table.names)}."
    return f"There are {len(table.names)} columns without names, starting: {listed(table.sample[0])}."


def find_columns(
    table: Table, preamble: Preamble, options: ReadOptions, notes: Notes, bursts: Collection[int] = ()
) -> Columns:
    """`bursts` are the columns that hold a burst of acceleration in each row."""
    columns = chosen_columns(table, options)
    columns.skipped |= set(bursts)
    if options.label and LABEL not in columns.roles:
        column = table.find(options.label)
        if column is None and options.label.isdecimal() and 0 < int(options.label) <= len(table.names):
            column = int(options.label) - 1
        if column is None and options.label != LABEL:
            raise InputError(f"{table.name} has no label column {options.label!r}. {found_columns(table)}")
        if column is not None:
            columns.roles[LABEL] = column
    if any(table.names):
        _find_triples(
            table, columns, parse_units(options.units) if options.units else None, "mg" if bursts else "amg"
        )
        _find_scalars(table, columns, notes)
        if not bursts:
            _find_two_axes(table, columns, options)
        if (label := table.find(LABEL)) is not None:
            columns.assign(table, LABEL, label)
        if "tag" not in columns.roles and (tag := find_tag(table)) is not None:
            columns.assign(table, "tag", tag)
    elif preamble.epoch_counts:
        columns.assign(table, ACTIVITY, table.kinds.index(Kind.NUMBER) if Kind.NUMBER in table.kinds else 0)
    elif bursts:
        _guess_beside_bursts(table, columns, notes)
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


def _find_triples(table: Table, columns: Columns, stated: Scale | None, sensors: str) -> None:
    groups = [group for group in axis_groups(table, stated) if group.sensor in sensors]
    for group in groups:
        chosen = {axis for axis in "xyz" if group.sensor + axis in columns.roles}
        if len(chosen) < 3 and len(chosen | group.columns.keys()) == 3:
            _assign_group(table, columns, group)


def _find_two_axes(table: Table, columns: Columns, options: ReadOptions) -> None:
    """Only if the table has nothing better to offer."""
    has_features = options.features and all(table.find(name) is not None for name in options.features)
    if not (has_features or columns.roles.keys() & {*ACCELERATION, ACTIVITY} or wordy_axes(table)):
        for group in axis_groups(table, None):
            if may_be_two_axes(table, group):
                _assign_group(table, columns, group)
                return


def _assign_group(table: Table, columns: Columns, group: AxisGroup) -> None:
    for axis, column in group.columns.items():
        columns.assign(table, group.sensor + axis, column)
    columns.gravity_free |= group.sensor == "a" and group.gravity_free


def wordy_axes(table: Table) -> list[int]:
    """Columns that are named like a sensor's axes but hold text."""
    return [i for i, name in enumerate(table.names) if table.kinds[i] is Kind.TEXT and sensor_axis(name)]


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
    """Without names: the time, then x, y and z. A gyroscope must be where an AX6's is, and turn."""
    numeric = [i for i, kind in enumerate(table.kinds) if kind is Kind.NUMBER and i not in columns.taken]
    has_stamps = "time" in columns.roles or bool({Kind.STAMP, Kind.CLOCK} & set(table.kinds))
    if not has_stamps and len(numeric) > 3:
        steps = np.diff(table.sample_numbers(numeric[0]))
        if np.mean(steps < 0) < 0.02 and np.any(steps > 0):
            columns.assign(table, "time", numeric.pop(0))
    triple = likeliest_triple(table, numeric)
    if triple is None:
        return
    for channel, column in zip(ACCELERATION, triple, strict=True):
        columns.assign(table, channel, column)
    if len(numeric) > 3:
        after = numeric[numeric.index(triple[-1]) + 1 :]
        if (
            len(numeric) == 6
            and len(after) == 3
            and Kind.DATE not in table.kinds
            and shows_rotation(table, after)
        ):
            for channel in GYRO:
                columns.assign(table, channel, after.pop(0))
        gyro = ",".join(f"{channel}={column + 1}" for channel, column in zip(GYRO, after, strict=False))
        more = f" If the last three are a gyroscope, as on an Axivity AX6, add {gyro}." * (len(after) == 3)
        _warn_of_guess(columns, more, notes)


def _guess_beside_bursts(table: Table, columns: Columns, notes: Notes) -> None:
    """A Unix time may come first, and a label last."""
    before = dict(columns.roles)
    free = [i for i in range(len(table.names)) if i not in columns.taken]
    for column in free:
        if table.kinds[column] is Kind.NUMBER and np.nanmin(table.sample_numbers(column)) > 3e8:
            columns.assign(table, "time", column)
    if texts := [i for i in free if table.kinds[i] is Kind.TEXT]:
        columns.assign(table, LABEL, texts[-1])
    elif free[-1:] == [len(table.names) - 1] and all(
        re.fullmatch(r"\d\d?", c) for c in table.cells(free[-1])
    ):
        columns.assign(table, LABEL, free[-1])  # a behaviour's code
    if columns.roles != before:
        _warn_of_guess(columns, "", notes)


def _warn_of_guess(columns: Columns, more: str, notes: Notes) -> None:
    guess = ",".join(f"{role}={column + 1 if column >= 0 else '-'}" for role, column in columns.roles.items())
    notes.warn(
        "columns", f"the columns have no names. Read as --columns {guess}; pass that to change it.{more}"
    )


def number_columns(table: Table) -> tuple[str, ...]:
    tag = find_tag(table)
    return tuple(
        name for i, name in enumerate(table.names) if name and i != tag and table.kinds[i] is Kind.NUMBER
    )


def feature_columns(table: Table) -> tuple[str, ...]:
    """The columns of numbers, if any is named like a feature. Otherwise nothing says what the table is."""
    names = number_columns(table)
    return names if any(re.search(FEATURE_NAME, "_".join(words(name))) for name in names) else ()
