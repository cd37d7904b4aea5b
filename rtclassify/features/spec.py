"""What to compute from a stream, in seconds and hertz. Part of model and recipe files."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from rtclassify.errors import InputError
from rtclassify.schema import Name, PositiveSeconds, Seconds, Spec

Hertz = Annotated[float, Meta(ge=0, le=1e5)]


class Feature(Spec, frozen=True, kw_only=True):
    """One number a step. Without a statistic, it can only arrive ready-made."""

    name: Name
    statistic: str | None = None
    of: Name | tuple[Name, ...] = ()
    window_s: PositiveSeconds | None = None
    """By default, one hop."""
    align: Literal["centre", "past", "ahead"] = "centre"
    """Where a longer window lies around its hop."""
    transform: Literal["log", "log1p"] | None = None
    q: Annotated[float, Meta(ge=0, le=1)] = 0.5
    low_hz: Hertz = 0.0
    high_hz: Hertz | None = None

    @property
    def signals(self) -> tuple[str, ...]:
        return (self.of,) if isinstance(self.of, str) else self.of


class SignalSettings(Spec, frozen=True, kw_only=True):
    static_s: PositiveSeconds = 2.0
    """The centred running mean that separates posture from movement."""
    smooth_s: Seconds = 0.0
    """A running mean over acceleration and depth, before all else."""
    despike_s: Seconds = 0.0
    """A running median over the magnetometer."""
    hold_s: Seconds = 10.0
    """How long a reading of a slow channel stands."""


class DiveSettings(Spec, frozen=True, kw_only=True):
    threshold_m: Annotated[float, Meta(gt=0, le=1e4)] = 0.5
    min_duration_s: Annotated[float, Meta(gt=0, le=3600)] = 10.0
    surface_window_s: Seconds = 1800.0
    """How far back the surface's pressure is looked for; 0 trusts the sensor's zero."""


class Sampling(Spec, frozen=True, kw_only=True):
    """How a stream becomes steps."""

    hop_s: PositiveSeconds = 1.0
    max_gap_s: Seconds | None = None
    """The chain is propagated across a gap up to this long, and restarted after a longer one."""
    burst_interval_s: PositiveSeconds | None = None
    """For tags that sample in bursts: the first `hop_s` of each burst is one step."""
    signals: SignalSettings = SignalSettings()
    features: Annotated[tuple[Feature, ...], Meta(min_length=1, max_length=1000)]

    def sampling_fields(self, **changes: Any) -> dict[str, Any]:
        """What a model or a recipe has of this class."""
        return {name: getattr(self, name) for name in Sampling.__struct_fields__} | changes

    @property
    def step_s(self) -> float:
        """Seconds from one decision to the next."""
        return self.burst_interval_s or self.hop_s

    @property
    def max_missing_steps(self) -> int:
        return (
            DEFAULT_MAX_MISSING_STEPS if self.max_gap_s is None else whole_steps(self.max_gap_s, self.step_s)
        )

    def check_limits(self) -> None:
        if self.max_missing_steps > MAX_MISSING_STEPS:
            raise InputError(f"max_gap_s may be at most {MAX_MISSING_STEPS:,} steps of {self.step_s:g} s")

    def matches_rows(self, rate: float | None) -> bool:
        """Whether ready-made rows at this rate are one a step."""
        return rate is None or abs(rate * self.step_s - 1) < 0.1

    @property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.features)


DEFAULT_MAX_MISSING_STEPS = 60
MAX_MISSING_STEPS = 100_000


def whole_steps(seconds: float, step_s: float) -> int:
    """Floored, though 0.3 s is three steps of 0.1 s whatever binary fractions say."""
    return int(seconds / step_s + 1e-9)
