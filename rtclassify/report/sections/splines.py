"""What a Bayesian fit kept of its posterior: credible bands, traces and the number of knots."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rtclassify.emissions.base import Site
from rtclassify.emissions.terms import Term
from rtclassify.fitting.bayes.summary import CONVERGED, PosteriorSummary
from rtclassify.model.model import Model
from rtclassify.model.processes import Conditional
from rtclassify.report.context import Context
from rtclassify.report.figures import (
    MAX_PANELS,
    add_key,
    colour,
    cut_spikes,
    figure,
    line_key,
    panels,
    state_key,
)
from rtclassify.report.markup import Html, Section, counted, first_of, note, paragraph, table, warning


class Level(NamedTuple):
    qualifier: str
    states: Sequence[str]
    term: Term
    record: PosteriorSummary


def levels_of(model: Model) -> Iterator[Level]:
    """A record that no longer matches its model, as after an edit by hand, is passed over."""
    details, process = model.details, model.process
    levels = [("", model.own_states, model.emissions, details)]
    if isinstance(process, Conditional):
        levels = [
            (" of the main model", process.coarse_states, process.coarse_emissions, details.get("main", {})),
            (f" within {process.within}", model.own_states, model.emissions, details.get("within", {})),
        ]
    for qualifier, states, terms, own in levels:
        try:
            record = msgspec.convert(own["posterior"], PosteriorSummary)
        except (KeyError, TypeError, msgspec.ValidationError):
            continue
        if terms and len(record.low) == terms[0].state_count:
            yield Level(qualifier, states, terms[0], record)


def section(context: Context) -> Section | None:
    parts = []
    for level in levels_of(context.model):
        parts += [
            verdict(level, context.model.fit.starts if context.model.fit else 0),
            densities(level),
            traces(level),
            *diagnostics(level),
        ]
    return Section("Posterior", parts) if parts else None


def verdict(level: Level, started: int) -> Html:
    record = level.record
    steady, dropped = record.r_hat < CONVERGED, started - record.chains
    agree = "agree" if steady else "do not agree"
    if record.chains > 1:
        finding = f"the chains {'that were kept ' * (dropped > 0)}{agree}"
    else:
        finding = f"its two halves {agree}, which says nothing of other modes"
    text = (
        f"The posterior{level.qualifier} comes from {counted(record.chains, 'chain')} of "
        f"{record.iterations:,} iterations, of which the first half were discarded. The worst R-hat is "
        f"{record.r_hat:.2f}, so {finding}; the least effective sample size is {record.effective_size:,}."
    )
    if dropped > 0:
        return warning(
            f"{dropped} of {started} chains settled on a worse fit and were left out, so the bands are too "
            f"narrow if those fits matter. {text}"
        )
    return paragraph(text)


def densities(level: Level) -> Html:
    record, (drawing, (left, right)) = level.record, panels(2, 2, 3.0, width_ratios=[2.2, 1])
    x = np.array(record.x)
    for state, (each, low, high) in enumerate(
        zip(level.term.by_state, record.low, record.high, strict=False)
    ):
        beside_masses = np.where(np.isin(x, getattr(each, "at", ())), np.nan, x)
        left.plot(x, np.exp(each.log_density(Site(beside_masses[None], (0,)))), color=colour(state))
        left.fill_between(x, low, high, color=colour(state), alpha=0.25, lw=0)
    left.set(xlabel=level.term.features[0], ylabel="density", ylim=(0, None))
    cut_spikes(left, np.max(record.high, axis=0), "{:.3g}")
    for group, shares in enumerate(record.knot_counts):
        counts = np.flatnonzero(shares)
        ink = colour(group) if len(record.knot_counts) > 1 else "#666666"
        right.bar(counts, np.array(shares)[counts], color=ink, alpha=0.6)
    right.set(xlabel="inner knots", ylabel="posterior probability")
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    right.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    add_key(drawing, state_key(level.states))
    reading = (
        "Lines are the posterior means, which the model uses; bands hold 95% of the posterior at each value. "
        "Wide bands mean that the data say little about a state."
    )
    if masses := getattr(level.term.by_state[0], "at", ()):
        reading += f" The point masses at {', '.join(f'{at:g}' for at in masses)} are not drawn."
    return figure(drawing, f"Densities and knots{level.qualifier}.", reading)


def traces(level: Level) -> Html:
    record = level.record
    drawing, axes = panels(min(len(record.traces), MAX_PANELS), 3, 1.8)
    for panel, (what, chains) in zip(axes, record.traces.items(), strict=False):
        for chain, values in enumerate(chains):
            iterations = np.linspace(record.iterations / 2, record.iterations, len(values))
            panel.plot(iterations, values, color=colour(chain), linewidth=0.8)
        panel.set(title=what, xlabel="iteration")
        panel.xaxis.set_major_locator(MaxNLocator(4))
    add_key(drawing, [line_key(f"chain {k + 1}", color=colour(k)) for k in range(record.chains)])
    reading = (
        "The chains should overlap, and show no trend. The number of knots moves far more slowly than the "
        "rest, and takes the log-likelihood with it; that matters little if the other panels agree."
    )
    return figure(
        drawing, f"Traces{level.qualifier}.", reading + first_of(MAX_PANELS, len(record.traces), "traces")
    )


def diagnostics(level: Level) -> list[Html]:
    rows = [[what, f"{r_hat:.2f}", f"{size:,}"] for what, (r_hat, size) in level.record.diagnostics.items()]
    return [
        table(["", "R-hat", "effective sample size"], rows, f"Convergence{level.qualifier}"),
        note(f"The states' means and transitions should have an R-hat below {CONVERGED}."),
    ]
