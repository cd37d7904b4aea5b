"""Each feature against its own previous value."""

import numpy as np

from rtclassify.report.context import Context, Decoded, spans_decades, spread_out, usual_range
from rtclassify.report.figures import MAX_PANELS, add_key, colour, figure, log_scale, panels, state_key
from rtclassify.report.markup import Html, Section, first_of

POINTS = 2500
LEAST_DIVES = 5
MAX_FEATURES = MAX_PANELS - 4  # clouds of points are the heaviest images


def section(context: Context) -> Section | None:
    decoded, model = context.decoded, context.model
    if not decoded or not context.generative or not len(earlier := spread_out(decoded.pairs(), POINTS)):
        return None
    earlier = np.random.default_rng(0).permutation(earlier)  # so that no state is painted over the rest
    colours = [colour(state) for state in decoded.state[earlier + 1]]
    drawing, axes = panels(min(len(model.features), MAX_FEATURES), 4, 2.5)
    for panel, name in zip(axes, model.feature_names, strict=False):
        values = decoded.feature(name)
        panel.scatter(values[earlier], values[earlier + 1], 4, colours, alpha=0.6, lw=0, rasterized=True)
        if spans_decades(values):
            log_scale(panel.xaxis)
            log_scale(panel.yaxis)
        panel.set(title=name, xlabel="the step before", xlim=usual_range(values), ylim=usual_range(values))
    axes[0].set_ylabel("this step")
    add_key(drawing, state_key(model.own_states if model.dives else model.states))
    reading = (
        "Separate round clouds suit a plain hidden Markov model. A cloud of one colour that is drawn out "
        "along the diagonal calls for an autoregressive family."
    )
    cut = first_of(MAX_FEATURES, len(model.features), "features")
    return Section(
        "Lag plots", [figure(drawing, "Each step against the one before.", reading + cut), *of_dives(decoded)]
    )


def of_dives(decoded: Decoded) -> list[Html]:
    dives = decoded.decisions.dives
    if len(dives) < LEAST_DIVES:
        return []
    values = np.array([(dive.duration_s, dive.max_depth) for dive in dives])
    # Dives follow each other if they are in one run of steps. Several tags may share a time, but not a row.
    starts, row, runs = decoded.decisions.time, 0, []
    for dive in dives:
        row += int(np.argmax(starts[row:] == dive.start))
        runs.append(decoded.run_of[row])
        row += 1
    earlier = spread_out(np.flatnonzero(np.diff(runs) == 0), POINTS)
    if not len(earlier):
        return []
    colours = [colour(dives[k + 1].state) for k in earlier]
    drawing, axes = panels(2, 2, 3.0)
    for panel, name, own in zip(axes, ("duration (s)", "greatest depth (m)"), values.T, strict=True):
        panel.scatter(own[earlier], own[earlier + 1], 12, colours, alpha=0.7, lw=0, rasterized=True)
        if own.max() > 10 * own.min() > 0:
            log_scale(panel.xaxis)
            log_scale(panel.yaxis)
        panel.set(title=name, xlabel="the dive before", ylabel="this dive")
    add_key(drawing, state_key(decoded.model.coarse_states))
    reading = "Separate clouds suggest how many types of dive there are. Only dives seen whole are shown."
    return [figure(drawing, "Each dive against the one before.", reading)]
