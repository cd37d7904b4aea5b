"""Pseudo-residuals given all other steps, earlier and later (Sidrow et al., 3.4).

Dividing a step's own likelihood out of its posterior leaves what the other steps say of its state. As in
the paper, a dive's own steps still speak for its type; a long dive has more of them, which shifts the
residuals of a true model by about -0.07.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.terms import Term, log_likelihoods
from rtclassify.fitting.likelihood.expectation import Evidence
from rtclassify.inference.hierarchical import SEEN_WHOLE
from rtclassify.model.model import Model
from rtclassify.native.program import InPlace
from rtclassify.pipeline.processes import dive_site
from rtclassify.schema import softmax


class LeftOut(NamedTuple):
    of_steps: dict[str, Floats]
    of_dives: dict[str, Floats]
    """By feature. NaN where it is missing, or a dive was not seen whole."""


def left_out_residuals(model: Model, steps: Floats) -> LeftOut:
    """For a model with densities, other than a conditional one."""
    evidence = Evidence(model, steps)
    posterior = evidence.expect_any(model).posterior  # the short cut is not exact for the unlikeliest states
    sites = [evidence.layout.site(evidence.table, term) for term in model.emissions]
    of_steps, of_dives = dict(residuals(model.emissions, sites, posterior)), {}
    if (episodes := evidence.episodes) and len(episodes.begins) and (terms := model.process.coarse_emissions):
        records = np.where(episodes.records[SEEN_WHOLE] * episodes.is_described, episodes.records, np.nan)
        sites = [dive_site(records, term) for term in terms]
        of_dives = dict(residuals(terms, sites, evidence.by_episode(model, posterior)))
    return LeftOut(of_steps, of_dives)


def residuals(
    terms: Sequence[Term], sites: Sequence[Site], posterior: Floats
) -> Iterator[tuple[str, Floats]]:
    (count, steps), own = posterior.shape, np.empty(posterior.shape)
    InPlace(log_likelihoods(terms, lambda term: sites[terms.index(term)], own))(0, steps)
    with np.errstate(divide="ignore", invalid="ignore"):
        chances = softmax(np.where((posterior > 0) & (own > -np.inf), np.log(posterior) - own, -np.inf).T).T
    for term, site in zip(terms, sites, strict=True):
        below, cdfs = np.zeros((len(term.features), steps)), np.empty((len(term.features), steps))
        for state in range(count):
            InPlace(term.by_state[state % term.state_count].cdf(site, cdfs))(0, steps)
            below += chances[state] * cdfs
        yield from zip(term.features, ndtri(below.clip(0, 1)), strict=True)
