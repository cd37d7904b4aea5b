"""A model's chains and terms, with what a reader would call them."""

from typing import NamedTuple

from rtclassify.emissions.terms import Term
from rtclassify.fitting.likelihood.effects import SMOOTH_CLOCK, Group, groups_of
from rtclassify.model.model import Model
from rtclassify.model.processes import Conditional, Hierarchical, Markov


class NamedChain(NamedTuple):
    qualifier: str
    """To follow a title; empty for a model's only chain."""
    path: str
    """In the model file."""
    states: tuple[str, ...]
    chain: Markov


def named_chains(model: Model) -> list[NamedChain]:
    """In the order of the process's `chains()`."""
    process, states = model.process, model.own_states
    if isinstance(process, Hierarchical):
        fine = [
            NamedChain(f" within {name}", f"process.fine[{index}]", states, chain)
            for index, (name, chain) in enumerate(zip(process.coarse_states, process.fine, strict=True))
        ]
    elif isinstance(process, Conditional):
        fine = [NamedChain(f" within {process.within}", "process.fine", states, process.fine)]
    else:
        return [NamedChain("", "process", states, process)]
    level = " of dive types" if model.dives else " of coarse states"
    return [NamedChain(level, "process.coarse", process.coarse_states, process.coarse), *fine]


def penalised_groups(model: Model, chain: Markov) -> list[Group]:
    """Its smooth and random effects."""
    smooth_clock = any(SMOOTH_CLOCK in own for own in model.details.get("effect_smoothing", ()))
    return list(groups_of(chain, model.covariates, smooth_clock))


def penalised_terms(model: Model) -> set[str]:
    return {
        list(chain.effects)[place]
        for chain in model.process.chains()
        for group in penalised_groups(model, chain)
        for place in group.terms
    }


def term_states(model: Model, term: Term) -> tuple[str, ...]:
    """Of one of `model.emissions`, which may differ by coarse state."""
    if term.state_count == len(model.own_states):
        return model.own_states
    return tuple(f"{coarse}: {own}" for coarse in model.coarse_states for own in model.own_states)
