"""From a starting model to the nearest optimum: EM while it gains fast, then quasi-Newton steps."""

from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.fitting.likelihood.expectation import Expectation
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.model.model import Model

MAX_EM_STEPS = 25
SLOW_EM = 2e-4  # log-likelihood gained per step of data
MAX_EVALUATIONS = 1000
FLAT = 2e-3  # a slope per standard error at which a thousandth of a unit of log-likelihood is left at most


class Optimum(NamedTuple):
    model: Model
    log_likelihood: float
    score: float
    """With the priors."""
    converged: bool = True


def run_em(objective: Objective, model: Model) -> tuple[Model, Expectation]:
    expected = objective.evidence.expect(model)
    for _ in range(MAX_EM_STEPS):
        better = objective.maximised(model, expected)
        then = objective.evidence.expect(better)
        gain = then.log_likelihood - expected.log_likelihood
        if gain > 0:
            model, expected = better, then
        if not gain > SLOW_EM * expected.posterior.shape[1]:
            break
    return model, expected


def scales(objective: Objective, model: Model, expected: Expectation) -> Floats:
    """Roughly each parameter's standard error."""
    curvature = objective.slope(model, expected, with_curvature=True).curvature
    return np.asarray(1 / np.sqrt(np.clip(curvature, 1e-60, 1e60) + 1 / (1 + Parameters(model).values ** 2)))


def polish(objective: Objective, model: Model, expected: Expectation | None = None) -> Optimum:
    from scipy.optimize import Bounds, minimize

    expected = expected or objective.evidence.expect(model)
    parameters, scale = Parameters(model), scales(objective, model, expected)
    least = np.append(np.full(parameters.chain_size, -np.inf), objective.lower_bounds(model))
    origin = np.maximum(parameters.values, least)
    best = [Optimum(model, expected.log_likelihood, -np.inf)]

    def downhill(moved: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                trial = parameters.model_at(origin + scale * moved)
                found = objective.evidence.expect(trial)
                slope = objective.slope(trial, found)
            score = found.log_likelihood + slope.penalty
        except (InputError, OverflowError, np.linalg.LinAlgError):
            score = np.nan
        if not np.isfinite(score) or not np.isfinite(slope.gradient).all():
            return 1e6 + abs(expected.log_likelihood), np.zeros(
                len(moved)
            )  # too far: the line search backs off
        if score > best[0].score:
            best[0] = Optimum(trial, found.log_likelihood, score)
        return expected.log_likelihood - score, -slope.gradient * scale

    options = {"maxcor": 40, "maxfun": MAX_EVALUATIONS, "gtol": FLAT, "ftol": 1e-9}
    bounds = Bounds((least - origin) / scale, np.inf)
    result = minimize(
        downhill, np.zeros(len(origin)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return best[0]._replace(converged=result.status != 1)
