"""What `fit.details` holds. It stays a plain dictionary, as a model's digest depends on its keys' order."""

import contextlib
from collections.abc import Mapping
from typing import Any, TypedDict, cast

import msgspec


class Details(TypedDict, total=False):
    notes: list[str]
    labels: dict[str, str]
    """Raw label to state."""
    axes: str
    covariate_table: dict[str, str]
    """The options that it was read with."""
    unworn_s: float
    smoothing: list[float]
    covariance_factor: list[float]
    log_evidence: float
    posterior: dict[str, Any]
    """A `PosteriorSummary`."""
    validation: dict[str, str | float]
    persistence: float
    mirror: str | None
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
