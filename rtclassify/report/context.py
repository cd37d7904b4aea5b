"""What every section of the report is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtclassify.batch.inputs import Inputs
from rtclassify.blocks import Floats, Ints
from rtclassify.budgets.bouts import Bouts, concatenate, find_bouts, surface_among
from rtclassify.features.spec import whole_steps
from rtclassify.features.steps import FIRST, KIND, MISSING
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.wear import unworn_for
from rtclassify.model.model import Model
from rtclassify.native.program import InPlace
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.offline import decode


class Decoded:
    """Recordings as the model sees them at its own lag. Arrays have an entry for each of `decisions`."""

    def __init__(self, model: Model, data: Dataset) -> None:
        self.model, self.data, self.layout = model, data, Layout(model)
        steps, seen = data.steps_for(model), data.steps[KIND] != MISSING
        self.decisions = decode(model, steps, whole_steps(model.lag_s, model.step_s), residuals=True)[0]
        self.state = self.decisions.state
        table = self.layout.widened(steps)
        InPlace(self.layout.derive(table))(0, table.shape[1])
        self.table = table[:, seen]
        """Columns x steps, as `layout` says."""
        self.labels: Ints = data.labels[seen]
        """Indexes `data.label_names`; negative where there is none."""
        self.part_of: Ints = data.part_of[seen]
        self.run_of: Ints = np.cumsum((steps[FIRST] > 0) | ~np.roll(seen, 1))[seen]
        """Steps have the same number if nothing is missing between them."""

    def feature(self, name: str) -> Floats:
        return np.asarray(self.table[self.layout.features[name]])

    def pairs(self, lag: int = 1) -> Ints:
        """The steps that are followed, without a break, by one `lag` steps later."""
        return np.flatnonzero(self.run_of[:-lag] == self.run_of[lag:])

    @cached_property
    def part_rows(self) -> dict[int, slice]:
        """The steps of each of `data.parts` that has any."""
        parts, starts, counts = np.unique(self.part_of, return_index=True, return_counts=True)
        return {int(p): slice(s, s + n) for p, s, n in zip(parts, starts, counts, strict=True)}

    @cached_property
    def worn(self) -> NDArray[np.bool_]:
        return np.asarray(~unworn_for(self.model, self.data)[self.data.steps[KIND] != MISSING])

    @cached_property
    def part_bouts(self) -> dict[int, Bouts]:
        """Time when the device was not worn is unobserved, unless that is all there is."""
        time, step_s = self.decisions.time, self.model.step_s
        surface = surface_among(self.model.states, bool(self.model.coarse_states))
        worn = self.worn | ~self.worn.any()
        rows = [(part, own.start + np.flatnonzero(worn[own])) for part, own in self.part_rows.items()]
        return {
            part: find_bouts(time[own], self.state[own], step_s, surface=surface)
            for part, own in rows
            if len(own)
        }

    @cached_property
    def bouts(self) -> Bouts:
        return concatenate(list(self.part_bouts.values()))


@dataclass(frozen=True)
class Context:
    model: Model
    decoded: Decoded | None = None
    """None if no recordings were given."""
    inputs: Inputs | None = None
    """Where `decoded` was read from, if from files."""

    @property
    def generative(self) -> bool:
        """A model that only recognises states assumes nothing of features or bouts that could be checked."""
        return any(term.by_state for term in self.model.emissions)


def spread_out(rows: Ints, most: int) -> Ints:
    """At most so many, so that a long recording makes no larger a page. The choice is always the same."""
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def usual_range(values: Floats, tail: float = 0.002) -> tuple[float, float]:
    """Without the outliers that would squeeze everything else into a corner."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [tail, 1 - tail]) if len(finite) else (0.0, 1.0)
    margin = 0.0 if high - low > 1e-9 * max(abs(high), 1e-100) else max(abs(high) / 100, 0.5)
    return float(low - margin), float(high + margin)


def spans_decades(values: Floats) -> bool:
    """Whether they are better shown on a logarithmic axis."""
    low, high = usual_range(values, 0.01)
    return bool(
        (values > 0).any()
        and usual_range(values)[0] > 0
        and high > 30 * low
        and np.median(values[values > 0]) < high / 10
    )
