"""A model: everything needed to turn a stream into states."""

import hashlib
from functools import cached_property
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from rtclassify.clocktime import find_zone
from rtclassify.covariates.spec import Covariate
from rtclassify.decisions import SURFACE
from rtclassify.emissions.terms import Term
from rtclassify.errors import InputError
from rtclassify.features.plan import Plan
from rtclassify.features.source import Source
from rtclassify.features.spec import DiveSettings, Sampling
from rtclassify.model.covariates import parse_term
from rtclassify.model.details import Details, typed_details
from rtclassify.model.processes import AnyProcess, Conditional, Hierarchical, StateNames
from rtclassify.schema import (
    Number,
    Positive,
    PositiveSeconds,
    Seconds,
    Spec,
    canonical,
    check_distinct,
    check_length,
)

VERSION = 1
MAX_HIDDEN_STATES = 256


class Misfit(Spec, frozen=True, kw_only=True):
    """The model no longer fits when the mean log density over `window_s` falls below `threshold`."""

    window_s: PositiveSeconds
    threshold: Number
    emissions: tuple[Term, ...] = ()
    """If given, the log density reported for each step is of these, and they play no part in decoding.

    A term with one distribution has it in every state.
    """
    against: tuple[Term, ...] = ()
    """If given, what is reported is the log of the ratio of `emissions`' density to that of these."""
    limit: Positive | None = None
    """That log ratio is kept within this distance of 0, so that a few odd steps cannot fill a window."""

    def __post_init__(self) -> None:
        if self.against and (not self.emissions or any(term.state_count > 1 for term in self.against)):
            raise InputError("against needs emissions, and has one distribution in each by_state")

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.emissions, *self.against)


class InputFile(Spec, frozen=True, kw_only=True):
    name: str
    sha256: str = ""


class Provenance(Spec, frozen=True, kw_only=True, forbid_unknown_fields=False):
    version: str
    """Of rtclassify."""
    command: str
    """Without the flags that only say where to write and where to work."""
    seed: int
    inputs: tuple[InputFile, ...] = ()
    more_inputs: int = 0
    """How many there were beyond those listed."""


class Fit(Spec, frozen=True, kw_only=True, forbid_unknown_fields=False):
    """How the model came about. None of it affects decisions."""

    log_likelihood: Number
    method: str = ""
    steps: int = 0
    series: int = 0
    parameters: Number = 0
    aic: Number | None = None
    bic: Number | None = None
    starts: int = 1
    starts_at_best: int = 1
    standard_errors: dict[str, Number] = {}  # noqa: RUF012 (msgspec copies it)
    """By the parameter's path in this file."""
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = {}  # noqa: RUF012
    """What one method of fitting has to add. Read it through `Model.details`."""
    provenance: Provenance | None = None


