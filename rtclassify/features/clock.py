"""Places samples on an even grid at the input's own rate.

Every rule looks at one sample and its predecessor, so packet boundaries cannot matter. Sample values are
never interpolated by their stamps: a stamp only chooses a slot.
"""

import math

from rtclassify.features.leap import Leap, follow, leapt_over
from rtclassify.features.packet import Counts, Origin, Packet, Receiver, transpose
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.structs import Scratch, Stages, State, Struct, Vector
from rtclassify.native.vectors import fill

JITTER_S = 0.1
JITTER_SAMPLES = 2.5
SAME_STAMP = 0.01  # of a sampling period
OFF_ROUND_NUMBERS = 0.00314  # keeps thresholds away from stamps that rounding could tip either way


def tolerance_in_samples(rate: float, hop_s: float) -> float:
    """How far a stamp may stray from its slot: timing noise, never as much as half a hop."""
    wanted = max(JITTER_SAMPLES, JITTER_S * rate)
    return max(0.5, min(wanted, hop_s * rate / 2)) + OFF_ROUND_NUMBERS


class Clock(Struct):
    packet: Packet
    counts: Counts
    origin: Origin
    leap: Leap
    receiver: Receiver
    prepare: Stages
    """Holds and calibrates that many real samples, in place."""
    forget: Stages
    """Drops held readings."""
    end_series: Stages
    rate: float
    tolerance: float
    max_gap: float
    """In samples, as is the tolerance."""
    latest: State[Vector]
    running: State[int] = 0
    next_slot: State[int] = 0
    last_stamp: State[float] = -math.inf
    """In samples since the origin."""
    in_resend: State[int] = 0
    first_row: Scratch[int] = 0
    """The first accepted row of the packet that has not been passed on."""


@subroutine
def pass_on(clock: Clock, stop: int) -> None:
    out = clock.receiver.samples
    for start in range(clock.first_row, stop, out.shape[1]):
        count = min(out.shape[1], stop - start)
        transpose(clock.packet, start, count, out, 0)
        clock.prepare.run(count)
        for channel in range(len(out)):
            clock.latest[channel] = out[channel, count - 1]
        clock.receiver.feed.run(count)
    clock.first_row = stop


@subroutine
def repeat_latest(clock: Clock, slots: int) -> None:
    out = clock.receiver.samples
    for start in range(0, slots, out.shape[1]):
        count = min(out.shape[1], slots - start)
        for channel in range(len(out)):
            fill(out[channel, :count], clock.latest[channel])
        clock.receiver.feed.run(count)
    clock.next_slot += slots


@subroutine
def stop_run(clock: Clock) -> None:
    if clock.running:
        clock.running = 0
        clock.receiver.end.run()
        clock.end_series.run()


@subroutine
def start_run(clock: Clock, time: float) -> None:
    stop_run(clock)
    clock.running = 1
    clock.origin.time = time
    clock.next_slot = 0
    clock.last_stamp = 0.0
    clock.forget.run()
    clock.receiver.begin.run(0)


@inlined
def admit(clock: Clock, row: int, time: float) -> bool:
    """Make room for a sample in the next slot, or count it as dropped."""
    stamp = (time - clock.origin.time) * clock.rate
    step, ahead = stamp - clock.last_stamp, stamp - clock.next_slot
    if step > 0.5 and abs(ahead) <= clock.tolerance and clock.running:
        clock.last_stamp = stamp
        clock.in_resend = 0
        return True
    return admit_unusual(clock, row, time)


@subroutine
def admit_unusual(clock: Clock, row: int, time: float) -> bool:
    stamp = (time - clock.origin.time) * clock.rate
    step, ahead = stamp - clock.last_stamp, stamp - clock.next_slot
    pass_on(clock, row)
    afresh = leapt_over(clock.leap, time)
    if (step < 0.5 and not afresh) or not math.isfinite(time):
        # A stamp a little early is jitter, unless it falls exactly on one already seen or continues a resend.
        resent = clock.in_resend or abs(step - math.floor(step + 0.5)) < SAME_STAMP
        if resent or not (clock.running and 1 - step <= clock.tolerance):
            clock.in_resend = math.isfinite(time)
            clock.counts.late += 1
            return False
    clock.in_resend = 0
    follow(clock.leap, clock.origin.time + (clock.last_stamp + 0.5) / clock.rate, time)
    clock.last_stamp = stamp
    if afresh or not clock.running or ahead > clock.max_gap:
        clock.counts.gaps += clock.running
        start_run(clock, time)
    elif step - 1 > clock.tolerance and ahead > 0.5:
        clock.counts.gaps += 1
        fill(clock.latest, math.nan)
        clock.forget.run()
        repeat_latest(clock, int(ahead + 0.5 + OFF_ROUND_NUMBERS))
    elif ahead > clock.tolerance:
        slots = math.ceil(ahead - clock.tolerance)
        clock.counts.repeated += slots
        repeat_latest(clock, slots)
    elif ahead < -clock.tolerance:
        clock.counts.skipped += 1
        return False
    return True


def place_samples(clock: Clock) -> None:
    packet = clock.packet
    rows, stamped = len(packet.samples), len(packet.times) > 0
    clock.counts.samples += rows
    clock.first_row = 0
    t = packet.t
    if math.isnan(t):
        t = clock.origin.time + (clock.last_stamp + 1) / clock.rate if clock.last_stamp > -math.inf else 0.0
    for row in range(rows):
        if not admit(clock, row, packet.times[row] if stamped else t + row / clock.rate):
            clock.first_row = row + 1
        elif stamped:
            clock.next_slot += 1
        else:
            # The remaining rows are evenly spaced, so they fit as well as this one did.
            clock.next_slot += rows - row
            clock.last_stamp += rows - row - 1
            break
    pass_on(clock, rows)


def end_samples(clock: Clock) -> None:
    stop_run(clock)
