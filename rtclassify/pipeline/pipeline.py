"""A linked program, shared by every tag that uses the same model and options."""

import functools
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.errors import InputError
from rtclassify.features.front import build_front
from rtclassify.features.source import Source
from rtclassify.features.steps import FEATURES
from rtclassify.inference.decider import Output
from rtclassify.model.model import Model
from rtclassify.native.ahead import compile_together
from rtclassify.native.program import Program, thread_scratch
from rtclassify.native.structs import Region, Stages, stage
from rtclassify.pipeline.back import Back, Decoding, build_back
from rtclassify.pipeline.entry import Copier, Entry, compiled_enter, copy_steps
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.resolve import new_resolver, resolve

MAX_STATE_BYTES = 256 << 20
SMALL_OUTPUT = 1 << 15  # floats: up to this, results are copied out of a buffer that the thread keeps
NO_SAMPLES, NO_TIMES = np.empty((0, 0)), np.empty(0)


class ThreadOutput(threading.local):
    def __init__(self) -> None:
        self.rows = np.empty(SMALL_OUTPUT)


thread_output = ThreadOutput()


class Pipeline:
    """Without `make_back`, its output is the steps themselves."""

    def __init__(
        self,
        source: Source,
        max_age_s: tuple[float, ...],
        columns: int = 0,
        make_back: Callable[[Floats, Output], Back] | None = None,
    ) -> None:
        self.source = source
        first_covariate = FEATURES + len(source.sampling.features)
        table = np.empty((max(columns, first_covariate + len(source.covariates)), source.tile_steps()))
        output = Output(rows=np.empty(0))
        self.resolver = new_resolver(table, first_covariate, max_age_s)
        self.back = back = make_back(table, output) if make_back else None
        consume = stage(resolve, self.resolver) if source.covariates else Stages()
        consume += back.consume if back else stage(copy_steps, Copier(table=table, output=output))
        self.front = front = build_front(source, table, consume, back.finish if back else Stages())
        self.width = back.row_format.width if back else len(table)
        self.held_rows = (
            front.held_steps + (back.held_rows if back else source.sampling.max_missing_steps) + 4
        )
        # A row of ready-made features may also end a dive, which adds the dive's record.
        self.rows_per_row = front.steps_per_row * (2 if source.dives else 1)
        compile_together(front.push + front.end)
        self.program = Program()
        actions = (
            front.push,
            front.end,
            back.finish if back else Stages(),
            back.latest if back else Stages(),
        )
        self.push, self.end, self.finish, self.latest = (
            self.program.table(
                Entry(packet=front.packet, resolver=self.resolver, output=output, action=action)
            )
            for action in actions
        )
        self.scratch_words = self.program.sizes[Region.SCRATCH]
        if (needed := 8 * self.program.sizes[Region.STATE]) > MAX_STATE_BYTES:
            raise InputError(
                f"Each tag would need {needed >> 20} MB, and the limit is {MAX_STATE_BYTES >> 20}. "
                "Use a shorter lag, or shorter windows."
            )
        self.initial_state = self.program.initial_state()
        self.enter = compiled_enter()

    def run(
        self, action: int, state: int, wiring: Ints, samples: Floats, times: Floats, t: float, rows: int
    ) -> Floats:
        """`rows` is the most that the call can write."""
        scratch, width = thread_scratch, self.width
        if scratch.words < self.scratch_words:
            scratch.grow(self.scratch_words)
        small = rows * width <= SMALL_OUTPUT
        out = thread_output.rows if small else np.empty(rows * width)
        used = self.enter(action, state, scratch.address, samples, wiring, times, t, out)
        if used > len(out):
            raise RuntimeError(f"{used // width} rows were made where at most {rows} were expected")
        written = out[:used].reshape(-1, width)
        return written.copy() if small or 2 * used < len(out) else written


@functools.lru_cache(maxsize=32)
def steps_pipeline(source: Source, max_age_s: tuple[float, ...]) -> Pipeline:
    return Pipeline(source, max_age_s)


@functools.lru_cache(maxsize=32)
def model_pipeline(
    model: Model, input_rate: float | None, odba: bool, decoding: Decoding | None, residuals: bool
) -> Pipeline:
    """An `input_rate` of None means ready-made features; without `decoding`, the output is the steps."""
    source = replace(model.source, rate=input_rate and model.sample_rate, input_rate=input_rate, odba=odba)
    max_age_s = tuple(covariate.max_age_s for covariate in model.covariates)
    if decoding is None:
        return steps_pipeline(source, max_age_s)
    layout = Layout(model, residuals)
    return Pipeline(
        source, max_age_s, layout.width, lambda table, output: build_back(layout, table, output, decoding)
    )
