"""Covariates, and the terms made of them that effects multiply."""

import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from msgspec import Meta

from rtclassify.errors import InputError
from rtclassify.schema import Name, Number, Seconds, Spec, check_distinct

TIME_OF_DAY = "time_of_day"
HARMONIC = re.compile(rf"{TIME_OF_DAY}\.(sin|cos)([1-9][0-9]?)")


class Covariate(Spec, frozen=True, kw_only=True):
    name: Name
    levels: Annotated[tuple[Name, ...], Meta(max_length=200)] = ()
    """For a category. A numeric channel gives its position in this list, from 0."""
    default: Number | Name | None = None
    """Used while there is no value, or only a stale one. If absent, 0 or the first level."""
    max_age_s: Seconds = 21600.0
    """How long a reading stands."""

    def __post_init__(self) -> None:
        check_distinct(self.levels, "levels")
        if re.search("[:=]", self.name) or self.name.startswith(TIME_OF_DAY):
            raise InputError(f"a covariate's name may not hold ':' or '=', or start with '{TIME_OF_DAY}'")
        self.encode(self.default)

    def encode(self, value: float | str | None) -> float:
        """As it stands in a table of steps."""
        if value is None:
            return 0.0
        if self.levels:
            if value not in self.levels:
                raise InputError(
                    f"Covariate '{self.name}' cannot be {value!r}. Use one of {', '.join(self.levels)}."
                )
            return float(self.levels.index(value))
        if isinstance(value, str):
            raise InputError(f"Covariate '{self.name}' must be a number, not {value!r}.")
        return float(value)


class Factor(NamedTuple):
    kind: str
    """value, level, sin or cos."""
    covariate: int = -1
    number: int = 0
    """Which level, or how many cycles a day."""


def parse_term(term: str, covariates: Sequence[Covariate]) -> list[Factor]:
    """A term is a product such as `wind`, `tide=ebb` or `time_of_day.sin1:tide=ebb`."""
    names, factors = [covariate.name for covariate in covariates], []
    for part in term.split(":"):
        name, equals, level = part.partition("=")
        if harmonic := HARMONIC.fullmatch(part):
            factors.append(Factor(harmonic[1], number=int(harmonic[2])))
        elif name not in names:
            raise InputError(
                f"effects: '{name}' is not among the covariates ({', '.join(names) or 'none are listed'}), "
                f"nor like '{TIME_OF_DAY}.sin1'."
            )
        elif equals or covariates[names.index(name)].levels:
            levels = covariates[names.index(name)].levels
            if level not in levels:
                choices = (
                    " or ".join(f"'{name}={each}'" for each in levels) or f"'{name}', as it has no levels"
                )
                raise InputError(f"effects: write '{part}' as {choices}.")
            factors.append(Factor("level", names.index(name), levels.index(level)))
        else:
            factors.append(Factor("value", names.index(name)))
    return factors


def default_value(term: str, covariates: Sequence[Covariate]) -> float:
    """A term's value when every covariate has its default, averaged over the day."""
    product = 1.0
    for kind, index, number in parse_term(term, covariates):
        value = covariates[index].encode(covariates[index].default) if index >= 0 else 0.0
        product *= value == number if kind == "level" else value
    return product
