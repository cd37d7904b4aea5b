"""Assembles the first half of a pipeline, from a packet to the table of steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtclassify import blocks
from rtclassify.blocks import Floats
from rtclassify.features import ring, steps
from rtclassify.features.bursts import BurstClock, end_bursts, place_bursts
from rtclassify.features.clock import Clock, end_samples, place_samples, tolerance_in_samples
from rtclassify.features.conditioning import Corrections, Hold, calibrate, forget, hold
from rtclassify.features.dives import gated
from rtclassify.features.framer import Drain, Framer, begin_frames, drain, frame
from rtclassify.features.leap import LEAST_LEAP_S, Leap, allow_any_time
from rtclassify.features.packet import Counts, Origin, Packet, Receiver
from rtclassify.features.plan import Plan
from rtclassify.features.ready_made import RowClock, place_rows
from rtclassify.features.resampler import half_width, resampled
from rtclassify.features.signals import RAW
from rtclassify.features.source import TILE_SAMPLES, Source
from rtclassify.features.spec import Feature
from rtclassify.features.statistics import TRANSFORMS, Transformed
from rtclassify.features.steps import Steps, StepWriter
from rtclassify.features.windows import Site
from rtclassify.native.structs import Stages, in_order, stage

NEVER_HELD = (*blocks.ACCELERATION, blocks.ACTIVITY)


@dataclass(frozen=True)
class Front:
    packet: Packet
    counts: Counts
    push: Stages
    end: Stages
    corrections: Corrections | None = None
    steps_per_row: float = 1.0
    """At most this many steps come of each evenly spaced row, beyond `held_steps`."""
    stretch: float = 1.0
    """And this many times more of a row with a stamp of its own."""
    held_steps: int = 0


def build_front(source: Source, table: Floats, consume: Stages, finish: Stages) -> Front:
    """The packet's `columns` list the source's sensor channels, then its covariates."""
    series = Steps(
        table=table,
        feature_count=len(source.sampling.features),
        needs_depth=source.dives is not None,
        max_missing=source.sampling.max_missing_steps,
        consume=consume,
        finish=finish,
    )
    writer = StepWriter(
        table=table, publish=stage(steps.publish, series), end_series=stage(steps.end_series, series)
    )
    packet = Packet(samples=np.empty((0, 0)), columns=np.empty(0, np.int64), times=np.empty(0))
    leap = Leap(least_s=max(LEAST_LEAP_S, (series.max_missing + 2) * source.sampling.step_s))
    if source.rate is None:
        front = rows_front(source, packet, writer, leap)
    else:
        front = samples_front(source, source.rate, packet, writer, leap)
    return replace(front, end=front.end + stage(allow_any_time, leap))


def rows_front(source: Source, packet: Packet, writer: StepWriter, leap: Leap) -> Front:
    features = steps.FEATURES + np.arange(len(source.sampling.features) + len(source.covariates))
    # A dive's windows align with its start, so around it rows are anything under two steps apart.
    clock = RowClock(
        packet=packet,
        counts=Counts(),
        leap=leap,
        writer=writer,
        targets=np.insert(features, len(source.sampling.features), steps.DEPTH) if source.dives else features,
        step_s=source.sampling.step_s,
        max_missing=source.sampling.max_missing_steps,
        least_step=1e-6 if source.dives else 0.25,
        rounding=1e-6 if source.dives else 0.5,
        surface_m=source.dives.threshold_m if source.dives else math.nan,
    )
    return Front(packet, clock.counts, stage(place_rows, clock), writer.end_series)


def samples_front(source: Source, rate: float, packet: Packet, writer: StepWriter, leap: Leap) -> Front:
    sampling, origin, counts = source.sampling, Origin(), Counts()
    sensors, input_rate = source.sensor_channels(), source.input_rate or rate
    channels = (*sensors, *source.covariates)
    columns = source.computed()
    plan = Plan(sampling, list(columns.values()), rate)
    if source.odba and blocks.ACCELERATION[0] in sensors:
        with_odba = columns | {steps.ODBA: Feature(name="odba", statistic="mean", of="odba")}
        columns, plan = with_odba, Plan(sampling, list(with_odba.values()), rate)
    receiver = framed(plan, list(columns), channels, rate, origin, writer)
    held = plan.lookahead + 2 * plan.hop
    if source.dives:
        receiver = gated(receiver, writer, origin, source.dives, channels.index(blocks.DEPTH), plan.hop, rate)
        held += round(source.dives.min_duration_s * rate)
    if input_rate != rate:
        receiver = resampled(receiver, input_rate / rate, [name in source.covariates for name in channels])
        held += math.ceil(half_width(input_rate / rate) * rate / input_rate)

    corrections = corrections_for(receiver.samples, sensors)
    prepare, forget_held = stage(calibrate, corrections), Stages()
    if slow := [k for k, name in enumerate(channels) if name not in NEVER_HELD]:
        holder = Hold(
            samples=receiver.samples,
            channels=np.array(slow),
            limit=int(sampling.signals.hold_s * input_rate),
            held=np.full(len(slow), np.nan),
            age=np.zeros(len(slow), np.int64),
        )
        prepare, forget_held = stage(hold, holder) + prepare, stage(forget, holder)

    tolerance = tolerance_in_samples(input_rate, sampling.hop_s)
    if sampling.burst_interval_s:
        bursts = BurstClock(
            packet=packet,
            counts=counts,
            origin=origin,
            leap=leap,
            receiver=receiver,
            writer=writer,
            prepare=prepare,
            forget=forget_held,
            rate=input_rate,
            tolerance=tolerance,
            burst_samples=math.ceil(sampling.hop_s * input_rate - 1e-6),
            interval_s=sampling.burst_interval_s,
            max_missing=sampling.max_missing_steps,
        )
        push, end = stage(place_bursts, bursts), stage(end_bursts, bursts)
    else:
        clock = Clock(
            packet=packet,
            counts=counts,
            origin=origin,
            leap=leap,
            receiver=receiver,
            prepare=prepare,
            forget=forget_held,
            end_series=writer.end_series,
            rate=input_rate,
            tolerance=tolerance,
            max_gap=sampling.max_missing_steps * sampling.hop_s * input_rate + tolerance,
            latest=np.zeros(len(channels)),
        )
        push, end = stage(place_samples, clock), stage(end_samples, clock)
    # Each dive is followed by a surface step, however brief the surfacing.
    per_row = (2 if source.dives else 1) / (sampling.hop_s * input_rate)
    return Front(packet, counts, push, end, corrections, per_row, tolerance + 2, 2 * (held // plan.hop + 2))


def corrections_for(samples: Floats, sensors: Sequence[str]) -> Corrections:
    def position(name: str) -> int:
        return sensors.index(name) if name in sensors else -1

    triples = (blocks.ACCELERATION, blocks.MAGNETOMETER, blocks.GYRO)
    return Corrections(
        samples=samples,
        sensors=np.array([[position(name) for name in triple] for triple in triples]),
        depth=position(blocks.DEPTH),
        maps=np.zeros((3, 3, 4)),
    )


def framed(
    plan: Plan, columns: list[int], channels: Sequence[str], rate: float, origin: Origin, writer: StepWriter
) -> Receiver:
    tile, start = writer.table.shape[1] * plan.hop, max(plan.past.values())
    raw = np.empty((len(channels), start + tile))
    lines = {
        name: np.empty(start + tile)
        if name in plan.definitions
        else raw[channels.index(name.removeprefix(RAW))]
        for name in plan.delay
    }
    signals = in_order(
        signal.build(
            [lines[s][start - plan.input_reach(name, s) :] for s in signal.inputs], lines[name][start:]
        )
        for name in plan.delay
        if (signal := plan.definitions.get(name))
    )
    rings = [
        ring.Ring(past=np.full(past, np.nan), line=lines[name][start - past :])
        for name, past in plan.past.items()
        if past
    ]
    features, clear = Stages(), in_order(stage(ring.clear, each) for each in rings)
    for column, window in zip(columns, plan.windows, strict=True):
        inputs = [lines[name][start - plan.window_reach(window, name) :] for name in window.signals]
        out = writer.table[column]
        built = window.statistic.build(Site(window.feature, inputs, out, window.width, plan.hop, rate))
        features, clear = features + built.compute, clear + built.clear
        if window.feature.transform:
            features += stage(TRANSFORMS[window.feature.transform], Transformed(values=out))
    framer = Framer(
        samples=np.empty((len(channels), min(tile, TILE_SAMPLES))),
        origin=origin,
        writer=writer,
        rate=rate,
        hop=plan.hop,
        lookahead=plan.lookahead,
        lines=raw,
        line_start=start,
        unused_columns=np.array([c for c in (steps.DEPTH, steps.ODBA) if c not in columns], np.int64),
        unroll=in_order(stage(ring.unroll, each) for each in rings),
        signals=signals,
        features=features,
        remember=in_order(stage(ring.remember, each) for each in rings),
        clear=clear,
        partial_hop=np.zeros((len(channels), plan.hop)),
    )
    feed = stage(frame, framer)
    end = stage(drain, Drain(samples=framer.samples, feed=feed, lookahead=plan.lookahead))
    return Receiver(samples=framer.samples, begin=stage(begin_frames, framer), feed=feed, end=end)
