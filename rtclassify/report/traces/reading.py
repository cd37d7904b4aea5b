"""Turns blocks into tracks as they are read, in bounded memory."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rtclassify.blocks import ACCELERATION, BATTERY, SENSOR_CHANNELS, Block, Floats
from rtclassify.errors import InputError
from rtclassify.native.cache import writable_root
from rtclassify.recordings.times.series import origin_of
from rtclassify.report.traces.pyramid import SAMPLES_A_ROOT, Pyramid
from rtclassify.report.traces.track import Track

ODBA = "odba"
STATIC_S = 2.0
MOST_WAITING = 8 * SAMPLES_A_ROOT  # rows, of all tags together
MOST_BLOCKS = 10_000


@dataclass
class Waiting:
    """A tag's rows that are not stored yet, each a time and then the channels."""

    blocks: list[Floats] = field(default_factory=list)
    rows: int = 0
    stored: Floats | None = None
    """The last that were, which the running mean of these reaches back to."""


class TrackReader:
    def __init__(self, folder: Path | None = None) -> None:
        self.tracks: dict[str, Track] = {}
        self._folder = folder or writable_root()
        self._pyramids: dict[int, Pyramid] = {}
        self._waiting: dict[tuple[str, tuple[str, ...]], Waiting] = {}
        self._rows = self._blocks = 0

    def add(self, block: Block) -> None:
        if (times := block.row_times()) is None:
            raise InputError(f"{block.tag} has no times. Pass --rate HZ.")
        channels = tuple(name for name in SENSOR_CHANNELS if name in block.channels and name != BATTERY)
        if not channels or not len(block):
            return
        if block.tag not in self.tracks:
            self.tracks[block.tag] = Track(block.tag, block.dated, origin_of(block), block.rate or 1.0)
        waiting = self._waiting.setdefault((block.tag, channels), Waiting())
        columns = [block.channels.index(name) for name in channels]
        waiting.blocks.append(np.column_stack([times, block.samples[:, columns]]))
        waiting.rows += len(block)
        self._rows, self._blocks = self._rows + len(block), self._blocks + 1
        if waiting.rows >= 2 * SAMPLES_A_ROOT:
            self._store(block.tag, channels, final=False)
        if self._rows > MOST_WAITING or self._blocks > MOST_BLOCKS:
            self.flush(final=False)

    def flush(self, final: bool = True) -> None:
        for tag, channels in self._waiting:
            self._store(tag, channels, final)
        self._rows = self._blocks = 0

    def _store(self, tag: str, channels: tuple[str, ...], final: bool) -> None:
        """Unless it is `final`, the last second waits for the rows that its running mean needs."""
        waiting = self._waiting[tag, channels]
        if not waiting.rows:
            return
        rows = np.vstack(waiting.blocks)
        if (np.diff(rows[:, 0]) < 0).any():
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
        count = len(rows) if final else int(np.searchsorted(rows[:, 0], rows[-1, 0] - STATIC_S / 2))
        if not count:
            return
        values = rows[:count, 1:]
        if axes := [place for place, name in enumerate(channels, 1) if name in ACCELERATION]:
            before = rows[:0] if waiting.stored is None else waiting.stored[waiting.stored[:, 0] < rows[0, 0]]
            around = np.vstack([before, rows])
            values = np.column_stack([values, odba(around[:, 0], around.T[axes])[len(before) :][:count]])
            channels = (*channels, ODBA)
        if len(channels) not in self._pyramids:
            self._pyramids[len(channels)] = Pyramid(len(channels), self._folder)
        pyramid = self._pyramids[len(channels)]
        self.tracks[tag].grow(channels, pyramid, pyramid.add(rows[:count, 0], values))
        self._rows, self._blocks = self._rows - count, self._blocks - len(waiting.blocks) + 1
        waiting.stored = rows[np.searchsorted(rows[:, 0], rows[count - 1, 0] - STATIC_S / 2) : count].copy()
        waiting.blocks, waiting.rows = [rows[count:].copy()], len(rows) - count


def odba(times: Floats, axes: Floats) -> Floats:
    """For the eye alone. A model's comes from the kernels, which take longer to load than a first picture."""
    reach = STATIC_S / 2 - 1e-4  # so that rounding does not decide whether the outermost rows count
    first, stop = np.searchsorted(times, times - reach), np.searchsorted(times, times + reach)
    total = np.zeros(len(times))
    for values in axes:
        known = np.isfinite(values)
        sums, counts = np.append(0, np.cumsum(np.where(known, values, 0))), np.append(0, np.cumsum(known))
        total += np.abs(values - (sums[stop] - sums[first]) / np.maximum(counts[stop] - counts[first], 1))
    return total
