"""The way in for rows that already are features: one row, one step."""

import math

from rtclassify.features.leap import Leap, follow, leapt_over
from rtclassify.features.packet import Counts, Packet, copy_column
from rtclassify.features.steps import DEPTH, KIND, OBSERVED, ODBA, SURFACE, TIME, StepWriter, bridge
from rtclassify.native.compiler import subroutine
from rtclassify.native.structs import IntVector, State, Struct

ON_GRID = 1e-3  # of a step


class RowClock(Struct):
    packet: Packet
    counts: Counts
    leap: Leap
    writer: StepWriter
    targets: IntVector
    """The table's column for each channel."""
    step_s: float
    max_missing: int
    least_step: float
    """A row sooner than this many steps after the last is a duplicate."""
    rounding: float
    """Added before flooring the time since the last row to whole steps."""
    surface_m: float
    """A row no deeper than this is at the surface; NaN for a model without dives."""
    anchor: State[float] = math.nan
    steps: State[int] = 0
    """The last row's time is anchor + steps * step_s, so that packets' rounding cannot reach the output."""


@subroutine
def write_rows(clock: RowClock, start: int, count: int) -> None:
    """Complete and publish steps whose times are in the table."""
    table = clock.writer.table
    for i in range(count):
        table[KIND, i] = OBSERVED
        table[DEPTH, i] = math.nan
        table[ODBA, i] = math.nan
    for channel in range(len(clock.targets)):
        column, out = clock.packet.columns[channel], table[clock.targets[channel]]
        copy_column(clock.packet, start, column, out[:count])
    for i in range(count):
        if table[DEPTH, i] <= clock.surface_m:
            table[KIND, i] = SURFACE
            for column in clock.targets:
                table[column, i] = math.nan
    clock.writer.publish.run(0, count)


def place_rows(clock: RowClock) -> None:
    packet, times = clock.packet, clock.writer.table[TIME]
    rows = len(packet.samples)
    clock.counts.samples += rows
    waiting = 0
    for row in range(rows):
        last = clock.anchor + clock.steps * clock.step_s
        if len(packet.times):
            time = packet.times[row]
        elif math.isnan(packet.t):
            time = 0.0 if math.isnan(last) else last + clock.step_s
        else:
            time = packet.t + row * clock.step_s
        afresh = leapt_over(clock.leap, time)
        if abs(time - last - clock.step_s) < ON_GRID * clock.step_s and not afresh:
            clock.steps += 1
        else:
            write_rows(clock, row - waiting, waiting)
            waiting = 0
            elapsed = (time - last) / clock.step_s
            if afresh:
                clock.writer.end_series.run()
            elif elapsed < clock.least_step or not math.isfinite(time):
                clock.counts.late += 1
                continue
            elif elapsed + clock.rounding >= 2:
                clock.counts.gaps += 1
                missing = int(min(elapsed + clock.rounding - 1, clock.max_missing + 1.0))
                bridge(clock.writer, last, missing, clock.step_s, clock.max_missing)
            follow(clock.leap, last + clock.step_s / 2, time)
            clock.anchor = time
            clock.steps = 0
        times[waiting] = clock.anchor + clock.steps * clock.step_s
        waiting += 1
        if waiting == len(times):
            write_rows(clock, row + 1 - waiting, waiting)
            waiting = 0
    write_rows(clock, rows - waiting, waiting)
