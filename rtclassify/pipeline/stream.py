"""One tag's state in a pipeline, and the way its samples get there."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtclassify.blocks import Block, Floats, Ints
from rtclassify.clocktime import MAX_TIME_S
from rtclassify.covariates.levels import encoded, with_tag_level
from rtclassify.covariates.series import CovariateSeries
from rtclassify.covariates.sources import CovariateValues
from rtclassify.covariates.spec import Covariate
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.spec import Sampling
from rtclassify.native.program import address_of, aligned_zeros
from rtclassify.native.structs import Struct
from rtclassify.pipeline.pipeline import NO_SAMPLES, NO_TIMES, Pipeline

COUNTS = ("samples", "late", "skipped", "repeated", "gaps")


class Stream:
    __slots__ = ("address", "channels", "covariates", "pipeline", "series", "state", "wiring")

    def __init__(
        self, pipeline: Pipeline, covariates: Sequence[Covariate], channels: tuple[str, ...]
    ) -> None:
        self.pipeline, self.covariates = pipeline, covariates
        self.state = aligned_zeros(len(pipeline.initial_state))
        self.state[:] = pipeline.initial_state
        self.address = address_of(self.state)
        self.series: dict[str, Floats] = {}
        self.channels, self.wiring = channels, self.wire(channels)

    def field(self, owner: Struct, name: str) -> NDArray[Any]:
        return self.pipeline.program.field(self.state, owner, name)

    def counts(self) -> dict[str, int]:
        return {name: int(self.field(self.pipeline.front.counts, name)) for name in COUNTS}

    def calibrate(self, calibration: Calibration) -> None:
        if corrections := self.pipeline.front.corrections:
            self.field(corrections, "maps")[...] = calibration.affine_maps()
            self.field(corrections, "depth_offset")[...] = calibration.depth_offset
            self.field(corrections, "active")[...] = calibration != Calibration()

    def use_defaults(self) -> None:
        self.field(self.pipeline.resolver, "fallback")[:] = [
            each.encode(each.default) for each in self.covariates
        ]

    def set_covariates(self, values: CovariateValues) -> None:
        """Names that the model does not use are ignored, as one station's tags may run different models."""
        for index, covariate in enumerate(self.covariates):
            value = values.get(covariate.name)
            if isinstance(value, CovariateSeries):
                self.series[covariate.name] = value.buffer(covariate.levels)
            elif value is not None:
                self.field(self.pipeline.resolver, "fallback")[index] = covariate.encode(value)
        self.wiring = self.wire(self.channels)

    def wire(self, channels: Sequence[str]) -> Ints:
        source = self.pipeline.source
        columns = [channels.index(name) if name in channels else -1 for name in source.input_channels]
        series = [address_of(self.series[name]) if name in self.series else 0 for name in source.covariates]
        return np.array(columns + series, np.int64)

    def push(self, samples: ArrayLike, t: float | None) -> Floats:
        try:
            rows = np.ascontiguousarray(samples, np.float64)
            start = math.nan if t is None else float(t)
        except (TypeError, ValueError) as error:
            raise InputError(f"Samples must be rows of numbers, and t a number of seconds: {error}") from None
        if abs(start) >= MAX_TIME_S:
            refuse_time(start)
        width, pipeline = len(self.channels), self.pipeline
        if rows.ndim != 2 or rows.shape[1] != width:
            if rows.ndim != 1 or (len(rows) not in (0, width) and width != 1):
                raise InputError(
                    f"Samples have the shape {rows.shape}. They must be rows x {width}: "
                    f"{', '.join(self.channels)}."
                )
            rows = rows.reshape(-1, width)
        most = int(len(rows) * pipeline.rows_per_row) + pipeline.held_rows
        return pipeline.run(pipeline.push, self.address, self.wiring, rows, NO_TIMES, start, most)

    def push_block(self, block: Block) -> Floats:
        if self.covariates:
            block = with_tag_level(block, self.covariates)
        pipeline, channels, samples = self.pipeline, block.channels, block.samples
        if block.text and (worded := [each for each in self.covariates if each.name in block.text]):
            channels += tuple(each.name for each in worded)
            samples = np.column_stack(
                [samples, *(encoded(block.text[each.name], each.levels) for each in worded)]
            )
        samples = np.ascontiguousarray(samples, np.float64)
        times = NO_TIMES if block.times is None else np.ascontiguousarray(block.times, np.float64)
        if samples.shape != (len(block), len(channels)) or (
            block.times is not None and times.shape != (len(block),)
        ):
            raise InputError("A block's samples must be rows x channels, and its times one for each row.")
        wiring = self.wiring if channels == self.channels else self.wire(channels)
        most = len(samples) * pipeline.rows_per_row * (pipeline.front.stretch if len(times) else 1)
        most += pipeline.held_rows
        if len(times) and not pipeline.back:
            most += missing_steps(times, pipeline.source.sampling)
        t = math.nan if block.t is None else float(block.t)
        if abs(first := times[0] if len(times) else t) >= MAX_TIME_S:
            refuse_time(first)
        return pipeline.run(pipeline.push, self.address, wiring, samples, times, t, int(most))

    def act(self, action: int, on_copy: bool = False) -> Floats:
        state = self.state.copy() if on_copy else self.state
        rows = self.pipeline.held_rows
        return self.pipeline.run(action, address_of(state), self.wiring, NO_SAMPLES, NO_TIMES, math.nan, rows)


def refuse_time(t: float) -> None:
    if math.isfinite(t):  # others are counted as having no time
        raise InputError(f"The time {t:.0f} is thousands of years away. Is it in milliseconds? Give seconds.")


def missing_steps(times: Floats, sampling: Sampling) -> float:
    """At most this many steps without data lie between the rows."""
    latest = np.fmax.accumulate(np.where(np.isfinite(times), times, np.nan))
    return float(np.fmin(np.diff(latest) / sampling.step_s, sampling.max_missing_steps + 2).sum())
