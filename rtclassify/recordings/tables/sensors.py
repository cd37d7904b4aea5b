"""Which columns are the three-axis sensors, by their names and by what their values show."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.gravity import PLAUSIBLE_G, fitting_unit, length_spread
from rtclassify.recordings.tables.names import GRAVITY_FREE, is_raw, sensor_axis, split_unit, words
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.units import PER_G, Scale, acceleration_unit, unit_factor

TILT = "tilt"  # on Movebank, calibrated acceleration; elsewhere, an angle
LOGGER_SERIAL = "LGR S/N"  # in HOBO's headings
MIN_TURNS = 0.1  # the share of a gyroscope's readings that have each sign


@dataclass
class AxisGroup:
    sensor: str
    """ "a", "m" or "g"."""
    bare: bool
    """Whether the names are only x, y and z."""
    qualifiers: tuple[str, ...]
    raw: bool
    columns: dict[str, int] = field(default_factory=dict)

    @property
    def gravity_free(self) -> bool:
        return bool(GRAVITY_FREE & set(self.qualifiers))


def axis_groups(table: Table, stated: Scale | None) -> list[AxisGroup]:
    """Columns that are named as one sensor's axes, the likeliest to be wanted first."""
    alike: dict[tuple[str, bool, tuple[str, ...], bool], list[AxisGroup]] = defaultdict(list)
    for column, name in enumerate(table.names):
        if table.kinds[column] in (Kind.NUMBER, Kind.EMPTY) and (found := _axis_named(name)):
            axis, key = found
            if all(axis in group.columns for group in alike[key]):  # the same names again, in another unit
                alike[key].append(AxisGroup(*key))
            next(group for group in alike[key] if axis not in group.columns).columns[axis] = column

    def shown_unit(group: AxisGroup) -> float | None:
        if group.sensor != "a" or len(group.columns) < 3:
            return None
        values = _sample(table, list(group.columns.values()))
        return fitting_unit(values - (stated.zero or 0), [stated.per_g]) if stated else fitting_unit(values)

    def rank(group: AxisGroup) -> tuple[object, ...]:
        per_g, unit = shown_unit(group), split_unit(table.names[min(group.columns.values())])[1]
        may_be_counts = per_g == PER_G["mg"]
        unit_known = acceleration_unit(unit) if group.sensor == "a" else unit_factor(group.sensor, unit)
        return (
            *(group.gravity_free, per_g is None, group.raw, group.bare),
            *(may_be_counts, len(group.qualifiers), not unit_known),
        )

    groups = [group for same in alike.values() for group in same]
    groups = [g for g in groups if g.qualifiers != (TILT,) or shown_unit(g) == PER_G["g"]]
    has_rivals = len({group.sensor for group in groups}) < len(groups)
    return sorted(groups, key=rank) if has_rivals else groups


def _axis_named(name: str) -> tuple[str, tuple[str, bool, tuple[str, ...], bool]] | None:
    stem, unit = split_unit(name)
    if found := sensor_axis(name):
        sensor = found.sensor or _sensor_of_unit(unit)
        return (found.axis, (sensor, not found.sensor, found.qualifiers, is_raw(name))) if sensor else None
    match sorted(words(stem)):
        case ["tilt", "x" | "y" | "z" as axis] if unit in ("", "g"):
            return axis, ("a", False, (TILT,), False)
    match words(stem):
        case ["x" | "y" | "z" as axis, word] if unit == "g" and LOGGER_SERIAL in name:  # in any language
            return axis, ("a", False, (word,), False)
    return None


def _sensor_of_unit(unit: str) -> str:
    """For bare x, y and z."""
    if unit.casefold() in ("m", "km", "deg", "\N{DEGREE SIGN}"):
        return ""  # a position or an angle
    if unit_factor("g", unit):
        return "g"
    return "m" if unit_factor("m", unit) and unit.casefold() not in ("g", "mg") else "a"


def _sample(table: Table, columns: list[int]) -> Floats:
    return np.column_stack([table.sample_numbers(column) for column in columns])


def may_be_two_axes(table: Table, group: AxisGroup) -> bool:
    """A bare x and y are more often a position, so they must have a unit or the size of acceleration."""
    columns = list(group.columns.values())
    if group.sensor != "a" or len(columns) != 2:
        return False
    if not group.bare or acceleration_unit(split_unit(table.names[columns[0]])[1]):
        return True
    return bool(np.mean(np.linalg.norm(_sample(table, columns), axis=1) < PLAUSIBLE_G[1]) > 0.5)


def shows_rotation(table: Table, columns: list[int]) -> bool:
    """A gyroscope's axes all turn both ways, and unlike a magnetometer's they keep no steady length."""
    values = _sample(table, columns)
    values = values[np.isfinite(values).all(axis=1)]
    if not len(values):
        return False
    turns = np.minimum((values > 0).mean(axis=0), (values < 0).mean(axis=0))
    low, high = np.percentile(np.linalg.norm(values, axis=1), [10, 90])
    return bool(turns.min() >= MIN_TURNS and high > 2 * low)


def likeliest_triple(table: Table, numeric: list[int]) -> list[int] | None:
    """Among columns without names: three neighbours that show gravity, or else hold their length best."""
    triples = [numeric[i : i + 3] for i in range(len(numeric) - 2)]
    values = {column: table.sample_numbers(column) for column in numeric}

    def numbers_something(column: int) -> bool:
        """A tag, or the rows."""
        steps = np.diff(values[column])
        return bool(len(steps) and (np.all(steps == 1) or (np.all(steps == 0) and values[column][0] > 1)))

    def rank(triple: list[int]) -> tuple[bool, bool, bool]:
        samples = np.column_stack([values[column] for column in triple])
        lengths = np.linalg.norm(samples, axis=1)
        shows = any(np.mean(np.abs(lengths / per_g - 1) < 0.3) > 0.5 for per_g in PER_G.values())
        return any(map(numbers_something, triple)), not shows, not shows and length_spread(samples) > 0.2

    return min(triples, key=rank, default=None)
