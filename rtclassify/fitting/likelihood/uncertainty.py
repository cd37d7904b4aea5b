"""Standard errors from the observed information, and draws from the normal approximation that it gives."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.fitting.likelihood.climb import scales
from rtclassify.fitting.likelihood.objective import Objective
from rtclassify.fitting.likelihood.parameters import (
    Keys,
    Parameters,
    numbers_by_keys,
    parameter_content,
    path_of,
)
from rtclassify.model.model import Model
from rtclassify.progress import tracked

MAX_PARAMETERS = 250
STEP = 1e-3  # of a parameter's rough standard error
FLATTEST = 1e-5  # on that scale: a direction with less information than this is not determined by the data


def covariance_factor(objective: Objective, model: Model) -> tuple[Floats, bool]:
    """L with L @ L.T the covariance of `Parameters`, and whether the data determine every one of them."""
    parameters, expected = Parameters(model), objective.evidence.expect(model)
    scale, here = scales(objective, model, expected), objective.slope(model, expected).gradient
    movable = parameters.values > objective.lower_bounds(parameters) + STEP * scale  # not against a floor
    held = objective.held
    free = held.directions(parameters, scale, movable) if held else np.eye(len(scale))[:, movable]
    if not free.size:
        return np.zeros((len(scale), len(scale))), True

    ties = held.ties if held else None
    if ties:  # a curved constraint adds to the curvature, by as much as the data pull against it
        pulls = np.linalg.lstsq(
            (ties.slopes(parameters, parameters.values) * scale * movable).T, here * scale
        )[0]

    def resisted(values: Floats) -> Floats | float:
        return pulls @ ties.slopes(parameters, values) if ties else 0.0

    here = here - resisted(parameters.values)

    def change_along(direction: Floats) -> Floats:
        values = parameters.values + STEP * scale * direction
        nearby = parameters.model_at(values)
        there = objective.slope(nearby, objective.evidence.expect(nearby)).gradient - resisted(values)
        return np.asarray((here - there) * scale / STEP @ free)

    changes = objective.evidence.mapper(change_along, free.T)
    information = np.array(list(tracked(changes, "Standard errors", len(free.T))))
    values, axes = np.linalg.eigh(np.nan_to_num(information + information.T) / 2)
    root = np.zeros((len(scale), len(scale)))
    root[:, : len(values)] = free @ axes / np.sqrt(np.clip(np.abs(values), FLATTEST, 1e6))
    factor = np.linalg.qr(root.T).R.T
    factor *= np.where(factor.diagonal() < 0, -1, 1)
    return np.asarray(scale[:, None] * factor), bool(values.min() > FLATTEST)


def numbers_in(content: Any) -> Iterator[tuple[str, float]]:
    """Each number with its path."""
    return ((path_of(keys), value) for keys, value in numbers_by_keys(content))


def parameter_values(model: Model) -> dict[str, float]:
    return dict(numbers_in(parameter_content(model)))


def standard_errors(model: Model, factor: Floats, held: Collection[Keys] = ()) -> dict[str, float]:
    """By the delta method."""
    parameters = Parameters(model)

    def numbers_at(values: Floats) -> dict[Keys, float]:
        return dict(numbers_by_keys(parameter_content(parameters.model_at(values))))

    centre, changes = numbers_at(parameters.values), []
    for direction in factor.T:
        moved = numbers_at(parameters.values + 1e-5 * direction)
        changes.append([moved.get(keys, value) - value for keys, value in centre.items()])
    errors = np.linalg.norm(changes, axis=0) / 1e-5
    return {
        path_of(keys): float(f"{error:.4g}")
        for keys, error in zip(centre, errors, strict=True)
        if 1e-9 * abs(centre[keys]) < error < 1e99 and keys not in held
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
