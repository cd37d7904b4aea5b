"""Tables in which one row holds a whole burst: listed in a cell, or across many columns."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtclassify.blocks import ACCELERATION, Floats, Ints
from rtclassify.recordings import arrow
from rtclassify.recordings.cells import Kind, cell_kind
from rtclassify.recordings.formats.segments import find_segments, is_numbering
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.names import name_key, sensor_axis, words
from rtclassify.recordings.tables.numbers import Decimal, parse_numbers
from rtclassify.recordings.tables.table import Table

UNTIMED_SPACING_S = 60.0
_LIST_MARKS = r"[\[\](),;]"
_RATE_NAME = (
    r"(?:eobs)?(?:acc|accel|acceleration|imu)?(?:sampl(?:e|ing))?"
    r"(?:freq(?:uency)?|rate|hz|fs)(?:peraxis|(?:in)?hz)?"
)


@dataclass(frozen=True)
class Unpacked:
    samples: Floats
    """The rows' samples, one after another."""
    counts: Ints
    """For each row."""
    bad: arrow.Mask


@dataclass(frozen=True)
class Interleaved:
    """A cell lists x, y, z, x, y, z, as from Movebank and WildFi."""

    values: int
    axes: int | None
    others: dict[str, int] = field(default_factory=dict)
    """Like lists from the magnetometer or gyro, by the sensor's letter."""

    @property
    def columns(self) -> list[int]:
        return [self.values, *self.others.values(), *([] if self.axes is None else [self.axes])]

    def unpack(self, table: Table, batch: Batch, notes: Notes) -> Unpacked:
        values, starts, lengths = _split_lists(batch.columns[self.values], table.decimal)
        if self.axes is None:
            places = np.tile([0, 1, 2], (len(lengths), 1))
        else:
            places = arrow.map_distinct(batch.columns[self.axes], _axis_places, int).reshape(-1, 3)
        widths = (places >= 0).sum(axis=1)
        good = (lengths > 1) & (widths > 0) & (lengths % np.maximum(widths, 1) == 0)
        if np.any(good & (widths < 3)):
            notes.warn("axes", "some bursts have fewer than three axes. The others are missing values.")
        counts = np.where(good, lengths // np.maximum(widths, 1), 0)
        origin, step = _numbered(counts)
        index = (starts[origin] + step * widths[origin])[:, None] + places[origin]
        sensors = [np.where(places[origin] >= 0, values[index], np.nan)]
        for column in self.others.values():
            values, starts, own = _split_lists(batch.columns[column], table.decimal)
            index = np.where(
                (own == 3 * counts)[origin, None], (starts[origin] + 3 * step)[:, None] + [0, 1, 2], -1
            )
            sensors.append(np.append(values, np.nan)[index])
        return Unpacked(np.hstack(sensors), counts, (lengths > 1) & ~good)


@dataclass(frozen=True)
class ListPerAxis:
    columns: list[int]

    def unpack(self, table: Table, batch: Batch, notes: Notes) -> Unpacked:
        axes = [_split_lists(batch.columns[column], table.decimal) for column in self.columns]
        lengths = np.array([own for _, _, own in axes])
        even = (lengths == lengths[0]).all(axis=0)
        counts = np.where(even & (lengths[0] > 1), lengths[0], 0)
        origin, step = _numbered(counts)
        return Unpacked(
            np.column_stack([values[starts[origin] + step] for values, starts, _ in axes]), counts, ~even
        )


@dataclass(frozen=True)
class AcrossColumns:
    places: Ints
    """Samples x axes."""

    @property
    def columns(self) -> list[int]:
        return list(self.places.ravel().tolist())

    def unpack(self, table: Table, batch: Batch, notes: Notes) -> Unpacked:
        values = np.column_stack([table.numbers(batch, column, notes) for column in self.columns])
        samples = values.reshape(len(values), len(self.places), 3)
        numbers = np.arange(1, len(self.places) + 1)
        counts = (np.isfinite(samples).any(axis=2) * numbers).max(axis=1)  # a short row ends in blanks
        counts[is_numbering(values[:, np.argsort(self.columns)])] = 0
        return Unpacked(samples[numbers <= counts[:, None]], counts, np.zeros(len(counts), bool))


@dataclass
class Bursts:
    layout: Interleaved | ListPerAxis | AcrossColumns
    rate: int | None
    """The column of each burst's rate."""
    is_eobs: bool = False
    _next_start: float = 0.0

    @property
    def columns(self) -> list[int]:
        return [*self.layout.columns, *([] if self.rate is None else [self.rate])]

    @property
    def channels(self) -> tuple[str, ...]:
        others = self.layout.others if isinstance(self.layout, Interleaved) else ()
        return (*ACCELERATION, *(sensor + axis for sensor in others for axis in "xyz"))

    def describe(self, table: Table) -> str:
        first, *_, last = map(table.title, self.layout.columns * 2)
        if isinstance(self.layout, Interleaved):
            lists = {"a": self.layout.values, **self.layout.others}
            return ", ".join(f"{s}x, {s}y, {s}z = {table.title(i)}" for s, i in lists.items())
        if isinstance(self.layout, ListPerAxis):
            return f"ax, ay, az = {first} to {last}"
        x, y, z = map(table.title, self.layout.places[0])
        return f"{len(self.layout.places)} samples a row, the first from ax = {x}, ay = {y}, az = {z}"

    def expand(self, table: Table, batch: Batch, rows: Rows, rate: float, notes: Notes) -> tuple[Rows, Ints]:
        """One row a sample, and the row of the batch that each came from. Rows with no burst vanish.

        `rate` is for a table with no column of rates.
        """
        unpacked = self.layout.unpack(table, batch, notes)
        rates = np.full(len(rows), rate) if self.rate is None else table.numbers(batch, self.rate, notes)
        why = "skipped, as its rate, its axes and its number of values do not make a burst"
        notes.count_bad(batch.lines, unpacked.bad | ((unpacked.counts > 0) & ~(rates > 0)), lambda _: why)
        counts = np.where(rates > 0, unpacked.counts, 0)
        if self.rate is not None and counts.any() and notes.stated_rate is None:
            notes.stated_rate = float(rates[counts > 0][0])
        if rows.counted:
            rows = replace(rows, stamps=self._set_apart(counts, rates), counted=False, dated=False)
        origin, step = _numbered(counts)
        rows = rows[origin]
        others = np.where(step[:, None] == 0, rows.samples, np.nan)
        expanded = replace(
            rows,
            channels=(*self.channels, *rows.channels),
            samples=np.hstack([unpacked.samples[np.repeat(rates > 0, unpacked.counts)], others]),
            stamps=rows.stamps + step / rates[origin],
        )
        return expanded, origin

    def _set_apart(self, counts: Ints, rates: Floats) -> Floats:
        """Starts for bursts without times. Nothing says that they adjoin, so no window may span two."""
        seconds = counts / np.where(counts > 0, rates, 1)
        slots = np.where(counts > 0, np.ceil(seconds / UNTIMED_SPACING_S + 0.5) * UNTIMED_SPACING_S, 0)
        starts: Floats = self._next_start + np.cumsum(slots) - slots
        self._next_start += float(slots.sum())
        return starts


def _numbered(counts: Ints) -> tuple[Ints, Ints]:
    """For each sample, its row and its place in that row."""
    origin = np.repeat(np.arange(len(counts)), counts)
    return origin, np.arange(len(origin)) - (np.cumsum(counts) - counts)[origin]


def _split_lists(cells: pa.Array, decimal: Decimal) -> tuple[Floats, Ints, Ints]:
    """All the values, where each cell's begin, and how many it has."""
    cells = arrow.filled(cells)
    if arrow.matches(cells, r"[\[(;]|, |^[^ ]*,[^ ]*,").any():  # otherwise a comma marks decimals
        cells = pc.replace_substring_regex(cells, _LIST_MARKS, " ")
    lists = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(cells))
    offsets = arrow.to_numpy(lists.offsets, np.int32).astype(np.int64)
    return parse_numbers(lists.flatten(), Decimal(decimal.mark))[0], offsets[:-1], np.diff(offsets)


