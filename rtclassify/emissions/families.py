"""The registry of families that are not made of others."""

from typing import get_args

from rtclassify.emissions.autoregressive import Autoregressive
from rtclassify.emissions.base import Distribution
from rtclassify.emissions.gamma import Gamma
from rtclassify.emissions.lognormal import LogNormal
from rtclassify.emissions.mvautoregressive import MultivariateAutoregressive
from rtclassify.emissions.mvnormal import MultivariateNormal
from rtclassify.emissions.normal import Normal
from rtclassify.emissions.poisson import Poisson
from rtclassify.emissions.spline import Spline
from rtclassify.emissions.student import Student
from rtclassify.emissions.vonmises import VonMises
from rtclassify.emissions.weibull import Weibull

Simple = (
    Normal
    | MultivariateNormal
    | Student
    | Gamma
    | LogNormal
    | Weibull
    | VonMises
    | Poisson
    | Spline
    | Autoregressive
    | MultivariateAutoregressive
)


FAMILIES: dict[str, type[Distribution]] = {kind.__struct_config__.tag: kind for kind in get_args(Simple)}
