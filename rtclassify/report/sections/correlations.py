"""Correlations between features: over all steps, and once each state's mean is taken away."""

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.report.context import Context, spread_out
from rtclassify.report.figures import INK, MAX_PANELS, figure, panels, short
from rtclassify.report.markup import Section, first_of

MAX_STEPS = 100_000
LEAST_STEPS = 10


def section(context: Context) -> Section | None:
    if not (decoded := context.decoded) or not context.generative:
        return None
    varying = [
        name
        for name in context.model.feature_names
        if len(known := (x := decoded.feature(name))[np.isfinite(x)]) and np.ptp(known) > 0
    ]
    names = varying[:MAX_PANELS]
    if len(names) < 2:
        return None
    values = np.array([decoded.feature(name) for name in names])
    rows = spread_out(np.flatnonzero(np.isfinite(values).all(axis=0)), MAX_STEPS)
    if len(rows) < LEAST_STEPS:
        return None
    values, states = values[:, rows], decoded.state[rows]
    within = values.copy()
    for state in np.unique(states):
        within[:, states == state] -= values[:, states == state].mean(axis=1, keepdims=True)
    drawing, axes = panels(2, 2, 1.3 + 0.3 * len(names), sharey=True)
    for panel, title, own in zip(axes, ("over all steps", "within states"), (values, within), strict=True):
        matrix = correlation(own)
        panel.pcolormesh(matrix, cmap="RdBu_r", vmin=-1, vmax=1, edgecolors="white")
        for (row, column), r in np.ndenumerate(matrix):
            if np.isfinite(r):
                ink, size = "white" if abs(r) > 0.6 else INK, 9 if len(names) < 8 else 6
                panel.text(
                    column + 0.5, row + 0.5, f"{r:.2f}", ha="center", va="center", color=ink, size=size
                )
        panel.set_xticks(
            np.arange(len(names) - 1) + 0.5, list(map(short, names[:-1])), rotation=30, ha="right"
        )
        panel.set_yticks(np.arange(len(names) - 1) + 0.5, list(map(short, names[1:])))
        panel.set(title=title, ylim=(len(names) - 1, 0), frame_on=False)
    reading = (
        "Correlation over all steps is expected: it is what states explain. What is left within states is "
        "counted twice unless the features share one multivariate distribution; if it is strong, join them "
        "or drop one."
    )
    cut = first_of(MAX_PANELS, len(varying), "features")
    return Section("Feature correlations", [figure(drawing, "Pairs of features.", reading + cut)])


def correlation(values: Floats) -> Floats:
    """Each pair once: the triangle below the diagonal."""
    with np.errstate(invalid="ignore", divide="ignore"):
        matrix = np.asarray(np.corrcoef(values))[1:, :-1]
    return np.where(np.tri(len(matrix), dtype=bool), matrix, np.nan)
