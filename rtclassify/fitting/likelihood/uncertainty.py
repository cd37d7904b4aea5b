"""Standard errors from the observed information, and draws from the normal approximation that it gives."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.fitting.likelihood.climb import scales
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import Parameters
from rtclassify.model.model import Model
from rtclassify.progress import tracked

MAX_PARAMETERS = 250
STEP = 1e-3  # of a parameter's rough standard error
FLATTEST = 1e-5  # on that scale: a direction with less information than this is not determined by the data


def covariance_factor(objective: Objective, model: Model) -> tuple[Floats, bool]:
    """L with L @ L.T the covariance of `Parameters`, and whether the data determine every one of them."""
    parameters, expected = Parameters(model), objective.evidence.expect(model)
    scale, here = scales(objective, model, expected), objective.slope(model, expected).gradient
    information = np.empty((len(scale), len(scale)))
    for index, step in enumerate(tracked(np.diag(STEP * scale), "Standard errors", len(scale))):
        nearby = parameters.model_at(parameters.values + step)
        information[index] = (
            (here - objective.slope(nearby, objective.evidence.expect(nearby)).gradient) * scale / STEP
        )
    values, axes = np.linalg.eigh(np.nan_to_num(information + information.T) / 2)
    factor = np.linalg.cholesky((axes / np.clip(np.abs(values), FLATTEST, 1e6)) @ axes.T)
    return np.asarray(scale[:, None] * factor), bool(values.min() > FLATTEST)


def numbers_in(content: Any, path: str = "") -> Iterator[tuple[str, float]]:
    """Each number with its path, such as `emissions[0].by_state[1].sd`."""
    if isinstance(content, dict):
        for name, value in content.items():
            yield from numbers_in(value, f"{path}.{name}" if path else name)
    elif isinstance(content, list | tuple):
        for index, value in enumerate(content):
            yield from numbers_in(value, f"{path}[{index}]")
    elif isinstance(content, float):
        yield path, content


def parameter_values(model: Model) -> dict[str, float]:
    return dict(numbers_in(msgspec.to_builtins({"process": model.process, "emissions": model.emissions})))


def standard_errors(model: Model, factor: Floats) -> dict[str, float]:
    """By the delta method."""
    parameters = Parameters(model)
    centre = parameter_values(parameters.model_at(parameters.values))
    changes = []
    for direction in factor.T:
        moved = parameter_values(parameters.model_at(parameters.values + 1e-5 * direction))
        changes.append([moved.get(path, value) - value for path, value in centre.items()])
    errors = np.linalg.norm(changes, axis=0) / 1e-5
    return {
        path: float(f"{error:.4g}")
        for path, error in zip(centre, errors, strict=True)
        if 1e-9 * abs(centre[path]) < error < 1e99
    }


def packed(factor: Floats) -> list[float]:
    return [float(f"{value:.4g}") for value in factor[np.tril_indices(len(factor))]]


def draw_models(model: Model, count: int, *, seed: int = 0) -> list[Model]:
    """Models whose parameters are drawn from the approximate posterior of a fitted one."""
    parameters, stored = Parameters(model), model.details.get("covariance_factor")
    size = len(parameters.values)
    if stored is None or len(stored) != size * (size + 1) // 2:
        raise InputError(
            "This model has no record of its uncertainty. Only a maximum-likelihood fit gives one."
        )
    factor = np.zeros((size, size))
    factor[np.tril_indices(size)] = stored
    draws = parameters.values + np.random.default_rng(seed).standard_normal((count, size)) @ factor.T
    return [replace(parameters.model_at(values), fit=None) for values in draws]
