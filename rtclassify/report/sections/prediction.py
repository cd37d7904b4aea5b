"""How near to the data the model's own predictions come (Ruiz-Suarez et al., 5)."""

from collections.abc import Iterator

import numpy as np

from rtclassify.emissions.terms import Term
from rtclassify.report.context import Context, Decoded, spread_out
from rtclassify.report.markup import Section, note, table
from rtclassify.report.sections.densities import floored, step_weights

DRAWS = 50_000


def section(context: Context) -> Section | None:
    if not (decoded := context.decoded):
        return None
    terms = [term for term in context.model.emissions if term.by_state]
    rows = [
        [name, f"{error:.3g}", f"{spread:.3g}"]
        for term in terms
        for name, error, spread in prediction_errors(context, decoded, term)
    ]
    reading = (
        "A state is drawn for each step from its probabilities, and then a value from that state. The RMSE "
        "is between those and the data. Values drawn from the data at random would give the last column."
    )
    return (
        Section("Prediction", [table(["feature", "RMSE", "by chance"], rows), note(reading)])
        if rows
        else None
    )


def prediction_errors(context: Context, decoded: Decoded, term: Term) -> Iterator[tuple[str, float, float]]:
    rng, site, weights = (
        np.random.default_rng(0),
        decoded.layout.site(decoded.table, term),
        step_weights(context, term),
    )
    assert weights is not None
    whole = np.isfinite(site.table[list(site.features)]).all(axis=0) & (weights.sum(axis=1) > 0)
    if not len(rows := spread_out(np.flatnonzero(whole), DRAWS)):
        return
    rows = np.tile(rows, DRAWS // len(rows))
    below = weights[rows].cumsum(axis=1)
    states = (below < rng.random((len(rows), 1)) * below[:, -1:]).sum(axis=1)
    seen = site.table[np.ix_(np.array(site.features), rows)]
    drawn = np.empty_like(seen)
    for state, each in enumerate(term.by_state):
        drawn[:, states == state] = each.draw(site, rows[states == state], rng)
    for name, *pair in zip(term.features, seen, drawn, strict=True):
        data, predicted = (floored(term, name, values) for values in pair)
        yield name, float(np.sqrt(np.mean((predicted - data) ** 2))), float(np.sqrt(2) * data.std())
