"""How states follow one another."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.covariates.spec import Covariate
from rtclassify.emissions.scalar import Lifetime
from rtclassify.emissions.terms import Term
from rtclassify.errors import InputError
from rtclassify.features.spec import DiveSettings
from rtclassify.model.covariates import default_value
from rtclassify.model.dwell import AnyDwell, Hazards, TabulatedDwell
from rtclassify.schema import (
    Name,
    Number,
    PositiveSeconds,
    Probability,
    Spec,
    check_distinct,
    check_length,
    check_square,
    check_sums_to_one,
    normalised,
    softmax,
)

MAX_STATES = 64
StateNames = Annotated[tuple[Name, ...], Meta(min_length=1, max_length=MAX_STATES)]
DIVE_FEATURES = ("duration", "max_depth")
PAST_DIVE_TERMS = tuple(f"previous.{name}" for name in DIVE_FEATURES)


def stationary(matrix: Floats) -> Floats:
    """With a trace of mixing added, so that there is one answer even if some states never meet."""
    size = len(matrix)
    mixed = (1 - 1e-13) * matrix + 1e-13 / size
    return normalised(np.maximum(np.linalg.lstsq(np.eye(size) - mixed.T + 1, np.ones(size))[0], 0))


class Process(Spec, frozen=True, kw_only=True, tag_field="kind"):
    @property
    def ages(self) -> int:
        """How many ages of a bout the filter tells apart."""
        return 1


class Markov(Process, frozen=True, kw_only=True, tag="markov"):
    transitions: Annotated[tuple[tuple[Probability, ...], ...], Meta(min_length=1, max_length=MAX_STATES)]
    """From the row's state to the column's, when every covariate term is 0."""
    initial: tuple[Probability, ...] | None = None
    """If absent, the stationary distribution with every covariate at its default."""
    effects: dict[Name, tuple[tuple[Number, ...], ...]] = {}  # noqa: RUF012 (msgspec copies it)
    """For each covariate term, what one unit of it adds to the log odds of each transition."""

    coarse_states: ClassVar[tuple[str, ...]] = ()
    coarse_emissions: ClassVar[tuple[Term, ...]] = ()
    dives: ClassVar[None] = None

    def __post_init__(self) -> None:
        check_square(self.transitions, self.size, "transitions", "state")
        for index, row in enumerate(self.transitions):
            check_sums_to_one(row, f"transitions[{index}]")
        for term, matrix in self.effects.items():
            check_square(matrix, self.size, f"effects['{term}']", "state")
        if self.initial is not None:
            check_length(self.initial, self.size, "initial", "state")
            check_sums_to_one(self.initial, "initial")

    @property
    def size(self) -> int:
        return len(self.transitions)

    def effect_matrices(self) -> Floats:
        return np.array(list(self.effects.values())).reshape(-1, self.size, self.size)

    def matrix(self, terms: Floats | None = None) -> Floats:
        """At the given values of the covariate terms; several sets of values give several matrices."""
        base = normalised(self.transitions)
        if terms is None or not self.effects:
            return base
        with np.errstate(divide="ignore"):
            return softmax(np.log(base) + np.tensordot(terms, self.effect_matrices(), 1))

    def default_terms(self, covariates: Sequence[Covariate]) -> Floats:
        return np.array([default_value(term, covariates) for term in self.effects])

    def start(self, covariates: Sequence[Covariate]) -> Floats:
        if self.initial is None:
            return stationary(self.matrix(self.default_terms(covariates)))
        return normalised(self.initial)

    def chains(self) -> tuple["Markov", ...]:
        return (self,)

    def with_parts(self, chains: Sequence["Markov"], coarse_emissions: tuple[Term, ...]) -> "Markov":
        return chains[0]


class SemiMarkov(Markov, frozen=True, kw_only=True, tag="semi_markov"):
    """`transitions` say where a bout leads when it ends. If `initial` is absent, every state is as likely."""

    dwell: tuple[AnyDwell, ...]
    table_steps: Annotated[int, Meta(ge=2, le=5001)] = 60
    """Dwell times are exact below this length, and geometric from it on."""

    def __post_init__(self) -> None:
        Markov.__post_init__(self)
        check_length(self.dwell, self.size, "dwell", "state")
        if any(row[index] for index, row in enumerate(self.transitions)):
            raise InputError(
                "transitions must have zeros on the diagonal, as dwell says how long a state lasts"
            )

    @property
    def ages(self) -> int:
        tables = [len(each.probabilities) + 1 for each in self.dwell if isinstance(each, TabulatedDwell)]
        return max([self.table_steps, *tables])

    def hazards(self) -> list[Hazards]:
        return [each.hazards(self.ages) for each in self.dwell]

    def start(self, covariates: Sequence[Covariate]) -> Floats:
        return normalised(self.initial or np.ones(self.size))


class TwoLevels(Process, frozen=True, kw_only=True):
    coarse_states: StateNames
    coarse: Markov
    coarse_emissions: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        check_distinct(self.coarse_states, "coarse_states")
        check_length(self.coarse.transitions, len(self.coarse_states), "coarse.transitions", "coarse state")
        for index, term in enumerate(self.coarse_emissions):
            if term.state_count != len(self.coarse_states):
                raise InputError(f"coarse_emissions[{index}] must describe each of the coarse states")


class Hierarchical(TwoLevels, frozen=True, kw_only=True, tag="hierarchical"):
    fine: tuple[Markov, ...]
    """For each coarse state."""
    dives: DiveSettings | None = None
    segment_s: PositiveSeconds | None = None
    lag_dives: Annotated[int, Meta(ge=0, le=1000)] = 0
    """How many later dives a dive's record waits for."""

    def __post_init__(self) -> None:
        TwoLevels.__post_init__(self)
        check_length(self.fine, len(self.coarse_states), "fine", "coarse state")
        if (self.dives is None) == (self.segment_s is None):
            raise InputError("give either dives or segment_s, to say where one coarse step ends")
        if self.segment_s and self.coarse_emissions:
            raise InputError("coarse_emissions describe dives; segments of a fixed length have none")
        for term in self.coarse_emissions:
            if (
                len(term.features) > 1
                or term.features[0] not in DIVE_FEATURES
                or term.order
                or not set(term.design_terms()) <= set(PAST_DIVE_TERMS)
            ):
                raise InputError(
                    f"each of coarse_emissions describes one of {', '.join(DIVE_FEATURES)}. "
                    "For autoregression, keep a family such as gamma and give it the covariate "
                    f"{' or '.join(PAST_DIVE_TERMS)}; dives take no others"
                )
            if term.features == ("duration",) and not all(
                isinstance(each, Lifetime) for each in term.by_state
            ):
                raise InputError(
                    "duration must be gamma, lognormal or weibull, as its survival is needed mid-dive"
                )
        check_distinct([term.features[0] for term in self.coarse_emissions], "coarse_emissions")

    def chains(self) -> tuple[Markov, ...]:
        return (self.coarse, *self.fine)

    def with_parts(self, chains: Sequence[Markov], coarse_emissions: tuple[Term, ...]) -> Self:
        return replace(self, coarse=chains[0], fine=tuple(chains[1:]), coarse_emissions=coarse_emissions)


class Conditional(TwoLevels, frozen=True, kw_only=True, tag="conditional"):
    """The model's own states and emissions are the sub-model's."""

    coarse_step_s: PositiveSeconds
    within: Name
    fine: Markov

    dives: ClassVar[None] = None

    def __post_init__(self) -> None:
        TwoLevels.__post_init__(self)
        if self.within not in self.coarse_states:
            raise InputError(f"within is '{self.within}'; it must be one of {', '.join(self.coarse_states)}")

    def chains(self) -> tuple[Markov, ...]:
        return (self.coarse, self.fine)

    def with_parts(self, chains: Sequence[Markov], coarse_emissions: tuple[Term, ...]) -> Self:
        return replace(self, coarse=chains[0], fine=chains[1], coarse_emissions=coarse_emissions)


AnyProcess = Markov | SemiMarkov | Hierarchical | Conditional
