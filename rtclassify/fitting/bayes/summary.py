"""What a model file keeps of a posterior, under `fit.details`."""

from typing import Annotated

from msgspec import Meta

from rtclassify.errors import InputError
from rtclassify.schema import Number, Spec

CONVERGED = 1.1  # R-hat

Rows = Annotated[list[list[Number]], Meta(min_length=1)]


class PosteriorSummary(Spec, frozen=True, kw_only=True):
    chains: Annotated[int, Meta(ge=1, le=16)]
    iterations: int
    r_hat: float
    effective_size: int
    """The worst of the states' means and transitions."""
    diagnostics: dict[str, tuple[float, int]]
    """Those two for each quantity."""
    knot_counts: Rows
    """For each set of knots, the probability of 0, 1, 2... inner ones."""
    x: list[Number]
    low: Rows
    high: Rows
    """States x those values: the 95% band of the density."""
    traces: Annotated[dict[str, Rows], Meta(min_length=1)]
    """Chains x thinned draws."""

    def __post_init__(self) -> None:
        if any(len(row) != len(self.x) for row in (*self.low, *self.high)):
            raise InputError("low and high must have an entry for each x")
