"""What a classifier returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints

TIME, KIND, LOG_DENSITY, ODBA, RESIDUALS = range(5)
SURFACE = "surface"
DIVE = 3.0  # in the KIND column: the row is the record of a dive


class RowFormat(NamedTuple):
    """The kernels' rows: the columns above, then the state, the coarse state, and their probabilities."""

    residual_count: int
    state_count: int
    coarse_count: int
    has_dives: bool

    @property
    def width(self) -> int:
        return RESIDUALS + self.residual_count + 2 + self.state_count + self.coarse_count


class Dive(NamedTuple):
    """A dive that was seen from start to finish."""

    start: float
    duration_s: float
    max_depth: float
    state: int
    """Indexes `model.coarse_states`."""
    probs: Floats


class Estimate(NamedTuple):
    """The filter's belief about the newest step."""

    time: float
    state: int
    probs: Floats
    coarse_state: int
    coarse_probs: Floats


class Decisions:
    """Steps in order of time. Each array has one entry or row a step; an unobserved step has none."""

    __slots__ = ("_dives", "_format", "_rows")

    def __init__(self, rows: Floats, row_format: RowFormat) -> None:
        self._format, self._rows = row_format, rows
        self._dives = None
        if row_format.has_dives and (is_dive := rows[:, KIND] == DIVE).any():
            self._rows, self._dives = rows[~is_dive], rows[is_dive]

    @classmethod
    def concatenate(cls, parts: Sequence["Decisions"]) -> "Decisions":
        """Join one or more results of the same classifier."""
        rows = [rows for part in parts for rows in (part._rows, part._dives) if rows is not None]
        return cls(np.concatenate(rows), parts[0]._format)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Decisions: {len(self)} steps>"

    def tolist(self) -> list[tuple[float, int, int, float, float, list[float], list[float]]]:
        """Each step's time, state, coarse_state, odba, log_density, probs and coarse_probs.

        For a few steps this is several times faster than taking the arrays one by one.
        """
        state = RESIDUALS + self._format.residual_count
        probs, coarse = state + 2, state + 2 + self._format.state_count
        return [
            (
                row[TIME],
                int(row[state]),
                int(row[state + 1]),
                row[ODBA],
                row[LOG_DENSITY],
                row[probs:coarse],
                row[coarse:],
            )
            for row in self._rows.tolist()
        ]

    @property
    def time(self) -> Floats:
        """The start of the hop described, in seconds."""
        return self._rows[:, TIME]

    @property
    def state(self) -> Ints:
        """Indexes `model.states`."""
        return self._rows[:, RESIDUALS + self._format.residual_count].astype(np.int64)

    @property
    def probs(self) -> Floats:
        """P(state | data up to one lag later)."""
        first = RESIDUALS + self._format.residual_count + 2
        return self._rows[:, first : first + self._format.state_count]

    @property
    def coarse_state(self) -> Ints:
        """Indexes `model.coarse_states`; -1 at the surface, and for a model of one level."""
        return self._rows[:, RESIDUALS + self._format.residual_count + 1].astype(np.int64)

    @property
    def coarse_probs(self) -> Floats:
        """NaN at the surface."""
        return self._rows[:, self._rows.shape[1] - self._format.coarse_count :]

    @property
    def log_density(self) -> Floats:
        """log P(this step's features | earlier data); NaN where the model had nothing to explain."""
        return self._rows[:, LOG_DENSITY]

    @property
    def odba(self) -> Floats:
        """The hop's mean, in g, if the classifier was asked for it; else NaN."""
        return self._rows[:, ODBA]

    @property
    def residuals(self) -> Floats:
        """Forecast pseudo-residuals, a column for each of `model.feature_names`, if asked for."""
        return self._rows[:, RESIDUALS : RESIDUALS + self._format.residual_count]

    @property
    def dives(self) -> list[Dive]:
        """The dives whose records became final."""
        if self._dives is None:
            return []
        rows = Decisions(self._dives, self._format._replace(has_dives=False))
        columns = (
            rows.time,
            rows.log_density,
            rows.odba,
            rows.coarse_state,
        )  # a dive's notes, in their order
        return list(
            map(Dive._make, zip(*(column.tolist() for column in columns), rows.coarse_probs, strict=True))
        )
