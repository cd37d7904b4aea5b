"""What families of one feature and a few parameters share, such as covariates that shift those parameters."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Distribution, Outline, Site
from rtclassify.errors import InputError
from rtclassify.native.compiler import inlined
from rtclassify.native.structs import IntVector, Matrix, Scratch, Stages, Struct, Vector, stage
from rtclassify.schema import Name, Number

MAX_LOG = 200.0  # keeps a parameter on the log scale within what a model file may hold


class Curve(Struct):
    x: Scratch[Vector]
    out: Scratch[Vector]
    fixed: Vector
    shifted: Scratch[Vector]
    """This step's parameters; empty without covariates."""


Kernel = Callable[[Curve, int, int], None]


@inlined
def operands(curve: Curve, start: int, stop: int) -> tuple[Vector, Vector, Vector]:
    """The values, the place for the results, and the parameters."""
    return curve.x[start:stop], curve.out[start:stop], curve.shifted if len(curve.shifted) else curve.fixed


class Shift(Struct):
    curve: Curve
    evaluate: Stages
    table: Scratch[Matrix]
    logged: IntVector
    effects: Vector
    parameters: IntVector
    columns: IntVector
    """For each effect, as `parameters` is."""


def shift(s: Shift, start: int, stop: int) -> None:
    fixed, shifted = s.curve.fixed, s.curve.shifted
    for row in range(start, stop):
        for p in range(len(fixed)):
            total = 0.0
            for k in range(len(s.effects)):
                if s.parameters[k] == p:
                    total += s.effects[k] * s.table[s.columns[k], row]
            shifted[p] = fixed[p] * math.exp(total) if s.logged[p] else fixed[p] + total
        s.evaluate.run(row, row + 1)


