"""Decisions against labels: the confusion matrix, calibration and what lag buys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rtclassify.blocks import Ints
from rtclassify.fitting.evaluation.scoring import evaluate_dataset
from rtclassify.fitting.options import FitOptions
from rtclassify.model.model import Model
from rtclassify.report.context import Context, Decoded
from rtclassify.report.figures import GREY, INK, colour, figure, panels, short
from rtclassify.report.markup import Html, Section, first_of, paragraph, warning

MAX_NAMES = 20
CAUTION = (
    "If the model was fitted to these recordings, these figures flatter it. For what to expect of a new "
    "animal, run rtclassify evaluate with the recipe, leaving one animal out."
)


def section(context: Context) -> Section | None:
    decoded, model = context.decoded, context.model
    if not decoded or not (decoded.labels >= 0).any():
        return Section("Against the labels", parts) if (parts := while_fitting(model)) else None
    if (decoded.data.labels_as(model.states) < 0).all():
        advice = (
            "No label is the name of a state, so there is no accuracy. Match them with --map LABEL=STATE."
        )
        return Section("Against the labels", [paragraph(advice), confusion(decoded)])
    result = evaluate_dataset(model, decoded.data, FitOptions())
    summary = (
        f"Of {result['steps']:,} labelled steps, {result['accuracy']:.1%} are decided as labelled "
        f"(macro-F1 {result['macro_f1']:.3f}). The time budget misplaces {result['budget_error']:.1%} of the "
        "time."
    )
    parts = [paragraph(summary), warning(CAUTION), confusion(decoded), trust(result)]
    return Section("Against the labels", [*parts, *while_fitting(model)])


def while_fitting(model: Model) -> list[Html]:
    """What a classifier made of the steps that were held out from it."""
    counts, unit = model.details.get("confusion", []), model.details.get("validation", {}).get("held_out")
    if [len(row) for row in counts] != [len(model.states)] * len(model.states) or not np.any(counts):
        return []
    caption = f"Confusion matrix of the {unit or 'steps'} held out while fitting."
    return [confusion_figure(np.array(counts), model.states, model.states, caption)]


def confusion(decoded: Decoded) -> Html:
    states, labels, known = decoded.model.states, decoded.data.label_names, decoded.labels >= 0
    counts = np.zeros((len(labels), len(states)), int)
    np.add.at(counts, (decoded.labels[known], decoded.state[known]), 1)
    return confusion_figure(counts, labels, states)


def confusion_figure(
    counts: Ints, labels: Sequence[str], states: Sequence[str], caption: str = "Confusion matrix."
) -> Html:
    place = {name.casefold(): index for index, name in enumerate(states)}
    present = np.flatnonzero(counts.sum(axis=1)).tolist()
    order = sorted(present, key=lambda k: place.get(labels[k].casefold(), len(states)))[:MAX_NAMES]
    totals = counts[order].sum(axis=1)
    shares = counts[order, :MAX_NAMES] / totals[:, None]
    drawing, (axes,) = panels(1, 1 if len(states) > 5 else 2, 0.9 + 0.36 * len(order))
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1, edgecolors="white")
    for (row, column), share in np.ndenumerate(shares):
        ink = "white" if share > 0.55 else INK
        axes.text(
            column + 0.5, row + 0.5, f"{share:.0%}" if share else "", ha="center", va="center", color=ink
        )
    names = [f"{short(labels[k][:30])} ({total:,})" for k, total in zip(order, totals, strict=True)]
    axes.set_yticks(np.arange(len(order)) + 0.5, names)
    slant: Any = {"rotation": 30, "ha": "right"} if sum(map(len, states)) > 45 else {}
    axes.set_xticks(np.arange(shares.shape[1]) + 0.5, list(map(short, states[:MAX_NAMES])), **slant)
    axes.set(xlabel="decided", ylabel="label (steps)", ylim=(len(order), 0), frame_on=False)
    reading = "Each row shows how the steps with one label were decided, so it sums to 100%."
    cut = first_of(MAX_NAMES, len(present), "labels") + first_of(MAX_NAMES, len(states), "states")
    return figure(drawing, caption, reading + cut)


def trust(result: dict[str, Any]) -> Html:
    drawing, (left, right) = panels(2, 2, 2.8)
    given, correct, steps = (
        np.array([own[key] for own in result["calibration"]]) for key in ("probability", "accuracy", "steps")
    )
    left.plot([0, 1], [0, 1], color=GREY)
    left.plot(given, correct, color=colour(0))
    left.scatter(given, correct, 12 + 200 * steps / steps.sum(), color=colour(0), clip_on=False)
    left.set(xlim=(0, 1), ylim=(0, 1), xlabel="probability given", ylabel="decided as labelled")
    left.xaxis.set_major_formatter(PercentFormatter(1))
    by_lag = result["by_lag"]
    right.plot([own["accuracy"] for own in by_lag], "o-", color=colour(0))
    delays = ["offline" if own["delay_s"] is None else f"{own['delay_s']:.4g}" for own in by_lag]
    right.set_xticks(range(len(by_lag)), delays)
    right.set(xlabel="total delay (s)", ylabel="accuracy")
    low, high = right.get_ylim()  # at least a few points of accuracy, lest noise look like a trend
    right.set_ylim(max(low - 0.03, 0), min(high + 0.03, 1.005))
    for axes in (left, right):
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    right.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return figure(
        drawing,
        "Calibration, and accuracy against delay.",
        "On the left, points below the diagonal mean that the model is surer than it should be; larger "
        "points hold more steps. On the right, choose a lag where the curve levels off.",
    )
