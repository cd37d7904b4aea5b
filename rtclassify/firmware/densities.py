"""Distributions as parameters, in the order that rtclassify_emissions.c reads them."""

import math
from collections.abc import Sequence

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.autoregressive import Autoregressive
from rtclassify.emissions.base import Distribution, Site
from rtclassify.emissions.gamma import Gamma
from rtclassify.emissions.inflated import Inflated
from rtclassify.emissions.lognormal import LogNormal
from rtclassify.emissions.mixture import Mixture
from rtclassify.emissions.mvautoregressive import MultivariateAutoregressive
from rtclassify.emissions.mvnormal import MultivariateNormal
from rtclassify.emissions.normal import Normal
from rtclassify.emissions.special import LOG_ROOT_TWO_PI
from rtclassify.emissions.student import Student
from rtclassify.emissions.vonmises import VonMises
from rtclassify.emissions.weibull import Weibull
from rtclassify.errors import InputError
from rtclassify.firmware.c_text import SMALLEST
from rtclassify.firmware.tables import Tables

SCALARS = (Normal, Gamma, LogNormal, Weibull, Student, VonMises)
SUPPORTED = (*SCALARS, MultivariateNormal, Autoregressive, MultivariateAutoregressive)


def components_of(distribution: Distribution) -> list[tuple[float, Distribution]]:
    """Each with the log of its weight."""
    if isinstance(distribution, Inflated):
        rest = logs_of(distribution.all_weights())[0]
        return [(rest + weight, part) for weight, part in components_of(distribution.base)]
    if isinstance(distribution, Mixture):
        return list(zip(distribution.log_weights().tolist(), distribution.components, strict=True))
    return [(0.0, distribution)]


def logs_of(probabilities: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def divisor(value: float) -> float:
    if value < SMALLEST:
        raise InputError(
            f"The model has a spread of {value:g}, which is 0 in a tag's floats. "
            "Fit it again, with its features in larger units or as logs."
        )
    return value


def log_density_at(distribution: Distribution, x: float) -> float:
    return float(distribution.log_density(Site(np.array([[x]], np.float64), (0,)))[0])


def joint(mean: Sequence[float], coefficients: Floats, factor: Floats) -> tuple[str, list[float]]:
    constant = -sum(math.log(divisor(sd)) + LOG_ROOT_TWO_PI for sd in factor.diagonal())
    regressions = np.column_stack([mean, coefficients.T]).ravel()
    return "mvnormal", [*regressions, constant, *factor[np.tril_indices(len(factor))]]


def family_and_parameters(part: Distribution) -> tuple[str, list[float]]:
    match part:
        case Normal():
            return "normal", [-math.log(part.sd) - LOG_ROOT_TWO_PI, part.mean, divisor(part.sd)]
        case LogNormal():
            return "lognormal", [-math.log(part.sdlog) - LOG_ROOT_TWO_PI, part.meanlog, divisor(part.sdlog)]
        case Gamma():
            return "gamma", [log_density_at(part, part.mean), divisor(part.mean), (part.mean / part.sd) ** 2]
        case Weibull():
            return "weibull", [math.log(part.shape / part.scale), divisor(part.scale), part.shape]
        case Student():
            return "t", [
                log_density_at(part, part.location),
                part.location,
                divisor(part.scale),
                divisor(part.df),
            ]
        case VonMises():
            return "vonmises", [log_density_at(part, part.mean), part.mean, part.concentration]
        case MultivariateNormal():
            return joint(part.mean, np.empty((0, part.dimension)), part.factor())
        case Autoregressive():
            return joint(part.mean, part.each_coefficient(), np.diag(part.sd))
    assert isinstance(part, MultivariateAutoregressive)
    return joint(part.mean, part.marginals().each_coefficient(), part.noise().factor())


def add_distribution(distribution: Distribution, tables: Tables) -> set[str]:
    """Returns the families that it uses."""
    masses = np.empty((0, 2))
    if isinstance(distribution, Inflated):
        masses = np.column_stack([distribution.at, logs_of(distribution.all_weights())[1:]])
    components, families = components_of(distribution), set()
    tables.add(
        "distributions",
        parameters=tables.extend("parameters", masses),
        masses=len(masses),
        first_component=tables.count("components"),
        components=len(components),
    )
    for log_weight, part in components:
        family, parameters = family_and_parameters(part)
        families.add(family)
        tables.add(
            "components",
            log_weight=float(log_weight),
            parameters=tables.extend("parameters", parameters),
            family=f"FAMILY_{family.upper()}",
            order=part.order,
        )
    return families


def work_floats(features: int) -> int:
    """For the errors, and to leave out those that are missing."""
    return features * (features + 2)
