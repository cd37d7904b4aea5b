"""Simulates any model's features."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtclassify.blocks import Floats, Ints
from rtclassify.emissions.base import Site
from rtclassify.emissions.terms import Term
from rtclassify.errors import InputError
from rtclassify.features import steps
from rtclassify.model.model import Model
from rtclassify.model.processes import Conditional
from rtclassify.native.program import InPlace
from rtclassify.pipeline.layout import Layout
from rtclassify.simulation.states import walk


class Simulated(NamedTuple):
    steps: Floats
    """Columns x steps, as in `features.steps`."""
    states: Ints
    coarse_states: Ints
    """As a classifier's decisions have them."""


def simulate_steps(
    model: Model,
    count: int,
    *,
    seed: int = 0,
    start: float = 0.0,
    covariates: Mapping[str, ArrayLike] | None = None,
    shortest_dive_s: float = 0.0,
) -> Simulated:
    """`covariates` holds one value, or one a step, with categories as positions among the levels."""
    if not all(term.by_state for term in model.emissions):
        raise InputError(
            "This model recognises states but does not describe their features, so it cannot simulate."
        )
    rng, layout = np.random.default_rng(seed), Layout(model)
    table = np.full((layout.width, count), np.nan)
    table[steps.TIME], table[steps.FIRST] = start + model.step_s * np.arange(count), np.arange(count) == 0
    for covariate, column in zip(model.covariates, layout.covariates, strict=True):
        table[column] = (covariates or {}).get(covariate.name, covariate.encode(covariate.default))
    InPlace(layout.derive(table))(0, count)
    own, coarse, depth, late_s = map(
        np.array, zip(*itertools.islice(walk(layout, table, rng, shortest_dive_s), count), strict=True)
    )
    table[steps.KIND], table[steps.DEPTH] = np.where(own < 0, steps.SURFACE, steps.OBSERVED), depth
    table[steps.TIME] += late_s
    for term in model.emissions:
        hidden = own if term.state_count == len(model.own_states) else coarse * len(model.own_states) + own
        draw_term(term, layout.site(table, term), hidden, rng)
    states = np.where(own < 0, len(model.states) - 1, own)
    if isinstance(model.process, Conditional):
        period = round(model.process.coarse_step_s / model.step_s)
        within = model.coarse_states.index(model.process.within)
        for term in model.main_terms:
            site = layout.site(table, term)
            draw_term(term, site, coarse, rng)
            table[list(site.features)] = table[list(site.features)][:, np.arange(count) // period * period]
        states = np.where(coarse == within, own, len(model.own_states) + coarse - (coarse > within))
    return Simulated(table[: layout.given].copy(), states, coarse)


def draw_term(term: Term, site: Site, states: Ints, rng: np.random.Generator) -> None:
    """A negative state has no features."""
    table, features = site.table, list(site.features)
    if term.order:
        for step in np.flatnonzero(states >= 0):
            for lag, columns in enumerate(site.lags[:step], 1):
                table[list(columns), step] = table[features, step - lag]
            table[features, step] = term.by_state[states[step]].draw(site, np.array([step]), rng)[:, 0]
    else:
        for state, distribution in enumerate(term.by_state):
            chosen = np.flatnonzero(states == state)
            table[np.array(features)[:, None], chosen] = distribution.draw(site, chosen, rng)