def _axis_places(axes: str) -> list[int]:
    return [axes.strip().lower().find(axis) for axis in "xyz"]


def find_bursts(table: Table) -> Bursts | None:
    rates = [i for i, name in enumerate(table.names) if re.fullmatch(_RATE_NAME, name_key(name))]
    rate = next((i for i in rates if table.kinds[i] in (Kind.NUMBER, Kind.EMPTY)), None)
    for prefix in ("eobs:", ""):  # Movebank, whose first rows may all be position fixes
        if (values := table.find(f"{prefix}accelerations-raw")) is not None:
            own_rate = table.find(f"{prefix}acceleration-sampling-frequency-per-axis")
            layout = Interleaved(values, table.find(f"{prefix}acceleration-axes"))
            return Bursts(layout, rate if own_rate is None else own_rate, is_eobs=bool(prefix))
    if ACCELERATION[0] in table.names and table.kinds[table.names.index(ACCELERATION[0])] is Kind.NUMBER:
        return None
    lists = [i for i, kind in enumerate(table.kinds) if kind is Kind.TEXT and _is_list(table.cells(i)[0])]
    axes = {a.axis: i for i in lists if (a := sensor_axis(table.names[i])) and a.sensor in ("a", "")}
    if len(axes) == 3:
        return Bursts(ListPerAxis([axes[axis] for axis in "xyz"]), rate)
    sensors = {sensor: i for i in reversed(lists) if (sensor := _sensor_named(table.names[i]))}
    if "a" in sensors and not axes:
        return Bursts(Interleaved(sensors.pop("a"), table.find("axes", "acceleration axes"), sensors), rate)
    places = find_segments(table)
    return None if places is None else Bursts(AcrossColumns(places), rate)


def _is_list(cell: str) -> bool:
    parts = re.sub(_LIST_MARKS, " ", cell).split()
    return len(parts) >= 6 and all(cell_kind(part) in (Kind.NUMBER, Kind.EMPTY) for part in parts)


def _sensor_named(name: str) -> str | None:
    beginnings = {"acc": "a", "mag": "m", "gyr": "g"}
    return next((beginnings[word[:3]] for word in words(name) if word[:3] in beginnings), None)
