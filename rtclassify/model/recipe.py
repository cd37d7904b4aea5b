"""A recipe: a model's shape, without its parameters."""

from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

from rtclassify.covariates.spec import Covariate
from rtclassify.emissions.families import FAMILIES
from rtclassify.emissions.scalar import Scalar
from rtclassify.errors import InputError
from rtclassify.features.source import Source
from rtclassify.features.spec import DiveSettings, Sampling
from rtclassify.model.processes import DIVE_FEATURES, MAX_STATES, StateNames
from rtclassify.model.training import Training as Training
from rtclassify.model.training import check_discriminative
from rtclassify.schema import Name, Number, PositiveSeconds, Seconds, Spec, check_distinct

States = Annotated[int, Meta(ge=1, le=MAX_STATES)] | StateNames
Count = Annotated[int, Meta(ge=1, le=20)]
if TYPE_CHECKING:
    Family = str
else:
    Family = Literal[tuple(FAMILIES)]


class Emission(Spec, frozen=True, kw_only=True):
    """Unless the family is a joint one, each of the features gets a distribution of its own."""

    features: Annotated[tuple[Name, ...], Meta(min_length=1)]
    family: Family | tuple[Family, ...] = "normal"
    components: Count | tuple[Count, ...] = 1
    """Of a mixture. Like `family`, it may be a list: for each state in order, the last entry repeating."""
    point_masses: tuple[Number, ...] = ()
    order: Count = 1
    shared_coefficient: bool = False
    knots: Annotated[int, Meta(ge=2, le=200)] = 12
    covariates: tuple[Name, ...] = ()
    """Terms that shift the family's parameters."""
    by_coarse_state: bool = False

    @property
    def families(self) -> tuple[str, ...]:
        return (self.family,) if isinstance(self.family, str) else self.family

    def __post_init__(self) -> None:
        if not self.families or self.components == ():
            raise InputError("family and components may not be empty lists")
        if self.covariates and (
            fixed := [each for each in self.families if not issubclass(FAMILIES[each], Scalar)]
        ):
            raise InputError(f"covariates cannot shift the {fixed[0]} family")


class Coarse(Spec, frozen=True, kw_only=True):
    """The upper level of a hierarchical or conditional model."""

    states: States = 2
    emissions: tuple[Emission, ...] = ()
    transition_covariates: tuple[Name, ...] = ()
    dives: DiveSettings | None = None
    lag_dives: Annotated[int, Meta(ge=0, le=1000)] = 0
    step_s: PositiveSeconds | None = None
    """The length of a segment, or of a conditional model's main step."""
    within: Name | None = None


class Sampler(Spec, frozen=True, kw_only=True):
    """Settings of the Bayesian method."""

    chains: Annotated[int, Meta(ge=1, le=16)] = 4
    iterations: Annotated[int, Meta(ge=100, le=10_000_000)] | None = None
    shared_knots: bool | None = None


class Recipe(Sampling, frozen=True, kw_only=True):
    """docs/recipes.md describes the fields."""

    name: str = ""
    description: str = ""
    rate: Annotated[float, Meta(gt=0, le=1e5)] | None = None
    lag_s: Seconds = 0.0
    timezone: str = "UTC"
    body_frame: bool = False
    states: States = 3
    order_by: Name | None = None
    process: Literal["markov", "semi_markov", "hierarchical", "conditional"] = "markov"
    initial: Literal["stationary", "estimated"] = "stationary"
    dwell: Literal["negative_binomial", "poisson", "table"] = "negative_binomial"
    table_steps: Annotated[int, Meta(ge=2, le=5000)] = 60
    coarse: Coarse | None = None
    covariates: tuple[Covariate, ...] = ()
    transition_covariates: tuple[Name, ...] = ()
    emissions: tuple[Emission, ...] = ()
    """By default, a normal distribution for each feature."""
    labels: dict[str, str] = {}  # noqa: RUF012 (msgspec copies it)
    """Raw label to state; "" leaves it unlabelled."""
    method: Literal["likelihood", "bayesian", "discriminative"] = "likelihood"
    starts: Annotated[int, Meta(ge=1, le=1000)] = 10
    sampler: Sampler = Sampler()
    classifier: Training = Training()
    prior: Annotated[float, Meta(ge=0, le=1e6)] | None = None
    """Transitions of every kind that are assumed seen. By default 0.01, or 0.2 with labels."""
    unworn_s: PositiveSeconds | None = None
    """Where the first feature is 0 for this long, the device is taken to be off, and fitting skips it."""
    reading: dict[str, str | float] = {}  # noqa: RUF012

    def __post_init__(self) -> None:
        self.check_limits()
        check_distinct(
            [*self.feature_names, *(each.name for each in self.covariates)], "features and covariates"
        )
        if (self.coarse is None) != (self.process in ("markov", "semi_markov")):
            raise InputError(
                "a [coarse] table goes with the hierarchical and conditional processes, and only them"
            )
        coarse = self.coarse or Coarse()
        if self.process == "hierarchical" and (coarse.dives is None) == (coarse.step_s is None):
            raise InputError("coarse needs either dives or step_s, to say where one coarse step ends")
        if self.process == "conditional" and (coarse.step_s is None or coarse.dives):
            raise InputError("coarse needs step_s, the main model's step, and no dives")
        of_coarse = DIVE_FEATURES if self.process == "hierarchical" else self.feature_names
        for emissions, known in ((self.emissions, self.feature_names), (coarse.emissions, of_coarse)):
            for name in (name for emission in emissions for name in emission.features if name not in known):
                raise InputError(f"emissions: '{name}' is not among the features ({', '.join(known)})")
        if self.order_by not in (None, *self.feature_names):
            raise InputError(f"order_by: '{self.order_by}' is not among the features")
        if self.method == "bayesian":
            check_bayesian(self)
        if self.method == "discriminative":
            check_discriminative(self.classifier, self.feature_names, self.process, bool(self.emissions))

    @property
    def fine_emissions(self) -> tuple[Emission, ...]:
        return self.emissions or (Emission(features=self.feature_names),)

    @property
    def used_features(self) -> tuple[str, ...]:
        emissions = (*self.fine_emissions, *(self.coarse.emissions if self.coarse else ()))
        named = {self.order_by, *(name for emission in emissions for name in emission.features)}
        return tuple(name for name in self.feature_names if name in named)

    def source(self, every_feature: bool = False) -> Source:
        used = tuple(each for each in self.features if every_feature or each.name in self.used_features)
        return Source(
            sampling=Sampling(**self.sampling_fields(features=used)),
            covariates=tuple(each.name for each in self.covariates),
            dives=self.coarse.dives if self.coarse else None,
            rate=self.rate,
        )


def check_bayesian(recipe: Recipe) -> None:
    levels = [(recipe.emissions, recipe.transition_covariates)]
    levels += [(recipe.coarse.emissions, recipe.coarse.transition_covariates)] if recipe.coarse else []
    remedy = 'method = "likelihood" has no such limit'
    if recipe.process not in ("markov", "conditional") or any(covariates for _, covariates in levels):
        raise InputError(
            f"the bayesian method fits markov and conditional processes without covariates; {remedy}"
        )
    for emissions, _ in levels:
        if [(len(each.features), each.families, each.components) for each in emissions] != [
            (1, ("spline",), 1)
        ]:
            raise InputError(
                f'the bayesian method needs emissions of one feature, with family = "spline"; {remedy}'
            )
