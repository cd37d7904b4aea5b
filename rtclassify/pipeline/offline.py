"""Decodes a table of steps that is all in memory, with the kernels that decode live."""

import math

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.decisions import Decisions
from rtclassify.features.packet import Packet
from rtclassify.features.steps import FIRST
from rtclassify.inference.decider import Output
from rtclassify.model.model import Model
from rtclassify.native.program import Linker
from rtclassify.native.structs import IntVector, Stages, Struct, stage
from rtclassify.pipeline.back import Decoding, build_back, row_format
from rtclassify.pipeline.entry import Entry, compiled_enter
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.pipeline import NO_SAMPLES, NO_TIMES
from rtclassify.pipeline.resolve import new_resolver

CHUNK = 256  # steps worked on at a time, so that their columns stay in the processor's cache


class EachSeries(Struct):
    bounds: IntVector
    consume: Stages
    finish: Stages
    """Takes the series' start and stop."""


def run_each_series(each: EachSeries) -> None:
    for series in range(len(each.bounds) - 1):
        start, stop = each.bounds[series], each.bounds[series + 1]
        for first in range(start, stop, CHUNK):
            each.consume.run(first, min(first + CHUNK, stop))
        each.finish.run(start, stop)


def series_bounds(steps: Floats) -> Ints:
    return np.append(np.flatnonzero(steps[FIRST]), steps.shape[1])


def decode(
    model: Model, steps: Floats, lag: int | None = None, viterbi: bool = False, residuals: bool = False
) -> tuple[Decisions, float]:
    """The decisions at a lag in steps, or from whole series, and the log-likelihood."""
    rows_format, bounds = row_format(model, residuals), series_bounds(steps)
    if len(bounds) < 2:
        return Decisions(np.empty((0, rows_format.width)), rows_format), 0.0
    layout, output = Layout(model, residuals), Output(rows=np.empty(0))
    table = layout.widened(steps)
    decoding = Decoding(
        lag=int(np.diff(bounds).max()) if lag is None else lag, viterbi=viterbi, whole_series=lag is None
    )
    back, linker, nothing = build_back(layout, table, output, decoding), Linker(), np.empty(0, np.int64)
    entry = Entry(
        packet=Packet(samples=NO_SAMPLES, columns=nothing, times=NO_TIMES),
        resolver=new_resolver(table, 0, ()),
        output=output,
        action=stage(run_each_series, EachSeries(bounds=bounds, consume=back.consume, finish=back.finish)),
    )
    out = np.empty(steps.shape[1] * rows_format.width * (2 if model.dives else 1))
    used = compiled_enter()(linker.table(entry), 0, 0, NO_SAMPLES, nothing, NO_TIMES, math.nan, out)
    return Decisions(out[:used].reshape(-1, rows_format.width), rows_format), linker.number(
        back.chain, "log_likelihood"
    )