class Scalar(Distribution, frozen=True, kw_only=True):
    effects: dict[str, dict[Name, Number]] = {}  # noqa: RUF012 (msgspec copies it)
    """Parameter, then covariate term, to its coefficient. It acts on the log of a positive parameter."""

    logged: ClassVar[dict[str, bool]]
    """The parameters, and whether each is positive."""
    spread: ClassVar[str | None] = "sd"
    """The parameter that is in the feature's units and must not shrink to nothing."""
    density_kernel: ClassVar[Kernel]
    cdf_kernel: ClassVar[Kernel]

    @classmethod
    def blank(cls, outline: Outline) -> Self:
        units: dict[str, Any] = {name: float(positive) for name, positive in cls.logged.items()}
        return cls(**units)

    def __post_init__(self) -> None:
        for name in self.effects:
            if name not in self.logged:
                raise InputError(f"effects names '{name}'; the parameters are {', '.join(self.logged)}")

    @staticmethod
    def random(rng: np.random.Generator, *parameters: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def score(x: Floats, *parameters: Any) -> Sequence[Floats]:
        """The log density's derivative by each parameter, or by its log if it is positive."""
        raise NotImplementedError

    def fitted(self, x: Floats, weights: Floats) -> Sequence[float]:
        raise NotImplementedError

    def supports(self, x: Floats) -> Any:
        return x > 0 if self.positive else np.isfinite(x)

    def listed_effects(self) -> list[tuple[int, str, float]]:
        names = list(self.logged)
        return [(names.index(p), term, size) for p, by in self.effects.items() for term, size in by.items()]

    def design_terms(self) -> tuple[str, ...]:
        return tuple(term for _, term, _ in self.listed_effects())

    def bind(self, kernel: Kernel, site: Site, out: Floats) -> Stages:
        fixed, effects = np.array([getattr(self, name) for name in self.logged]), self.listed_effects()
        curve = Curve(x=site.x, out=out, fixed=fixed, shifted=np.empty(len(fixed) if effects else 0))
        if not effects:
            return stage(kernel, curve)
        shifter = Shift(
            curve=curve,
            evaluate=stage(kernel, curve),
            table=site.table,
            logged=np.array(list(self.logged.values()), np.int64),
            effects=np.array([size for _, _, size in effects]),
            parameters=np.array([parameter for parameter, _, _ in effects]),
            columns=np.array([site.design[term] for _, term, _ in effects]),
        )
        return stage(shift, shifter)

    def density(self, site: Site, out: Floats) -> Stages:
        return self.bind(type(self).density_kernel, site, out)

    def cdf(self, site: Site, out: Floats) -> Stages:
        return self.bind(type(self).cdf_kernel, site, out[0])

    def parameters_at(self, site: Site, steps: Ints | slice) -> list[Any]:
        values, logged = [getattr(self, name) for name in self.logged], list(self.logged.values())
        for parameter, term, size in self.listed_effects():
            change = size * site.table[site.design[term], steps]
            values[parameter] = (
                values[parameter] * np.exp(change) if logged[parameter] else values[parameter] + change
            )
        return values

    def draw(self, site: Site, steps: Ints, rng: np.random.Generator) -> Floats:
        parameters = [np.broadcast_to(value, len(steps)) for value in self.parameters_at(site, steps)]
        return np.array([self.random(rng, *parameters)], np.float64)

    def estimate(self, site: Site, weights: Floats, least_sd: Floats) -> Self:
        """Effects are left as they are, so with any but zero this is no estimate."""
        x, usable = site.x, self.supports(site.x)
        if not usable.all():
            x, weights = x[usable], weights[usable]
        if not weights.sum() > 1e-8:
            return self
        with np.errstate(all="ignore"):
            values = np.array(self.fitted(x, weights))
            values = np.where(list(self.logged.values()), np.log(values), values)
        working = self.working()
        working[: len(values)] = np.where(np.isnan(values), working[: len(values)], values)
        return self.with_working(np.maximum(working, self.least_working(least_sd)))

    def working(self) -> Floats:
        own = [
            math.log(getattr(self, name)) if log else getattr(self, name) for name, log in self.logged.items()
        ]
        return np.array([*own, *(size for _, _, size in self.listed_effects())])

    def with_working(self, values: Floats) -> Self:
        each = iter(values.tolist())
        own = {
            name: math.exp(min(max(value, -MAX_LOG), self.most_log(name))) if log else value
            for (name, log), value in zip(self.logged.items(), each, strict=False)
        }
        return replace(
            self, **own, effects={p: {term: next(each) for term in by} for p, by in self.effects.items()}
        )

    def most_log(self, name: str) -> float:
        return MAX_LOG

    def least_working(self, least_sd: Floats) -> Floats:
        least = np.full(len(self.working()), -np.inf)
        if self.spread:
            least[list(self.logged).index(self.spread)] = math.log(least_sd[0])
        return least

    def scores(self, site: Site) -> Floats:
        with np.errstate(all="ignore"):
            own = self.score(site.x, *self.parameters_at(site, slice(None)))
            effects = [
                own[parameter] * site.table[site.design[term]] for parameter, term, _ in self.listed_effects()
            ]
        return np.array([*own, *effects])


def complement(curve: Curve, start: int, stop: int) -> None:
    out = curve.out[start:stop]
    for i in range(len(out)):
        out[i] = -math.expm1(out[i])


class Lifetime(Scalar, frozen=True, kw_only=True):
    """A family of positive values, which can therefore describe how long a dive lasts."""

    survival_kernel: ClassVar[Kernel]

    @property
    def positive(self) -> bool:
        return True

    def survival(self, site: Site, out: Floats) -> Stages:
        """Writes the log of the probability of exceeding each value."""
        return self.bind(type(self).survival_kernel, site, out)

    def cdf(self, site: Site, out: Floats) -> Stages:
        curve = Curve(x=site.x, out=out[0], fixed=np.empty(0), shifted=np.empty(0))
        return self.survival(site, out[0]) + stage(complement, curve)
