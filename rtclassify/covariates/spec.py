"""What a covariate is."""

import re
from typing import Annotated

from msgspec import Meta

from rtclassify.errors import InputError
from rtclassify.schema import Name, Number, Seconds, Spec, check_distinct

TIME_OF_DAY = "time_of_day"
TAG = "tag"
POPULATION = "(population)"  # the level of a random effect that stands for every one not listed


class Basis(Spec, frozen=True, kw_only=True):
    """Evenly spaced cubic B-splines that cover low..high. Beyond those they stay as they are there."""

    low: Number
    high: Number
    count: Annotated[int, Meta(ge=4, le=99)] = 10

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError("low must be below high")


class Covariate(Spec, frozen=True, kw_only=True):
    name: Name
    levels: Annotated[tuple[Name, ...], Meta(max_length=200)] = ()
    """For a category. A numeric channel gives its position in this list, from 0."""
    default: Number | Name | None = None
    """Used while there is no value, or only a stale one. If absent, 0 or the first level."""
    max_age_s: Seconds = 21600.0
    """How long a reading stands."""
    basis: Basis | None = None
    """For a smooth effect."""

    def __post_init__(self) -> None:
        check_distinct(self.levels, "levels")
        if re.search("[:=]", self.name) or self.name.startswith(TIME_OF_DAY):
            raise InputError(f"a covariate's name may not hold ':' or '=', or start with '{TIME_OF_DAY}'")
        self.encode(self.default)

    @property
    def is_the_tag(self) -> bool:
        """Whether a tag's name says which level it has."""
        return self.name == TAG and POPULATION in self.levels

    def encode(self, value: float | str | None) -> float:
        """As it stands in a table of steps."""
        if value is None:
            return 0.0
        if self.levels:
            if value not in self.levels and POPULATION in self.levels:
                value = POPULATION
            if value not in self.levels:
                raise InputError(
                    f"Covariate '{self.name}' cannot be {value!r}. Use one of {', '.join(self.levels)}."
                )
            return float(self.levels.index(value))
        if isinstance(value, str):
            raise InputError(f"Covariate '{self.name}' must be a number, not {value!r}.")
        return float(value)
