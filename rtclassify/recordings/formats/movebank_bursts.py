"""Movebank's layout for bursts: one row holds a whole burst, with the axes interleaved."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from rtclassify.blocks import ACCELERATION, Ints
from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.numbers import Decimal, parse_numbers
from rtclassify.recordings.tables.table import Table

EOBS_ZERO = 2048.0
EOBS_COUNTS_PER_G = 512.0


@dataclass(frozen=True)
class Bursts:
    values: int
    axes: int | None
    rate: int
    is_eobs: bool

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.values, self.axes, self.rate) if column is not None]

    def expand(self, table: Table, batch: Batch, rows: Rows, notes: Notes) -> tuple[Rows, Ints]:
        """One row a sample, and the row of the batch that each came from. Rows with no burst vanish."""
        lists = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(batch.columns[self.values]))
        values, _ = parse_numbers(lists.flatten(), Decimal())
        offsets = arrow.to_numpy(lists.offsets, np.int32)
        lengths = np.diff(offsets)
        rates = table.numbers(batch, self.rate, notes)
        if self.axes is None:
            places = np.tile([0, 1, 2], (len(lengths), 1))
        else:
            places = arrow.map_distinct(batch.columns[self.axes], _axis_places, int).reshape(-1, 3)
        widths = (places >= 0).sum(axis=1)
        present = lengths > 1
        good = present & (rates > 0) & (widths > 0) & (lengths % np.maximum(widths, 1) == 0)
        why = "skipped, as its rate, its axes and its number of values do not make a burst"
        notes.count_bad(batch.lines, present & ~good, lambda _: why)
        if np.any(good & (widths < 3)):
            notes.warn("axes", "some bursts have fewer than three axes. The others are missing values.")
        if good.any() and notes.stated_rate is None:
            notes.stated_rate = float(rates[good][0])

        counts = np.where(good, lengths // np.maximum(widths, 1), 0)
        origin = np.repeat(np.arange(len(counts)), counts)
        step = np.arange(len(origin)) - (np.cumsum(counts) - counts)[origin]
        index = (offsets[origin] + step * widths[origin])[:, None] + places[origin]
        acceleration = np.where(places[origin] >= 0, values[index], np.nan) - EOBS_ZERO * self.is_eobs
        rows = rows[origin]
        others = np.where(step[:, None] == 0, rows.samples, np.nan)
        expanded = replace(
            rows,
            channels=(*ACCELERATION, *rows.channels),
            samples=np.hstack([acceleration, others]),
            stamps=rows.stamps + step / rates[origin],
        )
        return expanded, origin


def _axis_places(axes: str) -> list[int]:
    return [axes.strip().lower().find(axis) for axis in "xyz"]


def find_bursts(table: Table) -> Bursts | None:
    for prefix in ("eobs:", ""):
        values = table.find(f"{prefix}accelerations-raw")
        if values is None:
            continue
        rate_name = f"{prefix}acceleration-sampling-frequency-per-axis"
        rate = table.find(rate_name)
        if rate is None:
            raise InputError(f"{table.name} has bursts but not their rate. Export it with {rate_name}.")
        return Bursts(values, table.find(f"{prefix}acceleration-axes"), rate, is_eobs=bool(prefix))
    return None
