"""The terms, made of covariates, that effects multiply. Released pickles find `Covariate` here."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtclassify.covariates.spec import TIME_OF_DAY, Covariate
from rtclassify.errors import InputError

HARMONIC = re.compile(rf"{TIME_OF_DAY}\.(sin|cos)([1-9][0-9]?)")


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
