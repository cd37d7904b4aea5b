"""Typical raw examples of each state, side by side."""

import numpy as np
from matplotlib.figure import Figure

from rtclassify.blocks import ACCELERATION
from rtclassify.report.context import Context, usual_range
from rtclassify.report.figures import MAX_PANELS, WIDTH_IN, add_key, colour, figure, line_key, time_unit
from rtclassify.report.markup import Section, first_of
from rtclassify.report.traces.drawing import AXIS_COLOURS, counted_from, draw_signal
from rtclassify.report.traces.examples import typical_examples
from rtclassify.report.traces.recorded import longest_recorded

EXAMPLES, BINS = 4, 250
LEAST_G = 1.5  # so that a still animal looks still


def section(context: Context) -> Section | None:
    recorded = {
        tag: own
        for tag, own in longest_recorded(context).items()
        if set(ACCELERATION) & set(own.track.channels)
    }
    decided, states = {tag: own.decided for tag, own in recorded.items()}, context.model.states
    rows = [
        (state, own) for state in range(len(states)) if (own := typical_examples(decided, state, EXAMPLES))
    ]
    if not rows:
        return None
    shown = rows[:MAX_PANELS]
    longest = max(end - start for _, examples in shown for _, start, end in examples)
    unit, unit_s = time_unit(longest)
    drawing = Figure((WIDTH_IN, 1.15 * len(shown) + 0.8), layout="constrained")
    grid = drawing.subplots(len(shown), EXAMPLES, sharex=True, sharey="row", squeeze=False)
    for (state, examples), panels in zip(shown, grid, strict=True):
        panels[0].set_title(states[state], loc="left", color=colour(state), fontweight="bold")
        values = [np.empty(0)]
        for (tag, start, end), panel in zip(examples, panels, strict=False):
            envelope = recorded[tag].track.envelope(start, end, BINS)
            draw_signal(panel, envelope, ACCELERATION, counted_from(start, unit_s))
            values += [trace.mean for name, trace in envelope.traces.items() if name in ACCELERATION]
        low, high = usual_range(np.concatenate(values))
        limits = min(low - 0.2, -LEAST_G), max(high + 0.2, LEAST_G)
        panels[0].set(xlim=(0, longest / unit_s), ylim=limits, ylabel="g")
    for panel in grid[-1]:
        panel.set_xlabel(unit)
    add_key(
        drawing, [line_key(name[1], color=own) for name, own in zip(ACCELERATION, AXIS_COLOURS, strict=True)]
    )
    reading = (
        "They come from the surer half of each state's time, spread through the recordings. "
        "Name a state by them, or merge two that look alike, in the gallery of `rtclassify view --model`."
    )
    cut = first_of(MAX_PANELS, len(rows), "states")
    return Section("Examples of each state", [figure(drawing, "Raw acceleration.", reading + cut)])
