"""Each state's distribution of each feature, over a histogram of the data.

The curves are histograms of many draws. That gives the marginal of any family, with the covariates, past
values, floors and point masses that the data meet.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from matplotlib.axes import Axes

from rtclassify.blocks import Floats
from rtclassify.emissions.base import Site
from rtclassify.emissions.terms import Term
from rtclassify.inference.hierarchical import DURATION, MAX_DEPTH, PAST_DURATION, RECORD_ROWS
from rtclassify.model.covariates import default_value
from rtclassify.model.processes import Hierarchical
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.processes import as_past, dive_site
from rtclassify.report.chains import term_states
from rtclassify.report.context import Context, spans_decades, usual_range
from rtclassify.report.figures import (
    GREY,
    INK,
    MAX_PANELS,
    add_key,
    colour,
    cut_spikes,
    figure,
    line_key,
    log_scale,
    panels,
    state_key,
)
from rtclassify.report.markup import Html, Section, first_of

DRAWS = 600_000  # numbers for each term, shared among its states and features
BINS = 70


class Marginal(NamedTuple):
    feature: str
    draws: list[Floats]
    """For each state."""
    shares: Floats
    observed: Floats | None
    """The data's values, and their weights."""
    discrete: bool


def section(context: Context) -> Section | None:
    model, decoded = context.model, context.decoded
    layout = Layout(model)
    table = decoded.table if decoded else np.full((layout.width, 1), np.nan)
    for name, column in () if decoded else layout.design.items():
        table[column] = default_value(name, model.covariates)
    groups: dict[tuple[str, tuple[str, ...]], list[Marginal]] = {}
    for term in (term for term in model.emissions if term.by_state):
        own = groups.setdefault(("The features in each state.", term_states(model, term)), [])
        own += marginals(term, layout.site(table, term), step_weights(context, term))
    for term in (term for term in model.main_terms if term.by_state):
        own = groups.setdefault(("The features in each coarse state.", model.coarse_states), [])
        own += marginals(term, layout.site(table, term), decoded.decisions.coarse_probs if decoded else None)
    if isinstance(model.process, Hierarchical):
        dives = decoded.decisions.dives if decoded else []
        records = np.zeros((RECORD_ROWS, len(dives) or 1))
        records[DURATION] = [dive.duration_s for dive in dives] or np.nan
        records[MAX_DEPTH] = [dive.max_depth for dive in dives] or np.nan
        records[PAST_DURATION:] = np.nan_to_num(as_past(np.roll(records, 1, axis=1)))
        weights = np.array([dive.probs for dive in dives]) if dives else None
        for term in model.process.coarse_emissions:
            groups.setdefault(("Dives of each type, in seconds and metres.", model.coarse_states), []).extend(
                marginals(term, dive_site(records, term), weights)
            )
    parts = [draw(title, names, own) for (title, names), own in groups.items()]
    return Section("What the states look like", parts) if parts else None


def step_weights(context: Context, term: Term) -> Floats | None:
    """Steps x the term's states. Where those are pairs, the two levels are taken as independent."""
    if not context.decoded:
        return None
    out = context.decoded.decisions
    own = out.probs[:, : len(context.model.own_states)]
    if term.state_count == own.shape[1]:
        return own
    return (out.coarse_probs[:, :, None] * own[:, None, :]).reshape(len(own), -1)


def floored(term: Term, name: str, values: Floats) -> Floats:
    return values if (floor := term.floor_of(name)) is None else np.maximum(values, floor)


def marginals(term: Term, site: Site, weights: Floats | None) -> Iterator[Marginal]:
    rng, count = np.random.default_rng(0), max(DRAWS // term.state_count // len(term.features), 20_000)
    values = site.table[list(site.features)]
    known = np.isfinite(values).any(axis=0, keepdims=True).T
    chances = np.full((site.steps, term.state_count), 1e-100)  # a state that never occurs still has draws
    if weights is not None:
        chances += np.nan_to_num(weights) * known
    draws = [
        each.draw(site, np.repeat(np.arange(site.steps), rng.multinomial(count, own / own.sum())), rng)
        for each, own in zip(term.by_state, chances.T, strict=True)
    ]
    if b'"family":"vonmises"' in msgspec.json.encode(term.by_state):
        values, *draws = [(each + np.pi) % (2 * np.pi) - np.pi for each in (values, *draws)]
    for index, name in enumerate(term.features):
        for each in (values, *draws):
            each[index] = floored(term, name, each[index])
    shares = chances.sum(axis=0) / chances.sum()
    for index, name in enumerate(term.features):
        seen = np.isfinite(values[index])
        data = np.array([values[index, seen], chances[seen].sum(axis=1)]) if seen.any() else None
        yield Marginal(name, [each[index] for each in draws], shares, data, term.by_state[0].discrete)


def bin_edges(marginal: Marginal) -> tuple[Floats, bool]:
    """And whether they are even on a logarithmic scale."""
    data = np.concatenate(marginal.draws) if marginal.observed is None else marginal.observed[0]
    low, high = usual_range(data)
    if marginal.discrete:
        width = np.ceil((high - low + 1) / BINS)
        return np.arange(np.floor(low) - 0.5, high + width + 0.5, width), False
    count = int(np.clip(2 * np.sqrt(len(data)), 30, BINS))
    if spans_decades(data):
        return np.geomspace(low / 1.1, high * 1.1, count), True
    margin = (high - low) / 25
    return np.linspace(low - margin, high + margin, count), False


def draw_marginal(axes: Axes, marginal: Marginal) -> None:
    edges, logarithmic = bin_edges(marginal)
    curves = [
        share * np.histogram(draws, edges)[0] / len(draws)
        for share, draws in zip(marginal.shares, marginal.draws, strict=True)
    ]
    middles, marker = (edges[1:] + edges[:-1]) / 2, "." if marginal.discrete else ""
    tops = np.sum(curves, axis=0)
    if marginal.observed is not None:
        values, weights = marginal.observed
        heights = np.histogram(values, edges, weights=weights / weights.sum())[0]
        tops = np.maximum(tops, heights)
        axes.stairs(heights, edges, fill=True, color=GREY)
        axes.plot(middles, np.sum(curves, axis=0), "--", color=INK, linewidth=1, zorder=3)
    for state, curve in enumerate(curves):
        axes.plot(middles, curve, color=colour(state), marker=marker)
    if logarithmic:
        log_scale(axes.xaxis)
    axes.set(xlabel=marginal.feature, yticks=[], xlim=(edges[0], edges[-1]), ylim=(0, None))
    cut_spikes(axes, tops, "{:.0%} in one bar")
    axes.spines.left.set_visible(False)


def draw(title: str, names: Sequence[str], own: list[Marginal]) -> Html:
    drawing, axes = panels(min(len(own), MAX_PANELS))
    for panel, marginal in zip(axes, own, strict=False):
        draw_marginal(panel, marginal)
    key = state_key(names)
    if any(marginal.observed is not None for marginal in own):
        key += [line_key("all states", color=INK, linestyle="--"), line_key("data", color=GREY, linewidth=6)]
        reading = (
            "Each curve is scaled by its state's share. The dashed sum should follow the grey histogram."
        )
    else:
        reading = "Covariates are at their defaults, and any earlier values at the state's mean."
    add_key(drawing, key)
    reading += " Where curves overlap, that feature alone cannot tell the states apart."
    return figure(drawing, title, reading + first_of(MAX_PANELS, len(own), "features"))
