"""Puts states in a standard order, so that refits agree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.emissions.terms import Term
from rtclassify.model.model import Model
from rtclassify.model.processes import Markov, SemiMarkov
from rtclassify.schema import as_tuples


def rising_order(weights: Floats, key: Floats) -> list[int]:
    """The states, by their mean of `key`."""
    seen = ~np.isnan(key)
    return list(
        np.argsort(weights[:, seen] @ key[seen] / (weights[:, seen].sum(axis=1) + 1e-300), kind="stable")
    )


def picked(items: Sequence[Any], order: Sequence[int]) -> tuple[Any, ...]:
    return tuple(items[index] for index in order)


def reordered_chain(chain: Markov, order: Sequence[int]) -> Markov:
    both = np.ix_(order, order)
    chain = replace(
        chain,
        transitions=as_tuples(np.array(chain.transitions)[both]),
        initial=chain.initial and picked(chain.initial, order),
        effects={term: as_tuples(np.array(matrix)[both]) for term, matrix in chain.effects.items()},
    )
    return replace(chain, dwell=picked(chain.dwell, order)) if isinstance(chain, SemiMarkov) else chain


def reordered(model: Model, order: Sequence[int], coarse_order: Sequence[int] = (0,)) -> Model:
    """The names stay where they are, and the parameters move."""
    hidden = [kind * len(order) + state for kind in coarse_order for state in order]

    def moved(term: Term, own: Sequence[int]) -> Term:
        return replace(term, by_state=picked(term.by_state, own))

    top, *below = model.process.chains()
    chains = [reordered_chain(top, coarse_order if below else order)]
    chains += [reordered_chain(chain, order) for chain in below and picked(below, coarse_order)]
    coarse_emissions = tuple(moved(term, coarse_order) for term in model.process.coarse_emissions)
    process = model.process.with_parts(chains, coarse_emissions)
    emissions = tuple(
        moved(term, order if term.state_count == len(order) else hidden) for term in model.emissions
    )
    return replace(model, process=process, emissions=emissions)
