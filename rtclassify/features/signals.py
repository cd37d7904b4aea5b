"""The signals that features can be computed from, and what each is made of."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import ACCELERATION, DEPTH, GYRO, MAGNETOMETER, Floats
from rtclassify.features import kinematics
from rtclassify.features.kinematics import Compass, Formula
from rtclassify.features.running import Running, running_mean, running_median
from rtclassify.features.spec import SignalSettings
from rtclassify.native.structs import Stages, stage

RAW = "raw:"  # in front of a channel's name: the channel as it came, before any smoothing


class Signal(NamedTuple):
    inputs: tuple[str, ...]
    build: Callable[[Sequence[Floats], Floats], Stages]
    """Takes the inputs, each starting `before` samples early, and the output."""
    before: int = 0
    after: int = 0


def define_signals(settings: SignalSettings, rate: float, hop: int) -> dict[str, Signal]:
    """Every derived signal by name. Any other name is a channel of the stream."""

    def as_formula(inputs: Sequence[Floats], out: Floats) -> Formula:
        x, y, z = (*inputs, inputs[0], inputs[0])[:3]
        return Formula(x=x, y=y, z=z, out=out, rate=rate)

    def formula(kernel: Callable[[Formula, int], None], *names: str, before: int = 0) -> Signal:
        return Signal(names, lambda inputs, out: stage(kernel, as_formula(inputs, out)), before)

    def running(kernel: Callable[[Running, int], None], name: str, seconds: float) -> Signal:
        half = int(seconds * rate / 2 + 1e-9)
        width = 2 * half + 1

        def build(inputs: Sequence[Floats], out: Floats) -> Stages:
            return stage(
                kernel,
                Running(values=inputs[0], out=out, work=np.empty(max(width, len(out))), width=width, hop=hop),
            )

        return Signal((name,), build, half, half)

    def compass(kernel: Callable[[Compass, int], None]) -> Signal:
        def build(inputs: Sequence[Floats], out: Floats) -> Stages:
            return stage(kernel, Compass(up=as_formula(inputs[:3], out), field=as_formula(inputs[3:], out)))

        return Signal((*static, *MAGNETOMETER), build)

    static, dynamic, jerk = ([f"{kind}_{axis}" for axis in "xyz"] for kind in ("static", "dynamic", "jerk"))
    signals = {
        "odba": formula(kinematics.absolute_sum, *dynamic),
        "vedba": formula(kinematics.length, *dynamic),
        "magnitude": formula(kinematics.length, *ACCELERATION),
        "msa": formula(kinematics.distance_from_one, "magnitude"),
        "jerk": formula(kinematics.length, *jerk),
        "pitch": formula(kinematics.elevation, *static),
        "roll": formula(kinematics.angle, "static_z", "static_y"),
        "northward": compass(kinematics.northward),
        "eastward": compass(kinematics.eastward),
        "heading": formula(kinematics.angle, "northward", "eastward"),
        "angular_speed": formula(kinematics.length, *GYRO),
        "depth_rate": formula(kinematics.rate_of_change, DEPTH, before=1),
    }
    for axis, channel in enumerate(ACCELERATION):
        signals[static[axis]] = running(running_mean, channel, settings.static_s)
        signals[dynamic[axis]] = formula(kinematics.difference, channel, static[axis])
        signals[jerk[axis]] = formula(kinematics.rate_of_change, channel, before=1)
    if settings.smooth_s * rate >= 2:
        signals |= {c: running(running_mean, RAW + c, settings.smooth_s) for c in (*ACCELERATION, DEPTH)}
    if settings.despike_s * rate >= 2:
        signals |= {c: running(running_median, RAW + c, settings.despike_s) for c in MAGNETOMETER}
    return signals
