"""A stretch of signal with the states that were decoded from it."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from rtclassify.blocks import ACCELERATION, DEPTH, Floats, Ints
from rtclassify.fitting.data.dataset import Part
from rtclassify.report.context import Context, Decoded, spans_decades
from rtclassify.report.figures import (
    INK,
    add_key,
    colour,
    figure,
    line_key,
    log_scale,
    panels,
    state_key,
    time_unit,
)
from rtclassify.report.markup import Section, first_of
from rtclassify.systems import moment_at

STEPS = 400
MAX_FEATURES = 4
SIGNAL_BINS = 1000
AXIS_GREYS = ("#111111", "#777777", "#b4b4b4")


def section(context: Context) -> Section | None:
    if not (decoded := context.decoded):
        return None
    model, rows = context.model, most_varied(decoded)
    part, time = decoded.data.parts[decoded.part_of[rows.start]], decoded.decisions.time[rows]
    start, end = time[0], time[-1] + model.step_s
    unit, unit_s = time_unit(end - start)
    edges = (np.append(time, end) - start) / unit_s
    signal, features = signal_ranges(context, part, start, end), model.feature_names[:MAX_FEATURES]
    groups = [names for names in (ACCELERATION, (DEPTH,)) if set(names) <= set(signal)]
    strips = state_strips(decoded, rows)
    heights = [*[1.3] * len(groups), *[1.0] * (len(features) + 1), *[0.28] * len(strips)]
    drawing, axes = panels(len(heights), 1, 0.95 * np.mean(heights) + 0.1, sharex=True, height_ratios=heights)
    each, middles = iter(axes), np.linspace(0, edges[-1], SIGNAL_BINS)
    for names, panel in zip(groups, each, strict=False):
        for name, grey in zip(names, AXIS_GREYS, strict=False):
            panel.fill_between(middles, *signal[name], color=grey, linewidth=0.5, alpha=0.8, rasterized=True)
        panel.set_ylabel("depth (m)" if DEPTH in names else "acceleration (g)")
        panel.yaxis.set_inverted(DEPTH in names)
    for name, panel in zip(features, each, strict=False):
        values = decoded.feature(name)[rows]
        panel.plot((edges[1:] + edges[:-1]) / 2, values, color=INK, linewidth=0.8)
        panel.set_ylabel(name)
        if spans_decades(values):
            log_scale(panel.yaxis)
        paint(panel, edges, decoded.state[rows], 0.25)
    panel, probs = next(each), decoded.decisions.probs[rows]
    colours = [colour(state) for state in range(len(model.states))]
    panel.stackplot(edges, np.vstack([probs, probs[-1]]).T, colors=colours, step="post", rasterized=True)
    panel.set(ylim=(0, 1), ylabel="probability")
    for (name, states), panel in zip(strips.items(), each, strict=True):
        paint(panel, edges, states, 1.0)
        panel.set_yticks([0.5], [name])
    for panel in axes:
        panel.yaxis.label.set(rotation=0, horizontalalignment="right", verticalalignment="center")
    axes[-1].set(xlim=(0, edges[-1]), xlabel=unit)
    greys = [line_key(name, color=grey) for name, grey in zip(ACCELERATION, AXIS_GREYS, strict=True)]
    add_key(drawing, [*state_key(model.states), *(greys if ACCELERATION in groups else ())])
    when = f"{moment_at(start):%Y-%m-%d %H:%M:%S} UTC" if part.dated else f"{start:,.0f} s on its clock"
    reading = (
        "This is the stretch with the most even mix of states. The colours should change where the signal "
        "does. Where several colours share the probability panel, the model is unsure."
    )
    cut = first_of(MAX_FEATURES, len(model.features), "features")
    return Section("A decoded stretch", [figure(drawing, f"{part.tag}, from {when}.", reading + cut)])


def most_varied(decoded: Decoded) -> slice:
    """Of up to STEPS steps without a break. Labelled steps count for more."""
    starts = np.flatnonzero(np.diff(decoded.run_of, prepend=-1))
    candidates = [
        slice(first, min(first + STEPS, stop))
        for start, stop in zip(starts, [*starts[1:], len(decoded.state)], strict=True)
        for first in range(start, max(stop - STEPS, start) + 1, STEPS // 4)
    ]

    def merit(rows: slice) -> float:
        counts = np.bincount(decoded.state[rows])
        return float(np.sqrt(counts).sum() * (1 + (decoded.labels[rows] >= 0).mean()))

    return max(candidates, key=merit)


def state_strips(decoded: Decoded, rows: slice) -> dict[str, Ints]:
    data, strips = decoded.data, {"decided": decoded.state[rows]}
    labelled = replace(data, labels=decoded.labels[rows]).labels_as(decoded.model.states)
    return strips | ({"labelled": labelled} if (labelled >= 0).any() else {})


def paint(panel: Axes, edges: Floats, states: Ints, alpha: float) -> None:
    """The background, by state."""
    changes = np.flatnonzero(np.diff(states, prepend=-2, append=-2))
    boxes = [[(left, 0), (left, 1), (right, 1), (right, 0)] for left, right in pairwise(edges[changes])]
    colours = [colour(state) if state >= 0 else "white" for state in states[changes[:-1]]]
    place = panel.get_xaxis_transform()
    spans = PolyCollection(boxes, facecolors=colours, alpha=alpha, lw=0, transform=place, rasterized=True)
    panel.add_collection(spans, autolim=False)


def signal_ranges(context: Context, part: Part, start: float, end: float) -> dict[str, Floats]:
    """Each channel's least and greatest value in each bin of time, if the file can be read a second time."""
    if not context.inputs or not Path(part.file).is_file():
        return {}
    ranges: dict[str, Floats] = {}
    recording = replace(context.inputs, files=[part.file]).recordings(context.model.source)[0]
    recording = replace(
        recording, options=msgspec.structs.replace(recording.options, axes=context.inputs.reading.axes)
    )
    for block in recording.blocks():
        times = block.row_times()
        if times is None or block.tag not in (part.tag, recording.tag):
            continue
        if times[0] > end:
            break
        bins = np.floor((times - start) / (end - start) * SIGNAL_BINS)
        inside = (bins >= 0) & (bins < SIGNAL_BINS)
        for name, values in zip(block.channels, block.samples[inside].T, strict=True):
            low, high = ranges.setdefault(name, np.full((2, SIGNAL_BINS), np.nan))
            np.fmin.at(low, bins[inside].astype(int), values)
            np.fmax.at(high, bins[inside].astype(int), values)
    return {name: joined(own) for name, own in ranges.items() if np.isfinite(own).any()}


def joined(ranges: Floats) -> Floats:
    """A channel that is slower than the bins is drawn as a line through its readings."""
    known = np.flatnonzero(np.isfinite(ranges[0]))
    return np.array([np.interp(np.arange(SIGNAL_BINS), known, row[known], np.nan, np.nan) for row in ranges])
