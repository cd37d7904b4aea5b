"""Assembles the second half of a pipeline, from the table of steps to rows of decisions."""

from dataclasses import dataclass, replace

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.decisions import DIVE, RowFormat
from rtclassify.errors import InputError
from rtclassify.features import steps
from rtclassify.inference.chain import Chain, new_chain
from rtclassify.inference.decider import Decider, Output, decide, decide_rest, report_latest
from rtclassify.inference.hierarchical import DiveChain, record_dive
from rtclassify.inference.stacks import new_stacks, push_step, smooth_by_products
from rtclassify.inference.sweep import keep_step, new_sweep, smooth_back
from rtclassify.inference.viterbi import new_viterbi, settle, viterbi_step
from rtclassify.model.model import Model
from rtclassify.model.processes import Hierarchical
from rtclassify.native.lanes import padded
from rtclassify.native.structs import Stages, stage
from rtclassify.pipeline.diagnostics import add_monitor, add_residuals
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.processes import Filter, build_filter

MAX_SMOOTHER_BYTES = 2 << 30


@dataclass(frozen=True, kw_only=True)
class Decoding:
    lag: int
    """In steps."""
    viterbi: bool = False
    whole_series: bool = False
    """No series is longer than the lag."""


@dataclass(frozen=True)
class Back:
    consume: Stages
    finish: Stages
    latest: Stages
    chain: Chain
    row_format: RowFormat
    held_rows: int
    """The most rows that one call can write, beyond one for each new step."""


def smoother_bytes(model: Model, lag: int) -> int:
    return 8 * lag * model.hidden_count * (2 * padded(model.hidden_count) + model.process.ages + 4)


def build_back(layout: Layout, table: Floats, output: Output, decoding: Decoding) -> Back:
    model = layout.model
    if (needed := smoother_bytes(model, decoding.lag)) > MAX_SMOOTHER_BYTES:
        raise InputError(
            f"Smoothing over {decoding.lag:,} steps would take {needed / 2**30:,.1f} GB with this model, "
            f"and the limit is {MAX_SMOOTHER_BYTES >> 30}. Use a shorter lag, such as a few minutes."
        )
    built = build_filter(layout, table)
    add_monitor(built, layout, table)
    if layout.residuals:
        add_residuals(built, layout, table)
    decider = Decider(
        chain=built.chain,
        output=output,
        table=table,
        note_columns=np.array(
            [steps.TIME, steps.KIND, layout.log_density, steps.ODBA, *layout.residuals.values()]
        ),
        missing=steps.MISSING,
        surface=steps.SURFACE,
        lag=decoding.lag,
        advance=built.step,
        smooth=Stages(),
        settle=Stages(),
        smoothed=np.empty((0, 0)),
        path=np.empty(0, np.int64),
        decided=np.empty(1, np.int64),
        state_of=built.state_of,
        coarse_state_of=built.coarse_state_of,
        state_count=len(model.states),
        coarse_count=len(model.coarse_states),
        notes=np.empty((0, 0)),
    )
    finish, held_rows = stage(decide_rest, decider), decoding.lag + 1
    if built.dives and isinstance(model.process, Hierarchical):
        lag_dives = min(decoding.lag, 10**6) if decoding.whole_series else model.process.lag_dives
        finish += add_dive_records(built, decider, lag_dives)
        held_rows += lag_dives + 1
    add_smoother(decider, use_stacks=not (decoding.viterbi or decoding.whole_series))
    if decoding.viterbi:
        decider.path = np.empty(decoding.lag + 1, np.int64)
        early = not decoding.whole_series
        viterbi = new_viterbi(
            built.chain,
            decoding.lag,
            built.initial,
            built.leave,
            built.stay,
            early,
            decider.path,
            decider.decided,
        )
        decider.advance += stage(viterbi_step, viterbi)
        decider.settle = stage(settle, viterbi)
    return Back(
        consume=layout.derive(table) + built.weigh + stage(decide, decider),
        finish=finish,
        latest=stage(report_latest, decider),
        chain=built.chain,
        row_format=row_format(model, bool(layout.residuals)),
        held_rows=held_rows,
    )


def row_format(model: Model, residuals: bool) -> RowFormat:
    return RowFormat(
        len(model.features) * residuals, len(model.states), len(model.coarse_states), bool(model.dives)
    )


def add_smoother(decider: Decider, use_stacks: bool) -> None:
    chain, lag = decider.chain, decider.lag
    decider.smoothed = np.empty((lag + 1, len(chain.filtered)))
    decider.notes = np.full((lag + 1, len(decider.note_columns)), steps.MISSING)
    # Two matrix products a step beat a sweep of `lag` vector products from here on.
    if use_stacks and chain.ages.shape[1] == 1 and lag > 2 * chain.size:
        stacks = new_stacks(chain, lag, decider.smoothed)
        decider.advance += stage(push_step, stacks)
        decider.smooth = stage(smooth_by_products, stacks)
    else:
        sweep = new_sweep(chain, lag, decider.smoothed)
        decider.advance += stage(keep_step, sweep)
        decider.smooth = stage(smooth_back, sweep)


def add_dive_records(built: Filter, by_step: Decider, lag: int) -> Stages:
    """A second decider, whose steps are dives, writes to the same output. Returns what ends its series."""
    assert built.dives
    count, notes = by_step.coarse_count, np.empty((4, 1))
    by_dive = replace(
        by_step,
        chain=new_chain(count),
        table=notes,
        note_columns=np.minimum(np.arange(len(by_step.note_columns)), 3),
        lag=lag,
        advance=Stages(),
        state_of=np.zeros(count, np.int64),
        coarse_state_of=np.arange(count),
    )
    add_smoother(by_dive, use_stacks=False)
    over_dives = DiveChain(
        levels=built.dives.levels,
        dive=built.dives.dive,
        chain=by_dive.chain,
        notes=notes,
        kept=DIVE,
        dropped=steps.MISSING,
        decide=stage(decide, by_dive),
    )
    built.dives.finished = stage(record_dive, over_dives)
    return stage(decide_rest, by_dive)
