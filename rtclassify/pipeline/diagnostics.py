"""How well each step's data agree with the forecast made before them."""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.special import normal_quantile
from rtclassify.emissions.terms import log_likelihoods
from rtclassify.inference.chain import Chain
from rtclassify.inference.conditional import MAIN, SUB
from rtclassify.native.structs import Cube, IntVector, Matrix, Scratch, Struct, Vector, stage
from rtclassify.native.vectors import log_add
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.processes import Filter


class Residuals(Struct):
    chain: Chain
    table: Scratch[Matrix]
    columns: IntVector
    cdfs: Scratch[Cube]
    """The term's states x its features x steps; empty for a feature that no distribution describes."""
    own_state: IntVector
    """The term's state for each of the chain's."""
    ignored: Scratch[Vector]
    """NaN on steps where the term plays no part; empty if it always does."""


def write_residuals(r: Residuals, row: int) -> None:
    """The normal quantile of P(feature <= its value | data before this step)."""
    for feature in range(len(r.columns)):
        below = r.ignored[row] if len(r.ignored) else 0.0
        for state in range(r.chain.size if len(r.cdfs) else 0):
            below += r.chain.predicted[state] * r.cdfs[r.own_state[state], feature, row]
        r.table[r.columns[feature], row] = normal_quantile(below) if len(r.cdfs) else math.nan


def add_residuals(built: Filter, layout: Layout, table: Floats) -> None:
    model, hidden, unused = layout.model, np.arange(built.chain.size), dict(layout.residuals)
    ignored = built.conditional.ignored if built.conditional else np.empty((2, 0))
    for level, terms in ((SUB, model.emissions), (MAIN, model.main_terms)):
        for term in (term for term in terms if term.by_state):
            cdfs = np.empty((term.state_count, len(term.features), table.shape[1]))
            for each, out in zip(term.by_state, cdfs, strict=True):
                built.weigh += each.cdf(layout.site(table, term), out)
            residuals = Residuals(
                chain=built.chain,
                table=table,
                columns=np.array([unused.pop(name) for name in term.features]),
                cdfs=cdfs,
                own_state=built.coarse_state_of if level == MAIN else hidden % term.state_count,
                ignored=ignored[level],
            )
            built.step += stage(write_residuals, residuals)
    if unused:
        columns = np.array(list(unused.values()))
        blank = Residuals(
            chain=built.chain,
            table=table,
            columns=columns,
            cdfs=np.empty((0, 0, 0)),
            own_state=hidden,
            ignored=np.empty(0),
        )
        built.step += stage(write_residuals, blank)


class Monitor(Struct):
    chain: Chain
    log_likelihoods: Scratch[Matrix]
    log_density: Scratch[Vector]


def monitor_density(m: Monitor, row: int) -> None:
    result, described = -math.inf, False
    for state in range(m.chain.size):
        result = log_add(result, math.log(m.chain.predicted[state]) + m.log_likelihoods[state, row])
        described |= m.log_likelihoods[state, row] != 0  # missing features leave exactly 0
    m.log_density[row] = result if described else math.nan


class Contrast(Struct):
    against: Scratch[Vector]
    limit: float
    log_density: Scratch[Vector]


def contrast(c: Contrast, row: int) -> None:
    ratio = c.log_density[row] - c.against[row]
    c.log_density[row] = -c.limit if ratio < -c.limit else c.limit if ratio > c.limit else ratio  # keeps NaN


def add_monitor(built: Filter, layout: Layout, table: Floats) -> None:
    """Report the density of the model's `misfit.emissions`, if it has any."""
    if (misfit := layout.model.misfit) and misfit.emissions:
        likelihoods = np.empty((built.chain.size, table.shape[1]))
        built.weigh += log_likelihoods(misfit.emissions, lambda term: layout.site(table, term), likelihoods)
        monitor = Monitor(
            chain=built.chain,
            log_likelihoods=likelihoods,
            log_density=built.data.log_density,
        )
        built.step += stage(monitor_density, monitor)
        if misfit.against:
            against = np.empty((1, table.shape[1]))
            built.weigh += log_likelihoods(misfit.against, lambda term: layout.site(table, term), against)
            ratio = Contrast(
                against=against[0], limit=misfit.limit or math.inf, log_density=built.data.log_density
            )
            built.step += stage(contrast, ratio)
