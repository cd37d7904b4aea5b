"""Sums counts, and averages irregular readings, to the spacing that a model or recipe needs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rtclassify.blocks import ACCELERATION, ACTIVITY, Block, Floats
from rtclassify.features.source import Source
from rtclassify.pipeline.inputs import computable
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.notices import say
from rtclassify.recordings.times.series import series_of

LEAST_SPACING_S = 2.0  # closer readings that seem irregular only have jittery stamps
EPOCH_ROUNDING = 1e-3


def may_be_binned(source: Source, block: Block) -> bool:
    """Acceleration is resampled instead, and ready-made features are one row a step."""
    made = computable(source, block.channels)
    return bool(made) and ACCELERATION[0] not in block.channels and not source.sampling.burst_interval_s


def is_irregular(block: Block) -> bool:
    """Rows that are missing from an even grid do not make it so."""
    steps = np.empty(0) if block.times is None else np.diff(block.times)
    if len(steps := steps[steps > 0]) < 3 or np.median(steps) < LEAST_SPACING_S:
        return False
    multiples = steps / np.percentile(steps, 25, method="lower")
    return bool(np.mean(np.abs(multiples - np.round(multiples)) < 0.05) < 0.8)


def common_epoch_s(rates: Iterable[float], hop_s: float) -> float:
    """The shortest that counts at all these rates can be summed to, within a hop."""
    return hop_s / math.gcd(*(max(1, round(rate * hop_s)) for rate in rates))


class Bins:
    """One series' rows. Those of the last bin wait, as more may come."""

    def __init__(self, start: float, rate: float, summed: int) -> None:
        """`summed` is the number of counts in a whole bin, or 0 to average."""
        self._start, self._rate, self._summed = start, rate, summed
        self._waiting: Block | None = None

    def push(self, block: Block) -> Iterator[Block]:
        if self._waiting and self._waiting.channels != block.channels:
            yield from self.flush()
        block = _after(self._waiting, replace(block, times=block.row_times()))
        assert block.times is not None
        # Rows that go over the same time again would count twice.
        block = _rows(block, block.times > np.maximum.accumulate(np.append(-np.inf, block.times[:-1])))
        bins = self._bins(block)
        self._waiting = _rows(block, bins == bins[-1])
        if bins[0] != bins[-1]:
            yield self._binned(_rows(block, bins != bins[-1]))

    def flush(self) -> Iterator[Block]:
        if self._waiting:
            yield self._binned(self._waiting)
        self._waiting = None

    def _bins(self, block: Block) -> Floats:
        assert block.times is not None
        # A count's stamp may be a little out; its middle is still in the right bin.
        half = 0.5 / self._summed if self._summed else 1e-9
        return np.floor((block.times - self._start) * self._rate + half)

    def _binned(self, block: Block) -> Block:
        bins, firsts, sizes = np.unique(self._bins(block), return_index=True, return_counts=True)
        known = np.isfinite(block.samples)
        sums = np.add.reduceat(np.where(known, block.samples, 0.0), firsts)
        counts = np.add.reduceat(known.astype(np.int64), firsts)
        samples = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
        if self._summed:
            column = block.channels.index(ACTIVITY)
            samples[:, column] = np.where(counts[:, column] == self._summed, sums[:, column], np.nan)
        times = self._start + bins / self._rate
        text = {name: values[firsts + sizes // 2] for name, values in block.text.items()}
        return replace(block, samples=samples, t=float(times[0]), times=times, rate=self._rate, text=text)


def _rows(block: Block, chosen: np.ndarray) -> Block:
    assert block.times is not None
    text = {name: values[chosen] for name, values in block.text.items()}
    return replace(block, samples=block.samples[chosen], times=block.times[chosen], text=text)


def _after(earlier: Block | None, block: Block) -> Block:
    if earlier is None or earlier.times is None or block.times is None:
        return block
    blank = np.full(len(earlier), "", object)
    return replace(
        block,
        samples=np.vstack([earlier.samples, block.samples]),
        times=np.append(earlier.times, block.times),
        text={name: np.append(earlier.text.get(name, blank), values) for name, values in block.text.items()},
    )


def bins_for(first: Block, source: Source, notes: Notes) -> Bins | None:
    times = first.row_times()
    if not source.rate or times is None or not may_be_binned(source, first):
        return None
    width_s = 1 / source.rate
    if is_irregular(first):
        say(notes, f"its readings are irregular, so those in each {width_s:g} s were averaged.")
        return Bins(math.floor(times[0] / width_s) * width_s, source.rate, 0)
    each = (first.rate or 0) * width_s
    if not source.takes_counts or ACTIVITY not in first.channels or each < 1 + EPOCH_ROUNDING:
        return None
    values = first.samples[:, first.channels.index(ACTIVITY)]
    every = f"every {width_s / each:g} s"
    if np.any(values % 1 > 0):
        say(
            notes, f"its readings {every} are not whole counts, so those in each {width_s:g} s were averaged."
        )
        return Bins(float(times[0]), source.rate, 0)
    if abs(each / round(each) - 1) > EPOCH_ROUNDING:
        return None
    say(notes, f"its counts {every} were summed to {width_s:g} s. An epoch that lacks one is unobserved.")
    return Bins(float(times[0]), source.rate, round(each))


def binned(blocks: Iterable[Block], source: Source, notes: Notes) -> Iterator[Block]:
    streams: dict[str, tuple[tuple[int, float | None], Bins | None]] = {}
    for block in blocks:
        kind = series_of(block), block.rate
        known, bins = streams.get(block.tag, (None, None))
        if known != kind:
            yield from bins.flush() if bins else ()
            bins = bins_for(block, source, notes)
            streams[block.tag] = kind, bins
        yield from bins.push(block) if bins else (block,)
    for _, bins in streams.values():
        yield from bins.flush() if bins else ()
