"""Watches the samples that feed a model or recipe for what would make its answers wrong."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rtclassify.blocks import ACCELERATION, DEPTH, GYRO, MAGNETOMETER, Block, Floats
from rtclassify.clocktime import duration
from rtclassify.errors import InputError
from rtclassify.features.plan import signals_of
from rtclassify.features.signals import RAW, Signal, define_signals
from rtclassify.features.source import Source
from rtclassify.features.spec import Feature
from rtclassify.model.model import Model
from rtclassify.pipeline.inputs import computable
from rtclassify.recordings.labels.placement import moment
from rtclassify.recordings.notes import Notes, listed, shown

FAR_SLOWER = 0.55
CALM_SIGNALS = ("static_x", "static_y", "static_z", "pitch", "roll", "heading", DEPTH, *ACCELERATION)
SENSORS = (*ACCELERATION, *MAGNETOMETER, *GYRO, DEPTH)
# A silence is a death if it lasts this long, and this many times longer than any other.
DEAD_S, DEAD_ROWS, DEAD_RATIO = 20.0, 30, 10
# A sensor that is plainly alive is looked at only every so many rows. Primes, as rhythms seldom are.
STRIDE, FAST_STRIDE = 7, 23


def channels_read(signals: Mapping[str, Signal], feature: Feature) -> set[str]:
    """Unlike `channels_of`, only the axes that enter its value."""
    names = list(signals_of(feature))
    for name in names:
        names += signals[name].inputs if name in signals else ()
    return {name.removeprefix(RAW) for name in names if name not in signals}


@dataclass
class Silences:
    """The longest runs of rows in which one channel is blank or never changes."""

    value: float = math.nan
    since_row: int = 0
    since_time: float = math.nan
    longest: tuple[int, float] = (0, math.nan)
    """In rows, with the time at which it began."""
    second: int = 0
    readings: bool = False

    def add(self, values: Floats, first_row: int, times: Floats, stride: int) -> None:
        rows = np.arange(0, len(values), stride)
        if np.count_nonzero(np.abs(np.diff(values[rows])) > 0) <= len(rows) / 2:
            rows = np.arange(len(values))
        rows = rows[np.isfinite(values[rows])]
        self.readings |= bool(len(rows))
        rows = rows[values[rows] != np.append(self.value, values[rows[:-1]])] if len(rows) else rows
        if math.isnan(self.since_time):
            self.since_time = float(times[0])
        if not len(rows):
            return
        lengths = np.diff(rows + first_row, prepend=self.since_row)
        for k in np.argpartition(lengths, -min(2, len(rows)))[-2:].tolist():
            self._note(int(lengths[k]), float(times[rows[k - 1]]) if k else self.since_time)
        self.value, self.since_row = float(values[rows[-1]]), first_row + int(rows[-1])
        self.since_time = float(times[rows[-1]])

    def _note(self, rows: int, start: float) -> None:
        self.second = max(self.second, min(rows, self.longest[0]))
        if rows > self.longest[0]:
            self.longest = rows, start

    def death(self, all_rows: int, rate: float) -> tuple[float, float] | None:
        """Once the rows have ended: when it began, and how long it lasted."""
        self._note(all_rows - self.since_row, self.since_time)
        rows, start = self.longest
        long = rows >= max(DEAD_S * rate, DEAD_ROWS, DEAD_RATIO * self.second)
        return (start, rows / rate) if long and self.second > 0 else None


class TagWatch:
    def __init__(self, first: Block, source: Source, notes: Notes) -> None:
        self._source, self._notes = source, notes
        self._tag, self._dated, self._rate = first.tag, first.dated, first.rate or 1.0
        features = computable(source, first.channels) if source.rate else ()
        signals = define_signals(source.sampling.signals, rate=0.0, hop=1)
        self._reads = {each: channels_read(signals, each) for each in features}
        read = {DEPTH} if source.dives and features else set()
        self._silences = {name: Silences() for name in SENSORS if name in read.union(*self._reads.values())}
        self._rows, self._run_start, self._last = 0, math.nan, math.nan
        if features and first.rate and source.rate and first.rate < FAR_SLOWER * source.rate:
            self._warn_of_rate(first.rate, source.rate)

    def add(self, block: Block) -> None:
        if not self._reads or (times := block.row_times()) is None:
            return
        for name, silences in self._silences.items():
            known = name in block.channels
            values = block.samples[:, block.channels.index(name)] if known else np.full(len(block), np.nan)
            silences.add(values, self._rows, times, FAST_STRIDE if self._rate > FAST_STRIDE else STRIDE)
        self._rows += len(block)
        if interval_s := self._source.sampling.burst_interval_s:
            self._check_bursts(times, interval_s)

    def _warn_of_rate(self, rate: float, wanted: float) -> None:
        calm = (each for each in self._reads if each.statistic in ("mean", "latest"))
        spared = {each for each in calm if set(each.signals) <= set(CALM_SIGNALS)}
        if (suffering := [each.name for each in self._reads if each not in spared]) and self._silences:
            self._notes.warn(
                "slow",
                f"its rate is {rate:.4g} Hz, and the model's is {wanted:.4g} Hz. Movement faster than "
                f"{rate / 2:.3g} Hz is lost, so these features will be too low or wrong: "
                f"{listed(suffering, 8)}. Active states will be missed. Fit a model to recordings at this "
                "rate.",
            )

    def _check_bursts(self, times: Floats, interval_s: float) -> None:
        pauses = np.flatnonzero(~(np.abs(np.diff(times, prepend=self._last)) < max(1.0, 3 / self._rate)))
        starts = np.append(self._run_start, times[pauses])
        ends = np.append(np.append(self._last, times)[pauses], times[-1])
        self._run_start, self._last, hop_s = float(starts[-1]), float(times[-1]), self._source.sampling.hop_s
        if np.any(ends - starts > interval_s) and hop_s < interval_s / 2:
            self._notes.warn(
                "continuous",
                f"it is continuous, but this is for tags that sample in bursts: only {hop_s:g} s in every "
                f"{interval_s:g} s is used. To use it all, fit the recipe `activity`.",
            )

    def finish(self, model: Model | None) -> str | None:
        """Returns why nothing can come of this tag, if that is so."""
        deaths = {name: own.death(self._rows, self._rate) for name, own in self._silences.items()}
        if dead := {name: death for name, death in deaths.items() if death}:
            start, seconds = min(dead.values())
            self._notes.warn(
                f"dead {self._tag}",
                f"{', '.join(dead)} of {shown(self._tag)} {'is' if len(dead) == 1 else 'are'} blank or stuck "
                f"for {duration(seconds)} from {moment(start, self._dated)}. If the sensor failed, do not "
                "trust the states there: leave that time out with --start or --end.",
            )
        absent = [name for name, own in self._silences.items() if not own.readings and self._rows]
        lost = [each.name for each, reads in self._reads.items() if reads & set(absent)]
        if not absent:
            return None
        what = f"{shown(self._tag)} has no readings of {', '.join(absent)}"
        axes = "".join(axis[1] for axis in ACCELERATION if axis not in absent)
        remedy = f" The recipe `two-axes:{axes}` works with the two axes that it has." * (len(axes) == 2)
        if len(lost) == len(self._reads):
            return f"{what}, which every feature needs.{remedy}"
        if model and set(lost) & set(model.classified_features):
            return (
                f"{what}, which this model's classifier was trained with. Fit a model to recordings like it."
            )
        if lost:
            self._notes.warn(
                f"absent {self._tag}", f"{what}, and so does not give {listed(lost, 8)}.{remedy}"
            )
        return None


def watched(blocks: Iterable[Block], source: Source, model: Model | None, notes: Notes) -> Iterator[Block]:
    watches: dict[str, TagWatch] = {}
    for block in blocks:
        if block.tag not in watches:
            watches[block.tag] = TagWatch(block, source, notes)
        watches[block.tag].add(block)
        yield block
    useless = [why for watch in watches.values() if (why := watch.finish(model))]
    if useless and len(useless) == len(watches):
        raise InputError(f"{notes.name}: {useless[0]}")
    for why in useless:
        notes.warn(why, why)
