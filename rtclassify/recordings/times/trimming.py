"""--start and --end, and --axes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rtclassify.axes import axes_matrix
from rtclassify.blocks import ACCELERATION, GYRO, MAGNETOMETER, Block
from rtclassify.errors import InputError
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.times.series import FileBlock, origin_of, series_of
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.recordings.times.time_columns import UNIX_RANGE_S
from rtclassify.recordings.times.zones import LocalClock, local_midnight

ROUNDING_S = 1e-6


class Limit:
    """The value of --start or --end."""

    def __init__(self, flag: str, value: str | float, options: ReadOptions) -> None:
        self._flag, self._value, self._zone = flag, value, options.timezone
        try:
            self._seconds, self._dated, self._is_clock = float(value), False, False
        except ValueError:
            self._seconds, self._dated = parse_moment(flag, str(value), options.date_order, options.timezone)
            self._is_clock = not self._dated
        if not math.isfinite(self._seconds):
            raise InputError(f"{flag} is {value!r}. Use a time such as 2024-03-01T10:30:00, or seconds.")

    def resolve(self, name: str, first: float, dated: bool) -> float:
        """On the clock of a file that begins at `first`."""
        if self._dated and not dated:
            raise InputError(f"{name} has no dates, so give {self._flag} in seconds, not as {self._value!r}.")
        if self._dated or not dated:
            return self._seconds
        if self._is_clock:  # on the first day
            day = local_midnight(first, self._zone)
            return float(LocalClock(self._zone).to_utc(np.array([day + self._seconds]))[0])
        return self._seconds if abs(self._seconds) > UNIX_RANGE_S[0] else first + self._seconds


class TimeRange:
    """The part of one file that --start and --end leave."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self._name = name
        given = {"--start": options.start, "--end": options.end}
        self._limits = [
            None if value is None else Limit(flag, value, options) for flag, value in given.items()
        ]
        self._bounds: list[float] = []

    def contains(self, times: np.ndarray, dated: bool) -> np.ndarray:
        if not self._bounds:
            first = float(times[np.argmax(np.isfinite(times))])
            self._bounds = [
                limit.resolve(self._name, first, dated) - ROUNDING_S if limit else default
                for limit, default in zip(self._limits, (-math.inf, math.inf), strict=True)
            ]
        inside: np.ndarray = (times >= self._bounds[0]) & (times < self._bounds[1])
        return inside


def trim(blocks: Iterable[Block], name: str, options: ReadOptions) -> Iterator[Block]:
    window = TimeRange(name, options)
    origins: dict[str, float] = {}
    for block in blocks:
        times = block.row_times()
        if times is None:
            raise InputError(f"{name} has no times for --start and --end to refer to. Pass --rate HZ.")
        origin = origins.setdefault(block.tag, origin_of(block))
        inside = window.contains(times, block.dated)
        if inside.any():
            yield FileBlock(
                block.tag,
                block.channels,
                block.samples[inside],
                origin=origin,
                series=series_of(block),
                file=block.file if isinstance(block, FileBlock) else "",
                rate=block.rate,
                dated=block.dated,
                boot=block.boot,
                t=float(times[inside][0]),
                times=None if block.times is None else times[inside],
                seq=None if block.seq is None else block.seq + int(np.argmax(inside)),
                text={name: column[inside] for name, column in block.text.items()},
            )


def map_axes(blocks: Iterable[Block], axes: str) -> Iterator[Block]:
    matrix = axes_matrix(axes)
    # Picking columns, unlike a matrix product, keeps one axis's NaN out of the others.
    picks, signs = np.abs(matrix).argmax(axis=1), matrix.sum(axis=1)
    for block in blocks:
        samples = block.samples.copy()
        for sensor in (ACCELERATION, MAGNETOMETER, GYRO):
            if set(sensor) <= set(block.channels):
                columns = np.array([block.channels.index(channel) for channel in sensor])
                samples[:, columns] = block.samples[:, columns[picks]] * signs
        yield replace(block, samples=samples)
