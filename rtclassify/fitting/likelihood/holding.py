"""Holds some parameters at given values while the rest are fitted.

Users name numbers of the model file. Most of those are one working parameter each, which is then frozen. One
probability of a row, or one entry of a covariance, instead ties several together, and is a constraint.
"""

import difflib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.fitting.likelihood.parameters import (
    Keys,
    Parameters,
    numbers_by_keys,
    parameter_content,
    path_of,
)
from rtclassify.model.model import Model
from rtclassify.schema import explain

STEP = 1e-5
SETTINGS = {"floor", "floors", "knots", "at", "dives", "segment_s"}
SUM_TO_ONE = re.compile(r"(transitions\[\d+\]|initial|weights)$")


def pattern_of(path: str, model: Model) -> re.Pattern[str]:
    """An index may be a state's name, or `*`. A path also stands for all that is under it."""

    def index(text: str) -> str:
        for names in (model.own_states, model.coarse_states):
            if text in names and not text.isdigit():
                return str(names.index(text))
        return r"\d+" if text == "*" else re.escape(text)

    parts = re.split(r"\[(.*?)\]", path)
    whole = "".join(rf"\[{index(p.strip())}\]" if k % 2 else re.escape(p) for k, p in enumerate(parts))
    return re.compile(whole + r"($|[.\[])")


def chosen_values(requests: Sequence[str], model: Model, has_values: bool) -> dict[Keys, float]:
    """Each request is PATH=VALUE, or if the model's own values mean something, just PATH."""
    numbers = dict(numbers_by_keys(parameter_content(model)))
    chosen: dict[Keys, float] = {}
    paths = {keys: path_of(keys) for keys in numbers}
    for request in requests:
        found = re.fullmatch(r"(.*)=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", request)
        path = (found[1] if found else request).strip()
        pattern = pattern_of(path, model)
        if not (matches := [keys for keys in numbers if pattern.match(paths[keys])]):
            similar = difflib.get_close_matches(path, list(paths.values()), 1, 0)[0]
            raise InputError(
                f"--fix: the model has no parameter {path}. Give its path in the model file, such as "
                f"{similar} or just emissions. An index counts from 0, or is * or a state's name "
                f"({', '.join(model.own_states)})."
            )
        if not (matches := [keys for keys in matches if not SETTINGS.intersection(keys)]):
            raise InputError(f"--fix: {path} is not fitted, so it cannot be held. Set it in the recipe.")
        if not found and not has_values:
            raise InputError(f"--fix {path} needs a value: write {path}=VALUE, or give a model with --init.")
        chosen |= {keys: float(found[2]) if found else numbers[keys] for keys in matches}
    return chosen


def at(content: Any, keys: Keys) -> Any:
    for key in keys:
        content = content[key]
    return content


def with_values(model: Model, values: dict[Keys, float]) -> Model:
    """The other probabilities of a row share what is left, and a covariance stays symmetric."""
    content = msgspec.json.decode(msgspec.json.encode(model))
    for keys, value in values.items():
        at(content, keys[:-1])[keys[-1]] = value
        if keys[-3:-2] == ("covariance",):
            at(content, keys[:-2])[keys[-1]][keys[-2]] = value
    for parent in {keys[:-1] for keys in values if SUM_TO_ONE.search(path_of(keys[:-1]))}:
        row = np.array(at(content, parent), np.float64)
        rest = np.array([(*parent, k) not in values for k in range(len(row))])
        if row[rest].any():
            row[rest] *= max(1 - row[~rest].sum(), 0) / row[rest].sum()
        at(content, parent)[:] = row.tolist()
    try:
        return msgspec.convert(content, Model)
    except msgspec.ValidationError as error:
        raise InputError(f"--fix gives an impossible model. {explain(error, Model)}") from None


class Ties(NamedTuple):
    """Independent constraints that each involve several working parameters."""

    keys: list[Keys]
    targets: Floats
    places: NDArray[np.bool_]

    def misses(self, model: Model) -> Floats:
        return values_at(model, self.keys) - self.targets

    def slopes(self, parameters: Parameters, values: Floats) -> Floats:
        return slopes_of(parameters, values, self.keys, self.places)


def values_at(model: Model, keys: Sequence[Keys]) -> Floats:
    content = parameter_content(model)
    return np.array([at(content, each) for each in keys], np.float64)


def slopes_of(
    parameters: Parameters, values: Floats, keys: Sequence[Keys], places: NDArray[np.bool_]
) -> Floats:
    """Held numbers x working parameters. A change that is only rounding counts as none."""
    slopes = np.zeros((len(keys), len(values)))
    for place in np.flatnonzero(places):
        step = STEP * (np.arange(len(values)) == place)
        up, down = (values_at(parameters.model_at(values + move), keys) for move in (step, -step))
        slopes[:, place] = np.where(np.abs(up - down) > 1e-13 * np.abs(up), up - down, 0) / (2 * STEP)
    return slopes


def evened(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300))


class Held:
    """What holding those numbers means for the working parameters of models like one that has them."""

    def __init__(self, model: Model, values: dict[Keys, float]) -> None:
        from scipy.linalg import null_space, qr

        self.values, parameters, keys = values, Parameters(model), list(values)
        size = len(parameters.values)
        # Away from zeros and extremes, where a dependence could vanish by chance.
        typical = parameters.values.clip(-3, 3) + np.random.default_rng(0).uniform(0.1, 0.3, size)
        slopes = evened(slopes_of(parameters, typical, keys, np.ones(size, bool)))
        self.involved = np.asarray(slopes.any(axis=0))
        freedom = null_space(slopes, 1e-6)
        self.frozen = np.linalg.norm(freedom, axis=1) < 1e-5
        self.count = size - freedom.shape[1]
        self.ties = None
        if count := self.count - int(self.frozen.sum()):
            places = self.involved & ~self.frozen
            tied = [keys[row] for row in qr(slopes[:, places].T, pivoting=True)[2][:count]]
            self.ties = Ties(tied, values_at(model, tied), places)

    def restored(self, model: Model, origin: Model) -> Model:
        """With all that is involved put back as it was."""
        parameters = Parameters(origin)
        return parameters.model_at(np.where(self.involved, parameters.values, Parameters(model).values))

    def directions(self, parameters: Parameters, scale: Floats, movable: NDArray[np.bool_]) -> Floats:
        """Orthonormal columns, in units of `scale`, along which nothing held changes."""
        from scipy.linalg import null_space

        free = np.eye(len(scale))[:, movable & ~self.frozen]
        if not self.ties:
            return free
        slopes = self.ties.slopes(parameters, parameters.values) * scale @ free
        return np.asarray(free @ null_space(evened(slopes)))
