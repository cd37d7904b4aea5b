"""The one compiled call through which Python runs a pipeline."""

from collections.abc import Callable

import numba

from rtclassify.blocks import Floats, Ints
from rtclassify.features.packet import Packet
from rtclassify.inference.decider import Output
from rtclassify.native.compiler import compiled_entry
from rtclassify.native.lowering import numba_type, opener
from rtclassify.native.structs import Matrix, Scratch, Stages, Struct
from rtclassify.pipeline.resolve import Resolver


class Entry(Struct):
    packet: Packet
    resolver: Resolver
    output: Output
    action: Stages


open_entry = opener(Entry)


def enter(
    table: int, state: int, scratch: int, samples: Floats, wiring: Ints, times: Floats, t: float, out: Floats
) -> int:
    """`wiring` is the packet's columns, then the resolver's series. Returns how much of `out` was needed."""
    entry = open_entry(table, state, scratch)
    split = len(wiring) - len(entry.resolver.fallback)
    entry.packet.samples, entry.packet.times, entry.packet.t = samples, times, t
    entry.packet.columns, entry.resolver.series = wiring[:split], wiring[split:]
    entry.output.rows, entry.output.used = out, 0
    entry.action.run()
    return int(entry.output.used)


def compiled_enter() -> Callable[..., int]:
    vector, word = numba_type(float, 1), numba.int64
    return compiled_entry(
        enter, word, word, word, numba_type(float, 2), numba_type(int, 1), vector, numba.float64, vector
    )


class Copier(Struct):
    table: Scratch[Matrix]
    output: Output


def copy_steps(c: Copier, start: int, stop: int) -> None:
    """Takes the place of a back half, when the steps themselves are wanted."""
    out, width = c.output.rows, len(c.table)
    for row in range(start, stop):
        at = c.output.used
        c.output.used += width
        for column in range(width if c.output.used <= len(out) else 0):
            out[at + column] = c.table[column, row]
