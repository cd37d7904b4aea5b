"""What the engine decides, given the calls that a tag's program would make."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.classifier import Classifier
from rtclassify.decisions import Decisions
from rtclassify.firmware.program import Program

Call = Floats | int | None
"""Rows to push, a number to skip, or a flush."""


class Decided(NamedTuple):
    """The fields of an rtclassify_decision, for each decision."""

    step: Ints
    state: Ints
    probs: Floats
    odba: Floats
    log_density: Floats


def desk_decisions(program: Program, calls: Iterable[Call]) -> Decided:
    """The stream is flushed at the end."""
    model, hop, in_bursts = program.model, program.tables.sizes["HOP"], program.tables.sizes["BURSTS"]
    live = Classifier(model, lag=program.lag_s, calibration=program.calibration, odba=True)
    parts, rows = [], 0
    for call in calls:
        if isinstance(call, np.ndarray):
            for run in np.split(call, range(hop - rows % hop, len(call), hop)) if in_bursts else [call]:
                parts.append(live.push(run, rows // hop * model.step_s + rows % hop / model.rate))
                rows += len(run)
        elif in_bursts:
            rows += -rows % hop + (call or 0) * hop
        else:
            rows += call or 0
        if call is None:
            parts.append(live.flush())
    made = Decisions.concatenate([*parts, live.flush()])
    steps = np.floor(made.time / model.step_s + 0.5 / hop).astype(np.int64)
    return Decided(steps, made.state, made.probs, made.odba, made.log_density)
