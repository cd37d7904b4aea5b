"""Finds dives in the depth channel. Each dive becomes a run of its own, so windows align with its start.

Samples below the threshold wait in a fixed buffer until the dive has lasted long enough to count.
"""

import math

import numpy as np

from rtclassify.features.order import select
from rtclassify.features.packet import Origin, Receiver
from rtclassify.features.spec import DiveSettings
from rtclassify.features.steps import MISSING, SURFACE, StepWriter, publish_blank
from rtclassify.native.compiler import inlined, subroutine
from rtclassify.native.lanes import copy
from rtclassify.native.structs import Matrix, Scratch, State, Struct, Vector, stage

BUCKETS = 30
LEAST_BUCKETS = 3
MAX_SURFACE_SHIFT_M = 2.0


class SurfaceLevel(Struct):
    """What the sensor reads at the surface, which drifts with temperature and weather.

    It is the median of the recent buckets' least depths, so one spike cannot move it. Buckets spent far from
    the present level do not count, so a long dive cannot either. Waves make the least depths a little too
    small, so the level moves only when it is out by more than `slack_m`.
    """

    bucket_samples: int
    slack_m: float
    minima: State[Vector]
    eligible: Scratch[Vector]
    level: State[float] = 0.0
    least: State[float] = math.inf
    samples: State[int] = 0
    buckets: State[int] = 0


@subroutine
def close_bucket(surface: SurfaceLevel) -> None:
    surface.minima[surface.buckets % BUCKETS] = surface.least
    surface.buckets += 1
    surface.samples = 0
    surface.least = math.inf
    count = 0
    for least in surface.minima:
        if abs(least - surface.level) <= MAX_SURFACE_SHIFT_M:
            surface.eligible[count] = least
            count += 1
    if count >= LEAST_BUCKETS:
        median = select(surface.eligible[:count], (count - 1) // 2)
        if abs(median - surface.level) > surface.slack_m:
            surface.level = median


@inlined
def below_surface(surface: SurfaceLevel, reading: float) -> float:
    depth = reading - surface.level
    if reading < surface.least:
        surface.least = reading
    surface.samples += 1
    if surface.samples == surface.bucket_samples:
        close_bucket(surface)
    return depth


class DiveGate(Struct):
    samples: Scratch[Matrix]
    receiver: Receiver
    writer: StepWriter
    origin: Origin
    surface: SurfaceLevel
    depth: int
    threshold_m: float
    hop: int
    rate: float
    candidate: State[Matrix]
    waiting: State[int] = 0
    diving: State[int] = 0
    position: State[int] = 0
    next_surface_step: State[int] = 0


def gated(
    receiver: Receiver,
    writer: StepWriter,
    origin: Origin,
    settings: DiveSettings,
    depth: int,
    hop: int,
    rate: float,
) -> Receiver:
    gate = DiveGate(
        samples=np.empty_like(receiver.samples),
        receiver=receiver,
        writer=writer,
        origin=origin,
        surface=SurfaceLevel(
            bucket_samples=math.ceil(settings.surface_window_s * rate / BUCKETS),
            slack_m=min(settings.threshold_m, MAX_SURFACE_SHIFT_M) / 2,
            minima=np.full(BUCKETS, np.nan),
            eligible=np.empty(BUCKETS),
        ),
        depth=depth,
        threshold_m=settings.threshold_m,
        hop=hop,
        rate=rate,
        candidate=np.zeros((len(receiver.samples), max(hop, round(settings.min_duration_s * rate)))),
    )
    return Receiver(
        samples=gate.samples,
        begin=stage(begin_dives, gate),
        feed=stage(find_dives, gate),
        end=stage(end_dives, gate),
    )


@subroutine
def forward(gate: DiveGate, source: Matrix, start: int, stop: int) -> None:
    out = gate.receiver.samples
    for first in range(start, stop, out.shape[1]):
        count = min(out.shape[1], stop - first)
        for channel in range(len(out)):
            copy(out[channel], 0, source[channel], first, count)
        gate.receiver.feed.run(count)


@subroutine
def surface_steps(gate: DiveGate, depth: float) -> None:
    """Publish the surface steps that start up to this sample; those within a dip too short to count too."""
    since = gate.position - gate.waiting
    while gate.next_surface_step <= gate.position:
        due = gate.next_surface_step
        seen = depth if due == gate.position else gate.candidate[gate.depth, due - since]
        publish_blank(
            gate.writer, gate.origin.time + due / gate.rate, MISSING if math.isnan(seen) else SURFACE
        )
        gate.next_surface_step += gate.hop
    gate.waiting = 0


def find_dives(gate: DiveGate, count: int) -> None:
    depths = gate.samples[gate.depth]
    unsent = 0
    for i in range(count):
        depth = depths[i] = below_surface(gate.surface, depths[i])
        if gate.diving and depth <= gate.threshold_m:
            forward(gate, gate.samples, unsent, i)
            gate.receiver.end.run()
            gate.diving = 0
            gate.next_surface_step = gate.position
        if not gate.diving:
            if depth > gate.threshold_m or (gate.waiting and math.isnan(depth)):
                for channel in range(len(gate.samples)):
                    gate.candidate[channel, gate.waiting] = gate.samples[channel, i]
                gate.waiting += 1
                if gate.waiting == gate.candidate.shape[1]:
                    gate.receiver.begin.run(gate.position + 1 - gate.waiting)
                    forward(gate, gate.candidate, 0, gate.waiting)
                    gate.diving = 1
                    gate.waiting = 0
                    unsent = i + 1
            elif gate.waiting or gate.next_surface_step <= gate.position:
                surface_steps(gate, depth)
        gate.position += 1
    if gate.diving:
        forward(gate, gate.samples, unsent, count)


def begin_dives(gate: DiveGate) -> None:
    gate.position = 0
    gate.next_surface_step = 0


def end_dives(gate: DiveGate) -> None:
    if gate.diving:
        gate.receiver.end.run()
    gate.diving = 0
    gate.waiting = 0
