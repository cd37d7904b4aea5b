"""A whole model's parameters as one free vector: its chains', then its distributions'.

A fitted model's `covariance_factor` refers to this vector, so its order is part of the file format.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Cap
from rtclassify.emissions.terms import Term
from rtclassify.fitting.likelihood.chains import chain_with, chain_working
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov

Keys = tuple[str | int, ...]


def all_terms(model: Model) -> tuple[Term, ...]:
    return (*model.emissions, *model.process.coarse_emissions)


def distributions(model: Model) -> list[Any]:
    return [each for term in all_terms(model) for each in term.by_state]


def rebuilt(model: Model, chains: Sequence[Markov], by_state: Sequence[Any]) -> Model:
    """With these in the place of its own."""
    each = iter(by_state)
    terms = tuple(
        replace(term, by_state=tuple(next(each) for _ in term.by_state)) for term in all_terms(model)
    )
    count = len(model.emissions)
    return replace(model, process=model.process.with_parts(chains, terms[count:]), emissions=terms[:count])


def numbers_by_keys(content: Any, keys: Keys = ()) -> Iterator[tuple[Keys, float]]:
    if isinstance(content, dict | list | tuple):
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from numbers_by_keys(value, (*keys, key))
    elif isinstance(content, float):
        yield keys, content


def path_of(keys: Keys) -> str:
    """Such as `emissions[0].by_state[1].sd`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def parameter_content(model: Model) -> Any:
    return msgspec.to_builtins({"process": model.process, "emissions": model.emissions})


class Parameters:
    def __init__(self, model: Model) -> None:
        self.model = model
        parts = [chain_working(chain, model.covariates) for chain in model.process.chains()]
        self.chain_size = sum(map(len, parts))
        parts += [each.working() for each in distributions(model)]
        self.values = np.concatenate(parts)
        self.splits = np.cumsum([len(part) for part in parts])[:-1]

    def caps(self) -> Iterator[Cap]:
        own = distributions(self.model)
        for each, first in zip(own, self.splits[-len(own) :], strict=True):
            yield from (cap.after(first) for cap in each.caps())

    def model_at(self, values: Floats) -> Model:
        model, parts = self.model, iter(np.split(values, self.splits))
        chains = [chain_with(chain, model.covariates, next(parts)) for chain in model.process.chains()]
        return rebuilt(model, chains, [each.with_working(next(parts)) for each in distributions(model)])
