"""The clock for tags that sample in bursts: the start of each burst is a run of its own, and one step."""

import math

from rtclassify.features.leap import Leap, follow, leapt_over
from rtclassify.features.packet import Counts, Origin, Packet, Receiver, transpose
from rtclassify.features.steps import StepWriter, bridge
from rtclassify.native.compiler import subroutine
from rtclassify.native.structs import Scratch, Stages, State, Struct


class BurstClock(Struct):
    packet: Packet
    counts: Counts
    origin: Origin
    leap: Leap
    receiver: Receiver
    writer: StepWriter
    prepare: Stages
    forget: Stages
    rate: float
    tolerance: float
    burst_samples: int
    interval_s: float
    max_missing: int
    taken: State[int] = 0
    """Samples of the open burst; 0 between bursts."""
    last_time: State[float] = -math.inf
    last_step_time: State[float] = -math.inf
    unsent: Scratch[int] = 0


@subroutine
def pass_on(clock: BurstClock, stop: int) -> None:
    """The rows taken since the last call, which end at `stop`."""
    if clock.unsent:
        transpose(clock.packet, stop - clock.unsent, clock.unsent, clock.receiver.samples, 0)
        clock.prepare.run(clock.unsent)
        clock.receiver.feed.run(clock.unsent)
        clock.unsent = 0


@subroutine
def close_burst(clock: BurstClock) -> None:
    if clock.taken:
        if clock.taken == clock.burst_samples:
            clock.last_step_time = clock.origin.time
        clock.taken = 0
        clock.receiver.end.run()


@subroutine
def open_burst(clock: BurstClock, time: float) -> None:
    if clock.last_step_time > -math.inf:
        missing = int(min((time - clock.last_step_time) / clock.interval_s - 0.5, clock.max_missing + 1.0))
        clock.counts.gaps += missing > 0
        bridge(clock.writer, clock.last_step_time, missing, clock.interval_s, clock.max_missing)
        clock.last_step_time += missing * clock.interval_s
        if missing > clock.max_missing:
            clock.last_step_time = -math.inf
    clock.origin.time = time
    clock.forget.run()
    clock.receiver.begin.run(0)


def place_bursts(clock: BurstClock) -> None:
    packet = clock.packet
    clock.counts.samples += len(packet.samples)
    clock.unsent = 0
    for row in range(len(packet.samples)):
        fresh = clock.last_time == -math.inf
        if len(packet.times):
            time = packet.times[row]
        elif not math.isnan(packet.t):
            time = packet.t + row / clock.rate
        elif clock.taken:
            time = clock.last_time + 1 / clock.rate
        else:
            time = 0.0 if fresh else clock.origin.time + clock.interval_s
        if leapt_over(clock.leap, time):
            pass_on(clock, row)
            close_burst(clock)
            clock.writer.end_series.run()
            fresh, clock.last_time, clock.last_step_time = True, -math.inf, -math.inf
        step = (time - clock.last_time) * clock.rate
        if not (step > 0.01 and math.isfinite(time)):
            pass_on(clock, row)
            clock.counts.late += 1
            continue
        follow(clock.leap, clock.last_time + 0.5 / clock.rate, time)
        clock.last_time = time
        after_silence = step - 1 > clock.tolerance
        if after_silence:
            pass_on(clock, row)
            close_burst(clock)
        if not clock.taken:
            # A tag that never pauses is sampled once an interval.
            wait_s = clock.interval_s / 2 if after_silence else clock.interval_s - 0.5 / clock.rate
            if not fresh and time - clock.origin.time < wait_s:
                continue
            open_burst(clock, time)
        clock.taken += 1
        clock.unsent += 1
        if clock.taken == clock.burst_samples or clock.unsent == clock.receiver.samples.shape[1]:
            pass_on(clock, row + 1)
        if clock.taken == clock.burst_samples:
            close_burst(clock)
    pass_on(clock, len(packet.samples))


def end_bursts(clock: BurstClock) -> None:
    close_burst(clock)
    clock.writer.end_series.run()
