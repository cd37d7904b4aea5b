"""From a starting model to the nearest optimum: accelerated EM while it gains, then quasi-Newton steps."""

from typing import Any, NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.fitting.likelihood.expectation import Expectation
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.model.model import Model
from rtclassify.model.processes import SemiMarkov

PLAIN_EM_STEPS = 3  # before leaping, which from a rough start could land anywhere
MAX_LEAPS = 60
SLOW_EM = 1e-6  # log-likelihood gained by a leap, per step of data
ROUNDS, EVALUATIONS_A_ROUND = 8, 125
FLAT = 2e-3  # a slope per standard error at which a thousandth of a unit of log-likelihood is left at most
IMPOSSIBLE = (InputError, OverflowError, np.linalg.LinAlgError)  # what parameters too far out raise


class Optimum(NamedTuple):
    model: Model
    log_likelihood: float
    score: float
    """With the priors."""
    converged: bool = True


class Point(NamedTuple):
    model: Model
    expected: Expectation
    score: float


def suits_em(model: Model) -> bool:
    """EM's step knows nothing of dwell times, nor of effects on transitions."""
    chains = model.process.chains()
    return not any(isinstance(chain, SemiMarkov) or chain.effect_matrices().any() for chain in chains)


def run_em(
    objective: Objective, model: Model, least_gain: float | None = None, plain_steps: int = PLAIN_EM_STEPS
) -> tuple[Model, Expectation]:
    """Two steps of EM show the way, and a leap goes on along it: Varadhan and Roland's SQUAREM."""

    def point_at(model: Model) -> Point:
        expected = objective.evidence.expect(model)
        return Point(model, expected, objective.rough_score(model, expected))

    here, longest, scale = point_at(model), 2.0, None
    if least_gain is None:
        least_gain = SLOW_EM * here.expected.posterior.shape[1]
    for count in range(plain_steps + MAX_LEAPS if suits_em(model) else 0):
        best = point_at(objective.maximised(here.model, here.expected))
        if count >= plain_steps and best.score > here.score:
            scale = scales(objective, here.model, here.expected) if scale is None else scale
            second = objective.maximised(best.model, best.expected)
            try:
                with np.errstate(all="ignore"):
                    beyond, length = leap(objective, (here.model, best.model, second), scale, longest)
                    landing = point_at(beyond)
            except IMPOSSIBLE:
                landing, length = here, longest
            if landing.score > best.score:
                best, longest = landing, max(longest, 3 * length)
            else:
                best, longest = max(best, point_at(second), key=lambda each: each.score), max(length / 3, 2)
        gain = best.score - here.score
        here = best if gain > 0 else here
        if not gain > least_gain:
            break
    return here.model, here.expected


def leap(
    objective: Objective, models: tuple[Model, ...], scale: Floats, longest: float
) -> tuple[Model, float]:
    """From three successive models of EM; and the leap's length, where 1 leads only to the last of them."""
    parameters, first, second = map(Parameters, models)
    step, bend = first.values - parameters.values, second.values - 2 * first.values + parameters.values
    length = float(np.clip(np.linalg.norm(step / scale) / np.linalg.norm(bend / scale), 1, longest))
    values = parameters.values + 2 * length * step + length**2 * bend
    values = np.maximum(values, np.minimum(objective.lower_bounds(parameters), second.values))
    for places, most in parameters.caps():
        if values[places].sum() > most:
            values[places] = second.values[places]
    return parameters.model_at(values), length


def scales(objective: Objective, model: Model, expected: Expectation) -> Floats:
    """Roughly each parameter's standard error."""
    curvature = objective.slope(model, expected, with_curvature=True).curvature
    return np.asarray(1 / np.sqrt(np.clip(curvature, 1e-60, 1e60) + 1 / (1 + Parameters(model).values ** 2)))


