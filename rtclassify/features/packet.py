"""What the caller hands in, and the counts of what became of it."""

import math

from rtclassify.native.compiler import inlined
from rtclassify.native.structs import IntVector, Lent, Matrix, Scratch, Stages, State, Struct, Vector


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
def transpose(packet: Packet, start: int, count: int, target: Matrix, at: int) -> None:
    """Copy rows of the packet to columns of the target."""
    rows = packet.samples[start : start + count]
    for channel in range(len(packet.columns)):
        column = packet.columns[channel]
        out = target[channel, at : at + count]
        if column < 0:
            for i in range(count):
                out[i] = math.nan
        else:
            for i in range(count):
                out[i] = finite_or_nan(rows[i, column])
