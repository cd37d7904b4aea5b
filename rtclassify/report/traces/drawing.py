"""A tag's signal, labels and states over a span of time, drawn with matplotlib."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from rtclassify.blocks import ACCELERATION, ACTIVITY, DEPTH, GYRO, MAGNETOMETER, TEMPERATURE, Floats, Ints
from rtclassify.clocktime import DAY_S, find_zone
from rtclassify.recordings.labels.sheet import Span
from rtclassify.report.figures import GREY, INK, add_key, line_key, short, time_unit
from rtclassify.report.traces.reading import ODBA
from rtclassify.report.traces.states import StateBins, StateTrack
from rtclassify.report.traces.track import Envelope, Trace, Track

BINS = 1500
PANELS = {
    "acceleration (g)": ACCELERATION,
    "ODBA (g)": (ODBA,),
    "depth (m)": (DEPTH,),
    "gyro (°/s)": GYRO,
    "field (µT)": MAGNETOMETER,
    "temperature (°C)": (TEMPERATURE,),
    "counts": (ACTIVITY,),
}
AXIS_COLOURS = ("#0072B2", "#D55E00", INK)
STRIP = 0.2  # its height, in inches

Place = Callable[[Floats], Floats]


@dataclass(frozen=True, kw_only=True)
class Timeline:
    track: Track
    start: float
    end: float
    colour_of: Callable[[str], str]
    channels: Sequence[str] = (*ACCELERATION, ODBA, DEPTH, ACTIVITY)
    zone: str | None = None
    labels: Sequence[Span] = ()
    decided: StateTrack | None = None
    states: Sequence[str] = ()
    dive_states: Sequence[str] = ()


def draw_timeline(own: Timeline, width_in: float, rasterized: bool = False) -> Figure:
    envelope = own.track.envelope(own.start, own.end, BINS)
    shown = set(own.channels) & set(own.track.channels)
    groups = {title: names for title, names in PANELS.items() if shown & set(names)}
    bins = own.decided.binned(own.start, own.end, BINS) if own.decided else None
    heights = [1.5 if names == ACCELERATION else 0.8 for names in groups.values()]
    heights += [STRIP] * bool(own.labels) + ([STRIP, 0.6] if bins else [])
    drawing = Figure((width_in, sum(heights) + 1.1), layout="constrained")
    axes = list(
        drawing.subplots(len(heights) or 1, sharex=True, squeeze=False, height_ratios=heights or [1]).flat
    )
    place, panels = time_axis(axes[-1], own), iter(axes)
    for (title, names), panel in zip(groups.items(), panels, strict=False):
        draw_signal(panel, envelope, [name if name in shown else "" for name in names], place)
        panel.set_ylabel(title)
        if DEPTH in names:
            panel.invert_yaxis()
            if bins:
                colour_dives(panel, envelope, bins, own, place)
    if own.labels:
        spans, colours = (
            np.array([span[1:3] for span in own.labels]),
            [own.colour_of(s.label) for s in own.labels],
        )
        strip(next(panels), "labelled", place(spans), colours)
    if bins:
        draw_states(next(panels), next(panels), bins, [own.colour_of(name) for name in own.states], place)
    for panel in axes:
        panel.yaxis.label.set(rotation=0, horizontalalignment="right", verticalalignment="center")
        for drawn in (*panel.collections, *panel.lines):
            drawn.set_rasterized(rasterized)
    coloured = dict.fromkeys(
        [*(own.states if bins else ()), *own.dive_states, *(span.label for span in own.labels)]
    )
    keys = [line_key(short(name), color=own.colour_of(name), linewidth=6) for name in coloured]
    keys += [line_key(a[1], color=c) for a, c in zip(ACCELERATION, AXIS_COLOURS, strict=True) if a in shown]
    if keys:
        add_key(drawing, keys)
    return drawing


def time_axis(panel: Axes, own: Timeline) -> Place:
    """Clock time if there are dates, except over a few seconds."""
    if own.track.dated and own.end - own.start > 20:
        zone = find_zone(own.zone or "UTC")
        locator = dates.AutoDateLocator(zone, minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
        zero, unit_s, title = 0.0, DAY_S, f"time ({short(own.zone or 'UTC')})"
    else:
        unit, unit_s = time_unit(own.end - own.start)
        zero = float(np.floor(own.start)) if own.track.dated else 0.0
        title = f"{unit} after {np.datetime64(int(zero), 's')} UTC".replace("T", " ", 1) if zero else unit
    panel.set(xlim=((own.start - zero) / unit_s, (own.end - zero) / unit_s), xlabel=title)
    return counted_from(zero, unit_s)


def counted_from(zero: float, unit_s: float) -> Place:
    return lambda times: (times - zero) / unit_s


def broken(trace: Trace, gaps: Floats) -> Trace:
    """With NaN in each gap, so that no line crosses one."""
    middles = gaps.mean(axis=1)
    at = np.searchsorted(trace.time, middles)
    return Trace(np.insert(trace.time, at, middles), *(np.insert(own, at, np.nan) for own in trace[1:]))


def draw_signal(panel: Axes, envelope: Envelope, names: Sequence[str], place: Place) -> None:
    for name, colour in zip(names, AXIS_COLOURS if len(names) > 1 else [INK], strict=True):
        if name in envelope.traces:
            time, low, high, mean = broken(envelope.traces[name], envelope.gaps)
            if (high > low).any():
                panel.fill_between(place(time), low, high, color=colour, alpha=0.35, linewidth=0.3)
            panel.plot(place(time), mean, color=colour, linewidth=0.6)
    if len(envelope.gaps):
        boxes(panel, place(envelope.gaps), [GREY], 0.4)


def colour_dives(panel: Axes, envelope: Envelope, bins: StateBins, own: Timeline, place: Place) -> None:
    if not len(bins.start):
        return
    depth = broken(envelope.traces[DEPTH], envelope.gaps)
    names, states = (own.dive_states, bins.coarse_state) if own.dive_states else (own.states, bins.state)
    holder = np.searchsorted(bins.start, depth.time, "right") - 1
    state_of: Ints = np.where((holder >= 0) & (depth.time < bins.end[holder]), states[holder], -1)
    for state, name in enumerate(names):
        chosen = (state_of == state) | np.roll(state_of == state, 1)
        panel.fill_between(place(depth.time), 0, depth.high, chosen.tolist(), color=own.colour_of(name), lw=0)


def draw_states(states: Axes, probabilities: Axes, bins: StateBins, colours: list[str], place: Place) -> None:
    begins = (np.diff(bins.state, prepend=-1) != 0) | (bins.start > np.roll(bins.end, 1))
    spans = np.column_stack([bins.start[begins], bins.end[np.roll(begins, -1)]])
    strip(states, "state", place(spans), [colours[state] for state in bins.state[begins]])
    probabilities.set(ylim=(0, 1), yticks=[0, 1], ylabel="probability")
    if len(bins.start):
        edges = np.column_stack([bins.start, bins.end]).ravel()
        heights = np.stack([bins.probs, 0 * bins.probs], axis=1).reshape(len(edges), -1)
        lasting = np.append(np.diff(edges) > 0, True)
        probabilities.stackplot(place(edges[lasting]), heights[lasting].T, colors=colours, step="post", lw=0)


def strip(panel: Axes, title: str, spans: Floats, colours: list[str]) -> None:
    boxes(panel, spans, colours, 1.0)
    panel.set_yticks([0.5], [title])
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)


def boxes(panel: Axes, spans: Floats, colours: list[str], alpha: float) -> None:
    corners = [[(left, 0), (left, 1), (right, 1), (right, 0)] for left, right in spans.tolist()]
    place = panel.get_xaxis_transform()
    drawn = PolyCollection(
        corners, facecolors=colours, edgecolors="face", alpha=alpha, lw=0.1, transform=place
    )
    panel.add_collection(drawn, autolim=False)
