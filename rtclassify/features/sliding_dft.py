"""Power in chosen bins of a sliding window's DFT, summed over up to three signals.

Each hop is transformed once, with phases counted from the start of the run, so a window's DFT is the plain
sum of its hops' partial sums, up to a rotation that its power does not see. That sum is kept in two stacks:
a running total of the newer hops, and suffix totals of the older ones. Work per sample therefore does not
depend on window / hop, and since nothing is ever subtracted, nothing drifts, and a NaN or a spike is gone
once the window has passed it.
"""

import math
from typing import Any

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.errors import InputError
from rtclassify.features.spec import Feature
from rtclassify.features.windows import Built, Site
from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import (
    LANES,
    across,
    backwards,
    load,
    load_splat,
    multiply_add,
    padded,
    splat,
    store,
)
from rtclassify.native.structs import Cube, Matrix, Scratch, State, Struct, Vector, stage
from rtclassify.native.vectors import fill

GROUP = 2 * LANES  # the cosines of four bins, then their sines
MAX_TABLE = 2_000_000  # samples in a window x bins


class SlidingDft(Struct):
    x: Scratch[Vector]
    y: Scratch[Vector]
    z: Scratch[Vector]
    signal_count: int
    out: Scratch[Vector]
    width: int
    hop: int
    turns: Cube
    """Groups of bins x phase in half samples (a window and a hop long, so that none wraps) x GROUP."""
    waves: Cube
    """The first hop's worth of those, scaled by each bin's weight."""
    folded: Scratch[Matrix]
    """For each signal, the sums of its pairs of samples, then their differences."""
    newest: Scratch[Vector]
    """A spectrum is signals x groups x GROUP, flat."""
    remainder: Scratch[Vector]
    newer_total: State[Vector]
    hop_sums: State[Matrix]
    """Up to `slot`, the newer hops; after it, totals from each older hop to the last of them."""
    slot: State[int] = 0
    phase: State[int] = 0


