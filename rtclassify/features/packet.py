"""What the caller hands in, and the counts of what became of it."""

import math

from rtclassify.native.compiler import inlined
from rtclassify.native.lanes import LANES, load_spaced, store
from rtclassify.native.structs import IntVector, Lent, Matrix, Scratch, Stages, State, Struct, Vector
from rtclassify.native.vectors import fill


class Packet(Struct):
    samples: Lent[Matrix]
    columns: Lent[IntVector]
    """For each channel that the model reads, its column in `samples`, or -1."""
    times: Lent[Vector]
    """One a row, or empty."""
    t: Scratch[float] = math.nan
    """Without `times`: the time of the first row, or NaN to follow on."""


class Counts(Struct):
    samples: State[int] = 0
    late: State[int] = 0
    """Dropped as duplicates, as out of order or for want of a time."""
    skipped: State[int] = 0
    """Dropped because the tag samples faster than it says."""
    repeated: State[int] = 0
    """Used twice because the tag samples slower than it says."""
    gaps: State[int] = 0


class Receiver(Struct):
    """The next stop for evenly spaced samples, which come in unbroken runs."""

    samples: Scratch[Matrix]
    """Channels x samples; the sender writes here."""
    begin: Stages
    """Opens a run this many samples after the origin."""
    feed: Stages
    """Takes this many samples."""
    end: Stages


class Origin(Struct):
    time: State[float] = 0.0


@inlined
def finite_or_nan(value: float) -> float:
    return value + (value - value)


@inlined
def copy_column(packet: Packet, start: int, column: int, out: Vector) -> None:
    """From the row `start` on, for as long as `out` is. A column of -1 is blank."""
    samples, width, whole = packet.samples, packet.samples.shape[1], len(out) - len(out) % LANES
    if column < 0:
        fill(out, math.nan)
        return
    for i in range(0, whole, LANES):
        values = load_spaced(samples, (start + i) * width + column, width)
        store(out, i, values + (values - values))
    for i in range(whole, len(out)):
        out[i] = finite_or_nan(samples[start + i, column])


@inlined
def transpose(packet: Packet, start: int, count: int, target: Matrix, at: int) -> None:
    """Copy rows of the packet to columns of the target."""
    for channel in range(len(packet.columns)):
        copy_column(packet, start, packet.columns[channel], target[channel, at : at + count])
