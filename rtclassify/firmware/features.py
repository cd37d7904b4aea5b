"""Turns a model's features into a list of operations on one array of floats.

Samples are placed by how long ago they were taken: when a hop is complete, the newest is at -1. Channels and
running means have a line that keeps their past. Any other signal is worked out in scratch when it is needed.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtclassify import blocks
from rtclassify.errors import InputError
from rtclassify.features import sliding_dft
from rtclassify.features.calibration import Calibration
from rtclassify.features.clock import tolerance_in_samples
from rtclassify.features.front import NEVER_HELD
from rtclassify.features.plan import Plan, Window
from rtclassify.features.signals import RAW
from rtclassify.features.spec import Feature, Sampling
from rtclassify.features.statistics import LOG_FLOOR
from rtclassify.firmware.tables import Tables, Value
from rtclassify.model.model import Model

RUNNING = ("running_mean", "running_median")
COMPASS = ("northward", "eastward")
FORMULAS = (
    "difference",
    "rate_of_change",
    "absolute_sum",
    "length",
    "distance_from_one",
    "elevation",
    "angle",
)
POWERS = ("wiggliness", "band_power")
WORK_WINDOWS = {"quantile": 1, "iqr": 1, "circular_sd": 2}
STATISTICS = (
    *("mean", "sd", "skewness", "kurtosis", "correlation", "circular_sd", "change", "latest"),
    *("min", "max", "range", "quantile", "iqr", "fading_mean", *POWERS),
)
SENSORS = (blocks.ACCELERATION, blocks.MAGNETOMETER, blocks.GYRO)
LEAST_SLIDING_HOPS = 4
PAIRS_AT_ONCE = 4
MAX_SAMPLES = 2**30  # of a gap or a hold, so that sums of them stay within 32 bits


class Span(NamedTuple):
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


def plan_for(model: Model) -> Plan:
    """With the step's ODBA after the model's features. Ready-made features are hops of one sample."""
    if model.sample_rate is None:
        features = tuple(
            Feature(name=name, statistic="latest", of=RAW + name) for name in model.feature_names
        )
        return Plan(Sampling(hop_s=1, features=features), features, 1)
    odba = (
        [Feature(name="odba", statistic="mean", of="odba")]
        if blocks.ACCELERATION[0] in model.channels
        else []
    )
    return Plan(model, [*model.features, *odba], model.sample_rate)


def kernel_of(plan: Plan, name: str) -> str | None:
    """The name of the engine's function that makes a signal, or None for a channel."""
    if not (signal := plan.definitions.get(name)):
        return None
    (kernel, _), *more = signal.build([np.empty(1)] * len(signal.inputs), np.empty(1)).bound
    if more or kernel.__name__ not in (*RUNNING, *COMPASS, *FORMULAS):
        raise InputError(f"The signal '{name}' does not run on a tag. Fit again without the features of it.")
    return kernel.__name__