class Model(Sampling, frozen=True, kw_only=True, dict=True):
    """Load one with `rtclassify.load`. docs/models.md describes the fields."""

    version: Literal[1]
    name: str = ""
    description: str = ""
    sample_rate: Annotated[float, Meta(gt=0, le=1e5)] | None = msgspec.field(default=None, name="rate")
    """The rate at which features are computed. Without it, they can only arrive ready-made."""
    lag_s: Seconds = 0.0
    timezone: str = "UTC"
    covariates: Annotated[tuple[Covariate, ...], Meta(max_length=100)] = ()
    own_states: StateNames = msgspec.field(name="states")
    process: AnyProcess
    emissions: Annotated[tuple[Term, ...], Meta(min_length=1)]
    misfit: Misfit | None = None
    fit: Fit | None = None

    def __post_init__(self) -> None:
        self.check_limits()
        check_distinct(self.states, "states")
        check_distinct(
            [*self.feature_names, *(each.name for each in self.covariates)], "features and covariates"
        )
        check_process(self)
        check_terms(self)
        for term in self.design_terms:
            parse_term(term, self.covariates)

    def check_features(self) -> None:
        """The slower checks, which a change of parameters alone cannot break."""
        find_zone(self.timezone)
        self.delay_s  # noqa: B018 (planning the features checks them)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """What a decision's `state` indexes."""
        if isinstance(self.process, Conditional):
            return (*self.own_states, *(name for name in self.coarse_states if name != self.process.within))
        return (*self.own_states, SURFACE) if self.dives else self.own_states

    @property
    def coarse_states(self) -> tuple[str, ...]:
        return self.process.coarse_states

    @property
    def hidden_count(self) -> int:
        return len(self.own_states) * max(1, len(self.coarse_states))

    @property
    def dives(self) -> DiveSettings | None:
        return self.process.dives

    @property
    def rate(self) -> float:
        """Rows a second that a classifier expects, unless told otherwise."""
        return self.sample_rate or 1 / self.step_s

    @cached_property
    def source(self) -> Source:
        sampling = Sampling(**self.sampling_fields())
        names = tuple(covariate.name for covariate in self.covariates)
        return Source(sampling=sampling, covariates=names, dives=self.dives, rate=self.sample_rate)

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The columns that a classifier expects, unless told otherwise."""
        return self.source.sensor_channels()

    @cached_property
    def delay_s(self) -> float:
        """Seconds from the start of a hop until its features are known, at most. The lag comes on top."""
        if self.sample_rate is None:
            return 0.0
        lookahead = Plan(self, list(self.source.computed().values()), self.sample_rate).lookahead
        return max(self.hop_s + lookahead / self.sample_rate, self.dives.min_duration_s if self.dives else 0)

    @cached_property
    def digest(self) -> str:
        """Tells this model from any other. The same fit made from another folder is the same model."""
        content = canonical(self)
        content.get("fit", {}).pop("provenance", None)
        return hashlib.sha256(msgspec.json.encode(content)).hexdigest()[:16]

    @cached_property
    def details(self) -> Details:
        return typed_details(self.fit.details if self.fit else {})

    @property
    def main_terms(self) -> tuple[Term, ...]:
        """A conditional model's coarse emissions, which unlike a dive's are of steps' features."""
        return self.process.coarse_emissions if isinstance(self.process, Conditional) else ()

    @property
    def classified_features(self) -> tuple[str, ...]:
        """Those that a classifier reads. Unlike a density, it cannot do without them."""
        return tuple(name for term in self.step_terms if term.classifier for name in term.features)

    @property
    def step_terms(self) -> tuple[Term, ...]:
        return (*self.emissions, *self.main_terms, *(self.misfit.terms if self.misfit else ()))

    @cached_property
    def design_terms(self) -> tuple[str, ...]:
        of_chains = [term for chain in self.process.chains() for term in chain.effects]
        return tuple(
            dict.fromkeys([*of_chains, *(name for term in self.step_terms for name in term.design_terms())])
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<Model {self.name or self.digest}: {', '.join(self.states)}>"


def check_process(model: Model) -> None:
    process = model.process
    for chain in process.chains()[1:] or process.chains():
        check_length(chain.transitions, len(model.own_states), "process: transitions", "of the states")
    if model.hidden_count > MAX_HIDDEN_STATES:
        raise InputError(f"states x coarse_states is {model.hidden_count}; the limit is {MAX_HIDDEN_STATES}")
    if model.dives and model.burst_interval_s:
        raise InputError("dives cannot be found in bursts; remove burst_interval_s, or use segment_s")
    if model.burst_interval_s and model.burst_interval_s < model.hop_s:
        raise InputError("burst_interval_s must be at least hop_s, the length of a burst")
    for field in ("segment_s", "coarse_step_s"):
        steps = (getattr(process, field, None) or model.step_s) / model.step_s
        if round(steps) < 1 or abs(steps - round(steps)) > 1e-6:
            raise InputError(f"process.{field} must be a whole number of steps of {model.step_s:g} s")


def check_terms(model: Model) -> None:
    check_distinct(
        [name for term in (*model.emissions, *model.main_terms) for name in term.features], "emissions"
    )
    for term in model.step_terms:
        for name in term.features:
            if name not in model.feature_names:
                raise InputError(
                    f"emissions: '{name}' is not among the features ({', '.join(model.feature_names)})"
                )
    counts = {
        len(model.own_states),
        *([model.hidden_count] if isinstance(model.process, Hierarchical) else []),
    }
    monitors = model.misfit.terms if model.misfit else ()
    of_dives = model.process.coarse_emissions if isinstance(model.process, Hierarchical) else ()
    if any(term.classifier for term in (*monitors, *of_dives)):
        raise InputError(
            "misfit.emissions and the emissions of dives need by_state; a classifier has no density"
        )
    for term in (*model.emissions, *(term for term in monitors if term.state_count > 1)):
        if term.state_count not in counts:
            raise InputError(
                f"emissions: {'prior' if term.classifier else 'by_state'} of {', '.join(term.features[:8])} "
                f"has {term.state_count} entries; "
                f"it needs {' or '.join(map(str, sorted(counts)))}, one for each state"
            )
    if any(term.order for term in model.main_terms):
        raise InputError("process.coarse_emissions cannot be autoregressive, as the main model skips steps")
