"""Axivity CWA: a 1024-byte header, then checksummed blocks of 512 bytes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import ACCELERATION, GYRO, Floats
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.times.zones import LocalClock

BLOCK_BYTES = 512
HEADER_BLOCKS = 2
BLOCKS_PER_READ = 512
BLOCK = np.dtype(
    {
        "names": ["magic", "fraction", "time", "scales", "rate_code", "layout", "offset", "count", "data"],
        "formats": ["S2", "<u2", "<u4", "<u2", "u1", "u1", "<i2", "<u2", "(480,)u1"],
        "offsets": [0, 4, 14, 18, 24, 25, 26, 28, 30],
        "itemsize": BLOCK_BYTES,
    }
)
# By layout byte (axes, then packing): the samples that fit a block.
CAPACITY = {0x30: 120, 0x32: 80, 0x62: 40}

Blocks = NDArray[Any]


def is_cwa(head: bytes) -> bool:
    return head.startswith(b"MD\xfc\x03") or (head.startswith(b"MD") and head[1024:1026] == b"AX")


def read_cwa(source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> Iterator[Rows]:
    notes.facts |= {"Format": "Axivity CWA", "Time": f"the logger's clock ({options.timezone or 'UTC'})"}
    zone = LocalClock(options.timezone)
    layout, last_end, read, damaged = 0, np.nan, 0, 0
    for piece in source.pieces(BLOCKS_PER_READ * BLOCK_BYTES):
        count = len(piece) // BLOCK_BYTES
        blocks, numbers = np.frombuffer(piece, BLOCK, count), np.arange(read, read + count)
        words = np.frombuffer(piece, "<u2", count * BLOCK_BYTES // 2).reshape(count, BLOCK_BYTES // 2)
        read += count
        good = (blocks["magic"] == b"AX") & (words.sum(axis=1, dtype=np.uint16) == 0)
        good &= np.isin(blocks["layout"], [layout] if layout else list(CAPACITY))
        if not layout and good.any():
            layout = int(blocks["layout"][good][0])
            good &= blocks["layout"] == layout
        good &= blocks["count"] <= CAPACITY.get(layout, 0)
        unused = (words == words[:, :1]).all(axis=1)
        damaged += int(np.sum(~good & ~unused & (numbers >= HEADER_BLOCKS))) + (len(piece) % BLOCK_BYTES > 0)
        good &= blocks["count"] > 0
        if not good.any():
            continue
        blocks = blocks[good]
        rates = 3200 / 2.0 ** (15 - blocks["rate_code"] % 16)
        notes.stated_rate = notes.stated_rate or float(rates[0])
        starts = _start_times(blocks, rates)
        ends = starts + blocks["count"] / rates
        # The real rate misses the nominal one, so a block's samples fill the time since the last one ended.
        previous = np.append(last_end, ends[:-1])
        starts = np.where(np.abs(starts - previous) < (ends - starts) / 2, previous, starts)
        last_end = ends[-1]
        slots = np.arange(CAPACITY[layout])
        filled = slots < blocks["count"][:, None]
        stamps = starts[:, None] + slots * ((ends - starts) / blocks["count"])[:, None]
        channels = (*ACCELERATION, *GYRO) if layout >> 4 == 6 else ACCELERATION
        lines = np.repeat(numbers[good], blocks["count"])
        yield Rows(tag, channels, _samples(blocks, layout)[filled], zone.to_utc(stamps[filled]), lines)
    if damaged:
        notes.warn("damage", f"{damaged:,} of its {read:,} blocks are damaged, and were left as gaps.")


def _start_times(blocks: Blocks, rates: Floats) -> Floats:
    packed = blocks["time"].astype(np.int64)
    months = (30 + (packed >> 26)) * 12 + (packed >> 22 & 15) - 1
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + (packed >> 17 & 31) - 1
    seconds = days * 86_400 + (packed >> 12 & 31) * 3600 + (packed >> 6 & 63) * 60 + (packed & 63)
    fraction = np.where(blocks["fraction"] & 0x8000, (blocks["fraction"] & 0x7FFF) / 32_768, 0.0)
    # `offset` is the sample on the whole second; the fraction is exact for the sample that many steps later.
    # The logger counts those steps at a whole number of hertz: 12 for 12.5.
    starts: Floats = seconds + fraction - (blocks["offset"] + np.floor(fraction * np.floor(rates))) / rates
    return starts


def _samples(blocks: Blocks, layout: int) -> Floats:
    """Blocks x slots x channels."""
    data = np.ascontiguousarray(blocks["data"])
    if layout & 15 == 0:
        packed = data.view("<u4").astype(np.int64)[..., None]
        fields = packed >> np.array([0, 10, 20]) & 0x3FF
        return np.asarray((((fields ^ 0x200) - 0x200) << (packed >> 30)) / 256)
    values = data.view("<i2").reshape(len(blocks), CAPACITY[layout], -1)
    scales = blocks["scales"][:, None, None].astype(np.int64)
    acceleration: Floats = values[..., -3:] / 2.0 ** (8 + (scales >> 13))
    if layout >> 4 == 3:
        return acceleration
    range_code = scales >> 10 & 7
    gyro_range = np.where(range_code, 8000 / 2.0**range_code, 2000)
    return np.concatenate([acceleration, values[..., :3] * gyro_range / 32_768], axis=2)