class Compiler:
    def __init__(self, model: Model, tables: Tables) -> None:
        self.model, self.tables, self.plan = model, tables, plan_for(model)
        self.rate, self.hop = model.sample_rate or 1.0, self.plan.hop
        self.kernels = {name: kernel_of(self.plan, name) for name in self.plan.delay}
        self.lines = {
            name: self.newest_hop(name) for name in (*map(RAW.__add__, model.channels), *self.running)
        }
        self.line_at: dict[str, int] = {}
        self.turns: dict[int, int] = {}
        self.used: set[str] = set()
        self.carried = self.scratch = 0

    @property
    def running(self) -> list[str]:
        return [name for name, kernel in self.kernels.items() if kernel in RUNNING]

    def line_of(self, name: str) -> str | None:
        if self.kernels[name] is None:
            return RAW + name.removeprefix(RAW)
        return name if self.kernels[name] in RUNNING else None

    def newest_hop(self, name: str) -> Span:
        delay = self.plan.delay.get(name, 0)
        return Span(-delay - self.hop, -delay)

    def input_span(self, name: str, span: Span) -> Span:
        signal = self.plan.definitions[name]
        return Span(span.start - signal.before, span.stop + signal.after)

    def bins(self, window: Window) -> blocks.Ints:
        return sliding_dft.bins_of(window.feature, window.width, self.rate)

    def parts(self, window: Window) -> int:
        """A DFT slides if that saves both work and memory."""
        hops, rest = divmod(window.width, self.hop)
        if window.feature.statistic not in POWERS or rest or hops < LEAST_SLIDING_HOPS:
            return 1
        return hops if 1 + 2 * len(self.bins(window)) <= self.hop else 1

    def span_of(self, window: Window) -> Span:
        stop = window.after - self.plan.lookahead
        is_fading = window.feature.statistic == "fading_mean"
        return Span(stop - (self.hop if is_fading else window.width // self.parts(window)), stop)

    def keep(self, name: str, span: Span) -> None:
        """Lengthens the lines that this stretch of a signal comes from."""
        if line := self.line_of(name):
            self.lines[line] = Span(min(span.start, self.lines[line].start), self.lines[line].stop)
        else:
            for source in self.plan.definitions[name].inputs:
                self.keep(source, self.input_span(name, span))

    def lay_out(self, start: int) -> None:
        for name in self.running:
            self.keep(self.plan.definitions[name].inputs[0], self.input_span(name, self.newest_hop(name)))
        for window in self.plan.windows:
            for name in window.signals:
                self.keep(name, self.span_of(window))
        self.tables.sizes["LINES"] = start
        for name, span in self.lines.items():
            self.line_at[name] = start - span.start
            start += span.size
        self.carried, self.scratch = start, start + sum(map(self.carried_floats, self.plan.windows))
        self.tables.sizes |= {"CARRIED": self.carried, "SCRATCH": self.scratch}

    def carried_floats(self, window: Window) -> int:
        if self.parts(window) == 1:
            return 2 if window.feature.statistic == "fading_mean" else 0
        return len(window.signals) * self.parts(window) * (1 + 2 * len(self.bins(window)))

    def emit(self, kind: str, note: str, top: int, **fields: Value) -> None:
        """`top` is the end of the scratch that it uses."""
        self.used.add(kind)
        self.tables.need_scratch(top - self.scratch)
        self.tables.add("operations", note, kind=f"OP_{kind.upper()}", **fields)

    def fetch(self, names: Sequence[str], span: Span, top: int) -> tuple[list[int], int]:
        """Where that stretch of each signal is, having computed those without a line from `top` on."""
        places = []
        for name in names:
            if line := self.line_of(name):
                places.append(self.line_at[line] + span.start)
            else:
                # The result may overwrite the first of its inputs, which was computed in the same place.
                inputs, end = self.fetch(self.plan.definitions[name].inputs, self.input_span(name, span), top)
                end = max(end, top + span.size)
                self.emit(str(self.kernels[name]), name, end, count=span.size, out=top, inputs=inputs)
                places.append(top)
                top += span.size
        return places, top

    def add_running(self, name: str) -> None:
        signal, span, kernel = self.plan.definitions[name], self.newest_hop(name), str(self.kernels[name])
        inputs, top = self.fetch(signal.inputs, self.input_span(name, span), self.scratch)
        width, out = signal.before + 1 + signal.after, self.line_at[name] + span.start
        end = top + (width if kernel == "running_median" else 0)
        self.emit(kernel, name, end, count=self.hop, extra=width, out=out, work=top, inputs=inputs)

    def turns_for(self, width: int) -> int:
        if width not in self.turns:
            sharing = [w for w in self.plan.windows if w.width == width and w.feature.statistic in POWERS]
            beyond = PAIRS_AT_ONCE * 2 * max(self.bins(window)[-1] for window in sharing)
            self.turns[width] = self.tables.count("turns")
            for turn in np.exp(1j * np.pi * np.arange(2 * width + beyond) / width).round(15).tolist():
                self.tables.add("turns", real=turn.real, imaginary=turn.imag)
        return self.turns[width]

    def add_band(self, window: Window) -> int:
        width, parts, bins = window.width, self.parts(window), self.bins(window)
        weight = 1.0 if window.feature.statistic == "wiggliness" else 2 / width**2
        is_halved = window.feature.statistic == "band_power" and 2 * bins[-1] == width
        sliding: dict[str, Value] = {}
        if parts > 1:
            steady = np.sin(np.pi * bins / parts) / np.sin(np.pi * bins / width)
            sliding = {"steady": self.tables.extend("parameters", steady.round(12)), "spectra": self.carried}
        return self.tables.add(
            "bands",
            window.feature.name,
            weight=weight,
            last_weight=weight / 2 if is_halved else weight,
            turns=self.turns_for(width),
            first_bin=int(bins[0]),
            bins=len(bins),
            signals=len(window.signals),
            parts=parts,
            **sliding,
        )

    def add_feature(self, column: int, window: Window, inputs: list[int], top: int) -> None:
        feature, count = window.feature, self.span_of(window).size
        kind = "power" if feature.statistic in POWERS else str(feature.statistic)
        fields: dict[str, Value] = {"count": count, "out": column, "inputs": inputs}
        work = count * WORK_WINDOWS.get(kind, 0)
        if work or kind == "power":
            fields["work"] = top
        if kind == "power":
            work = 2 * PAIRS_AT_ONCE * math.ceil(count // 2 / PAIRS_AT_ONCE)
            fields["extra"] = self.add_band(window)
        if kind == "quantile":
            fields["setting"] = float(feature.q)
        if kind == "fading_mean":
            fields |= {"setting": -math.expm1(-self.hop / window.width), "work": self.carried}
        self.carried += self.carried_floats(window)
        self.emit(kind, feature.name, top + work, **fields)
        if feature.transform:
            self.emit(feature.transform, "", self.scratch, setting=LOG_FLOOR, out=column, inputs=[column])

    def add_features(self) -> None:
        """Features of the same signals share one computing of them."""
        groups = defaultdict(list)
        for column, window in enumerate(self.plan.windows):
            groups[window.signals].append((column, window, self.span_of(window)))
        for signals, members in groups.items():
            whole = Span(min(span.start for *_, span in members), max(span.stop for *_, span in members))
            places, top = self.fetch(signals, whole, self.scratch)
            for column, window, span in members:
                self.add_feature(column, window, [place + span.start - whole.start for place in places], top)

    def add_channels(self, calibration: Calibration) -> None:
        channels, is_raw = self.model.channels, self.model.sample_rate is not None
        for index, name in enumerate(channels):
            first, row = index, [1.0, 0.0, 0.0, 0.0]
            for sensor, affine in zip(SENSORS, calibration.affine_maps(), strict=True):
                if is_raw and name in sensor:
                    first, row = channels.index(sensor[0]), (affine[sensor.index(name)] + 0.0).tolist()
            if is_raw and name == blocks.DEPTH:
                row[3] -= calibration.depth_offset
            newest, is_held = self.line_at[RAW + name] - self.hop, is_raw and name not in NEVER_HELD
            self.tables.add("channels", name, newest_hop=newest, first_axis=first, is_held=is_held)
            self.tables.add("calibration", name, weights=row[:3], offset=row[3])


def add_features(model: Model, calibration: Calibration, tables: Tables) -> set[str]:
    """Returns the kinds of operation that are used."""
    compiler, order = Compiler(model, tables), max(term.order for term in model.step_terms)
    compiler.lay_out((len(model.features) + 1) * (2 + order if order else 1))
    compiler.add_channels(calibration)
    for name in compiler.running:
        compiler.add_running(name)
    compiler.add_features()
    plan, is_raw = compiler.plan, model.sample_rate is not None
    jitter = int(tolerance_in_samples(compiler.rate, model.hop_s)) if is_raw else 0
    tables.sizes |= {
        "HOP": plan.hop,
        "BURSTS": bool(model.burst_interval_s) and is_raw,
        "LOOKAHEAD": plan.lookahead,
        "JITTER": jitter,
        "MAX_GAP": min(model.max_missing_steps * plan.hop + jitter, MAX_SAMPLES),
        "HOLD": min(int(model.signals.hold_s * compiler.rate), MAX_SAMPLES),
        "ORDER": order,
        "HAS_ODBA": len(plan.windows) > len(model.features),
        "MOST_INPUTS": 6 if compiler.used & set(COMPASS) else 3,
        "OPERATIONS": tables.count("operations"),
        "SLIDES": any(compiler.parts(window) > 1 for window in plan.windows),
        "BANDS": tables.count("bands"),
    }
    return compiler.used