class Terrain:
    """The objective as an optimiser sees it: in standard errors from a model, and with every limit a bound.

    For that, the last of some parameters whose sum is capped gives way to their sum.
    """

    def __init__(self, objective: Objective, model: Model, expected: Expectation) -> None:
        self.objective, self.parameters, self.level = objective, Parameters(model), expected.log_likelihood
        self.scale, origin = scales(objective, model, expected), self.parameters.values.copy()
        least, most = objective.lower_bounds(self.parameters), np.full(len(origin), np.inf)
        held = objective.held.involved if objective.held else np.zeros(len(origin), bool)
        self.sums = []
        for places, cap in self.parameters.caps():
            if len(free := places[~held[places]]):
                origin[free[-1]] = origin[free].sum()
                most[free[-1]] = cap - origin[places[held[places]]].sum()
                self.sums.append(free)
        least[held] = np.minimum(least, origin)[held]
        self.origin = origin.clip(least, most)
        if objective.held:
            frozen = objective.held.frozen
            least[frozen] = most[frozen] = origin[frozen]
        self.least, self.most = (least - self.origin) / self.scale, (most - self.origin) / self.scale
        self.best = Optimum(model, expected.log_likelihood, -np.inf)

    def values_at(self, moved: Floats) -> Floats:
        values = self.origin + self.scale * moved
        for places in self.sums:
            values[places[-1]] -= values[places[:-1]].sum()
        return np.asarray(values)

    def downhill(self, moved: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                trial = self.parameters.model_at(self.values_at(moved))
                found = self.objective.evidence.expect(trial)
                slope = self.objective.slope(trial, found)
            score = found.log_likelihood + slope.penalty
        except IMPOSSIBLE:
            score = np.nan
        if not np.isfinite(score) or not np.isfinite(slope.gradient).all():
            return 1e6 + abs(self.level), np.zeros(len(moved))  # too far: the line search backs off
        if score > self.best.score:
            self.best = Optimum(trial, found.log_likelihood, score)
        for places in self.sums:
            slope.gradient[places[:-1]] -= slope.gradient[places[-1]]
        return self.level - score, -slope.gradient * self.scale

    def climb(self, flat: float) -> Optimum:
        start = np.zeros(len(self.origin))
        steepest = np.abs(np.clip(-self.downhill(start)[1], self.least, self.most)).max()
        if steepest <= flat:
            return self.best
        from scipy.optimize import Bounds, minimize  # slow to load, and EM often leaves it nothing to do

        method, options = (
            "L-BFGS-B",
            {"maxcor": 40, "maxfun": EVALUATIONS_A_ROUND, "gtol": flat, "ftol": 1e-9},
        )
        if constraints := self.constraints():
            method, options = "SLSQP", {"maxiter": EVALUATIONS_A_ROUND, "ftol": flat**2}
        bounds = Bounds(self.least, self.most)
        result = minimize(
            self.downhill,
            start,
            jac=True,
            method=method,
            bounds=bounds,
            constraints=constraints,
            options=options,
        )
        if constraints:  # the best point seen may have broken them
            self.best = self.best._replace(score=-np.inf)
            self.downhill(result.x if np.abs(constraints[0]["fun"](result.x)).max() < 0.01 else start)
            return self.best._replace(converged=result.success)
        return self.best._replace(converged=result.status != 1)

    def constraints(self) -> list[dict[str, Any]]:
        if not (ties := self.objective.held and self.objective.held.ties):
            return []

        def slopes(moved: Floats) -> Floats:
            return np.asarray(ties.slopes(self.parameters, self.values_at(moved)) * self.scale)

        def misses(moved: Floats) -> Floats:
            try:
                return np.asarray(ties.misses(self.parameters.model_at(self.values_at(moved))) / units)
            except IMPOSSIBLE:
                return np.full(len(units), 1e6)

        units = np.maximum(np.abs(slopes(np.zeros(len(self.origin)))).max(axis=1), 1e-300)
        return [{"type": "eq", "fun": misses, "jac": lambda moved: slopes(moved) / units[:, None]}]


def polish(
    objective: Objective, model: Model, expected: Expectation | None = None, flat: float = FLAT
) -> Optimum:
    """A long climb is taken in rounds, as the scales of its start stop suiting it."""
    for _ in range(ROUNDS):
        optimum = Terrain(objective, model, expected or objective.evidence.expect(model)).climb(flat)
        if optimum.converged:
            break
        model, expected = optimum.model, None
    return optimum
