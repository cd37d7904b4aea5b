"""What every family of distributions provides."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.native.program import InPlace
from rtclassify.native.structs import Stages
from rtclassify.schema import Spec


class Site(NamedTuple):
    """Where a distribution's inputs are in a table of columns x steps."""

    table: Floats
    features: tuple[int, ...]
    lags: tuple[tuple[int, ...], ...] = ()
    """lags[k][f] is feature f, k + 1 steps earlier."""
    design: Mapping[str, int] = {}
    """The column of each covariate term."""

    @property
    def x(self) -> Floats:
        return np.asarray(self.table[self.features[0]])

    @property
    def steps(self) -> int:
        return int(self.table.shape[1])


class Outline(NamedTuple):
    """What a recipe and the data say of a distribution before it is fitted."""

    values: Floats
    """Of its first feature, without those at point masses."""
    size: int = 1
    order: int = 1
    shared_coefficient: bool = False
    knots: int = 12


class Cap(NamedTuple):
    """A limit on the sum of some working parameters."""

    places: Ints
    most: float

    def after(self, count: int) -> "Cap":
        """In a vector that has so many other parameters first."""
        return Cap(self.places + count, self.most)


class Distribution(Spec, frozen=True, kw_only=True, tag_field="family"):
    """Kernels take the steps start..stop, and write NaN where the features are missing.

    For fitting, the parameters are also a `working` vector, whose every value is allowed.
    """

    discrete: ClassVar[bool] = False
    joint: ClassVar[bool] = False
    """Whether one distribution describes several features."""

    @classmethod
    def blank(cls, outline: Outline) -> Self:
        """Of the right shape, with parameters that mean nothing yet."""
        raise NotImplementedError

    @property
    def dimension(self) -> int:
        return 1

    @property
    def order(self) -> int:
        """How many earlier steps it reads."""
        return 0

    @property
    def positive(self) -> bool:
        """Whether it has a density only above zero."""
        return False

    def design_terms(self) -> tuple[str, ...]:
        return ()

    def density(self, site: Site, out: Floats) -> Stages:
        """Writes the log density."""
        raise NotImplementedError

    def cdf(self, site: Site, out: Floats) -> Stages:
        """Writes each feature's marginal CDF to a row of `out`; at a jump, the middle of the jump."""
        raise NotImplementedError

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        """Features x steps."""
        raise NotImplementedError

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        """The weighted maximum-likelihood estimate, or a step towards it. Weights are 0 on missing steps."""
        raise NotImplementedError

    def working(self) -> Floats:
        raise NotImplementedError

    def with_working(self, values: Floats) -> Self:
        raise NotImplementedError

    def least_working(self, least_sd: Floats) -> Floats:
        """Lower bounds that keep it from collapsing onto one value."""
        return np.full(len(self.working()), -np.inf)

    def caps(self) -> list[Cap]:
        return []

    def scores(self, site: Site) -> Floats:
        """The log density's derivatives, working parameters x steps; not finite where there is no density."""
        raise NotImplementedError

    def log_density(self, site: Site) -> Floats:
        out = np.empty(site.steps)
        InPlace(self.density(site, out))(0, site.steps)
        return out


def weighted_moments(x: Floats, weights: Floats) -> tuple[float, float]:
    """Mean and standard deviation of finite values."""
    mass = weights.sum()
    mean = x @ weights / mass
    deviations = x - mean
    deviations *= deviations
    return float(mean), float(np.sqrt(deviations @ weights / mass))
