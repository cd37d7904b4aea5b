"""What `fit.details` holds. It stays a plain dictionary, as a model's digest depends on its keys' order."""

import contextlib
from collections.abc import Mapping
from typing import Any, TypedDict, cast

import msgspec


class OptimumSummary(TypedDict):
    log_likelihood: float
    starts: int
    """How many reached it."""
    shares: list[float]
    bout_s: list[float]
    """Of each state, by the steps on which it is the likeliest."""


class BudgetErrors(TypedDict):
    held_out: str
    """What was taken for individuals, in the plural."""
    individuals: int
    periods_s: list[float]
    half_widths: list[list[float]]
    """Periods x states: of a 90% interval for the arcsine of the square root of a state's share."""


class Details(TypedDict, total=False):
    notes: list[str]
    labels: dict[str, str]
    """Raw label to state."""
    axes: str
    covariate_table: dict[str, str]
    """The options that it was read with."""
    unworn_s: float
    optima: list[OptimumSummary]
    optimum: int
    """Which of those the model is, from 1."""
    held: list[str]
    """What --fix was given."""
    smoothing: list[float]
    effect_smoothing: list[dict[str, list[list[float]]]]
    """For each chain and each smooth or random effect, the strength of the penalty on each transition."""
    covariance_factor: list[float]
    log_evidence: float
    posterior: dict[str, Any]
    """A `PosteriorSummary`."""
    validation: dict[str, str | float]
    persistence: float
    mirror: str | None
    confusion: list[list[int]]
    """Of the steps held out while fitting. Rows are labels and columns decisions, in the states' order."""
    budget_errors: BudgetErrors
    reminders: list[list[list[int]]]
    """For each state, a few steps' features in tenths of a standard deviation, which adapting rehearses."""
    main: "Details"
    within: "Details"
    """The two stages of a conditional model."""


def typed_details(details: Mapping[str, Any]) -> Details:
    """Entries that are unknown or malformed, as after an edit by hand, are passed over."""
    typed: dict[str, Any] = {}
    for name, value in details.items():
        with contextlib.suppress(msgspec.ValidationError):
            typed |= msgspec.convert({name: value}, Details)
    return cast(Details, typed)