def bins_of(feature: Feature, width: int, rate: float) -> Ints:
    """The bins with low_hz < frequency <= high_hz, up to the Nyquist frequency."""
    highest = width // 2 if feature.high_hz is None else int(feature.high_hz * width / rate + 1e-9)
    bins = np.arange(int(feature.low_hz * width / rate + 1e-9) + 1, min(highest, width // 2) + 1)
    if not len(bins):
        raise InputError(
            f"Feature '{feature.name}': a window of {width} samples at {rate:g} Hz resolves no frequency "
            "between low_hz and high_hz. Widen the band or the window."
        )
    if len(bins) * width > MAX_TABLE:
        raise InputError(
            f"Feature '{feature.name}': {len(bins)} frequencies in a window of {width} samples is beyond "
            f"the limit of {MAX_TABLE:,} for their product. Shorten the window or lower high_hz."
        )
    return bins


def span(width: int, hop: int) -> int:
    """The samples read at each step: only the newest hop, unless the window holds part of an old one."""
    return width if width % hop else hop


def wiggliness(site: Site) -> Built:
    """Sidrow et al., eq. 7: the sum of |DFT|^2 over the bins and the signals."""
    bins = bins_of(site.feature, site.width, site.rate)
    return weighted_power(site, bins, np.ones(len(bins)))


def band_power(site: Site) -> Built:
    """The part of the signals' variance that lies in the band."""
    bins = bins_of(site.feature, site.width, site.rate)
    return weighted_power(site, bins, np.where(2 * bins == site.width, 1, 2) / site.width**2)


def weighted_power(site: Site, bins: Ints, weights: Floats) -> Built:
    spare = (0, padded(len(bins)) - len(bins))
    half_samples, period = np.arange(2 * (site.width + site.hop)), 2 * site.width
    angles = 2 * np.pi * (np.pad(bins, spare).reshape(-1, 1, LANES) * half_samples[:, None] % period) / period
    turns = np.concatenate([np.cos(angles), np.sin(angles)], axis=2)
    waves = turns[:, : site.hop] * np.tile(np.sqrt(np.pad(weights, spare)).reshape(-1, 1, LANES), 2)
    waves[:, 0] /= 2  # a middle sample is paired with itself
    size, hops = len(site.inputs) * len(waves) * GROUP, site.width // site.hop
    x, y, z = (*site.inputs, site.inputs[0], site.inputs[0])[:3]
    dft = SlidingDft(
        x=x,
        y=y,
        z=z,
        signal_count=len(site.inputs),
        out=site.out,
        width=site.width,
        hop=site.hop,
        turns=turns,
        waves=waves,
        folded=np.empty((6, padded(site.hop))),
        newest=np.empty(size),
        remainder=np.empty(size),
        newer_total=np.zeros(size),
        hop_sums=np.zeros((hops, size)),
    )
    return Built(stage(slide, dft), stage(clear_sums, dft))


@inlined
def fold(signal: Vector, start: int, count: int, folded: Matrix, row: int) -> None:
    """Samples are paired about their middle, which halves the work."""
    sums, differences = row * folded.shape[1], (row + 1) * folded.shape[1]
    if count < LANES:
        for pair in range(count):
            before, after = signal[start + pair], signal[start + count - 1 - pair]
            folded[row, pair], folded[row + 1, pair] = after + before, after - before
        return
    for pair in range(0, (count + 1) // 2, LANES):
        early, late = load(signal, start + pair), backwards(load(signal, start + count - LANES - pair))
        store(folded, sums + pair, late + early)
        store(folded, differences + pair, late - early)


@inlined
def add_pair(
    folded: Matrix, row: int, pair: int, wave: tuple[Any, Any], sums: tuple[Any, Any]
) -> tuple[Any, Any]:
    at = row * folded.shape[1] + pair
    both, apart = load_splat(folded, at), load_splat(folded, at + folded.shape[1])
    return multiply_add(both, wave[0], sums[0]), multiply_add(apart, wave[1], sums[1])


@inlined
def store_turned(spectrum: Vector, at: int, sums: tuple[Any, Any], turn: tuple[Any, Any]) -> None:
    store(spectrum, at, sums[0] * turn[0] - sums[1] * turn[1])
    store(spectrum, at + LANES, multiply_add(sums[0], turn[1], sums[1] * turn[0]))


@inlined
def transform(dft: SlidingDft, start: int, count: int, phase: int, spectrum: Vector) -> None:
    """Of `count` samples, turned to their phase. Several signals go together, to share each wave's load."""
    waves, folded, several = dft.waves, dft.folded, dft.signal_count > 1
    fold(dft.x, start, count, folded, 0)
    if several:
        fold(dft.y, start, count, folded, 2)
        fold(dft.z, start, count, folded, 4)
    groups, zero = len(waves), splat(0.0)
    for group in range(groups):
        last = (group * waves.shape[1] + count - 1) * GROUP
        x_sums = y_sums = z_sums = (zero, zero)
        for pair in range((count + 1) // 2):
            wave = (load(waves, last - 2 * pair * GROUP), load(waves, last - 2 * pair * GROUP + LANES))
            x_sums = add_pair(folded, 0, pair, wave, x_sums)
            if several:
                y_sums = add_pair(folded, 2, pair, wave, y_sums)
                z_sums = add_pair(folded, 4, pair, wave, z_sums)
        at = (group * dft.turns.shape[1] + 2 * phase + count - 1) * GROUP
        turn = (load(dft.turns, at), load(dft.turns, at + LANES))
        store_turned(spectrum, group * GROUP, x_sums, turn)
        if several:
            store_turned(spectrum, (group + groups) * GROUP, y_sums, turn)
        if dft.signal_count > 2:
            store_turned(spectrum, (group + 2 * groups) * GROUP, z_sums, turn)


def slide(dft: SlidingDft, rows: int) -> None:
    sums, newer_total, newest = dft.hop_sums, dft.newer_total, dft.newest
    hops, size = sums.shape
    hop, width, slot, phase = dft.hop, dft.width, dft.slot, dft.phase
    extra = width - hops * hop
    for row in range(rows):
        if extra:
            oldest_phase = phase + hop - width if phase + hop >= width else phase + hop
            transform(dft, row * hop, extra, oldest_phase, dft.remainder)
        transform(dft, row * hop + (width - hop if extra else 0), hop, phase, newest)
        power = splat(0.0)
        for k in range(0, size, LANES):
            spectrum = load(newest, k)
            store(sums, slot * size + k, spectrum)
            if slot:
                spectrum = spectrum + load(newer_total, k)
            store(newer_total, k, spectrum)
            if slot < hops - 1:
                spectrum = spectrum + load(sums, (slot + 1) * size + k)
            if extra:
                spectrum = spectrum + load(dft.remainder, k)
            power = multiply_add(spectrum, spectrum, power)
        dft.out[row] = across(power)
        phase = phase + hop - width if phase + hop >= width else phase + hop
        slot += 1
        if slot == hops:
            slot = 0
            for k in range((hops - 1) * size - LANES, size - 1, -LANES):
                store(sums, k, load(sums, k) + load(sums, k + size))
    dft.slot, dft.phase = slot, phase


def clear_sums(dft: SlidingDft) -> None:
    for slot in range(len(dft.hop_sums)):
        fill(dft.hop_sums[slot], math.nan)
    dft.slot = 0
    dft.phase = 0
