"""The terms, made of covariates, that effects multiply. Released pickles find `Covariate` here."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.covariates.spec import TIME_OF_DAY, Basis, Covariate
from rtclassify.errors import InputError

HARMONIC = re.compile(rf"{TIME_OF_DAY}\.(sin|cos)([1-9][0-9]?)")
SPLINE = re.compile(r"(.+)\.spline([1-9][0-9]?)")


class Factor(NamedTuple):
    kind: str
    """value, level, sin, cos or spline."""
    covariate: int = -1
    number: int = 0
    """Which level, how many cycles a day, or which spline, from 0."""


def parse_term(term: str, covariates: Sequence[Covariate]) -> list[Factor]:
    """A term is a product such as `wind`, `wind.spline3`, `tide=ebb` or `time_of_day.sin1:tide=ebb`."""
    names, factors = [covariate.name for covariate in covariates], []
    for part in term.split(":"):
        name, equals, level = part.partition("=")
        if harmonic := HARMONIC.fullmatch(part):
            factors.append(Factor(harmonic[1], number=int(harmonic[2])))
        elif name not in names and (spline := SPLINE.fullmatch(part)) and spline[1] in names:
            basis = covariates[names.index(spline[1])].basis
            if basis is None or basis.count < int(spline[2]):
                raise InputError(f"effects: '{part}' needs '{spline[1]}' to have a basis of so many splines.")
            factors.append(Factor("spline", names.index(spline[1]), int(spline[2]) - 1))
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


def spline_values(basis: Basis, number: int, x: Floats) -> Floats:
    position = np.clip((x - basis.low) / (basis.high - basis.low), 0, 1) * (basis.count - 3)
    away = np.abs(position - (number - 1))
    return np.asarray((np.maximum(2 - away, 0) ** 3 - 4 * np.maximum(1 - away, 0) ** 3) / 6)


def factor_values(factor: Factor, covariates: Sequence[Covariate], x: Floats) -> Floats:
    """At these values of its covariate; for a harmonic, at these hours of the day."""
    if factor.kind == "spline" and (basis := covariates[factor.covariate].basis):
        return spline_values(basis, factor.number, x)
    if factor.kind in ("sin", "cos"):
        return np.asarray(getattr(np, factor.kind)(factor.number * x * 2 * np.pi / 24))
    return np.asarray(x == factor.number if factor.kind == "level" else x, np.float64)


def default_value(term: str, covariates: Sequence[Covariate]) -> float:
    """A term's value when every covariate has its default, averaged over the day."""
    product = 1.0
    for factor in parse_term(term, covariates):
        if factor.covariate < 0:
            return 0.0
        own = covariates[factor.covariate]
        product *= float(factor_values(factor, covariates, np.array(own.encode(own.default))))
    return product
