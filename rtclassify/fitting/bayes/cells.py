"""Groups a feature's values into a few hundred narrow cells.

The sampler's likelihood is the probability of each step's cell. A spline move then costs the same however
long the recording is, and a rounded or repeated value cannot draw a spike of unbounded density.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.spline import without_wild
from rtclassify.fitting.likelihood.smoothing import mass_index

BY_RANK = 160  # a cell holds no more than one value, or one in this many of them
BY_WIDTH = 96  # and spans about this fraction of their range at most
MARGIN = 0.05  # of that range, between the values and the outer knots


@dataclass(frozen=True)
class Cells:
    low: Floats
    high: Floats
    """The cells' edges, as fractions of the way from `start` to `stop`."""
    start: float
    stop: float
    masses: tuple[float, ...]
    of_step: Ints
    """A cell; past those, a point mass; past those, `missing`."""

    @property
    def missing(self) -> int:
        return len(self.low) + len(self.masses)

    @property
    def values(self) -> Floats:
        """The middle of each cell in the feature's units, and then the point masses."""
        return np.append(self.in_units((self.low + self.high) / 2), self.masses)

    def counts(self) -> Floats:
        return np.bincount(self.of_step, minlength=self.missing + 1).astype(np.float64)

    def quantiles(self, levels: Floats, counts: Floats) -> Floats:
        """With each cell's count spread over it, so that the results are distinct."""
        counts = counts[: len(self.low)] + 1e-3
        above = np.cumsum(counts) / counts.sum()
        edges = np.column_stack([self.low, self.high]).ravel()
        return np.interp(levels, np.append(0, np.repeat(above, 2)[:-1]), edges)

    def log_widths(self, counts: Floats) -> float:
        """What the log-likelihood of cells, seen so often, exceeds that of the densities by."""
        return float(counts[: len(self.low)] @ np.log((self.high - self.low) * (self.stop - self.start)))

    def in_units(self, fractions: Floats) -> Floats:
        return self.start + fractions * (self.stop - self.start)


def cells_of(x: Floats, masses: Sequence[float] = ()) -> Cells:
    """There must be two distinct values apart from the point masses. NaN is missing."""
    at_mass = mass_index(x, masses)
    spread = ~np.isnan(x) & (at_mass < 0)
    tame = without_wild(x[spread])
    least, span = tame.min(), np.ptp(tame)
    values, which, repeats = np.unique(
        ((x[spread] - least) / span).clip(0, 1).round(9), return_inverse=True, return_counts=True
    )
    ranks = np.cumsum(repeats) * BY_RANK // repeats.sum()
    opens = np.append(True, (np.diff(ranks) > 0) | (np.diff(np.floor(values * BY_WIDTH)) > 0))
    closes = np.append(opens[1:], True)
    # A repeated value was rounded, and stands for all that is nearer to it than to its neighbours.
    half_gaps, reach = np.pad(np.diff(values) / 2, 1, "edge"), np.where(repeats > 1, 1, 0.5 / BY_WIDTH)
    low = least + span * (values - np.minimum(half_gaps[:-1], reach))[opens]
    high = least + span * (values + np.minimum(half_gaps[1:], reach))[closes]
    start, stop = low[0] - MARGIN * span, high[-1] + MARGIN * span
    if least >= 0:
        start, low = max(start, 0.0), np.maximum(low, 0.0)
    of_step = len(low) + np.where(at_mass < 0, len(masses), at_mass)
    of_step[spread] = (np.cumsum(opens) - 1)[which]
    low, high = ((edges - start) / (stop - start) for edges in (low, high))
    return Cells(low, high, float(start), float(stop), tuple(masses), of_step)
