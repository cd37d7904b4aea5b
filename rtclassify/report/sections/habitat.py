"""The states against depth and temperature (Leos-Barajas et al., figure 7)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.ticker import PercentFormatter

from rtclassify.batch.inputs import Inputs
from rtclassify.blocks import DEPTH, TEMPERATURE, Floats, Ints
from rtclassify.recordings.notes import Notes
from rtclassify.report.context import Context, Decoded, usual_range
from rtclassify.report.figures import MAX_PANELS, add_key, colour, figure, panels, state_key
from rtclassify.report.markup import Html, Section, first_of

NAMES = {DEPTH: "depth (m)", TEMPERATURE: "temperature (°C)"}
BINS = 14
LEAST_STEPS = 5  # in a bin, for its shares to be shown
MAX_FILES = 20  # each is read a second time


def section(context: Context) -> Section | None:
    if not (decoded := context.decoded) or not context.inputs or len(context.model.states) < 2:
        return None
    values = surroundings(decoded, context.inputs)
    values = {name: own for name, own in values.items() if len(np.unique(own[np.isfinite(own)])) > 1}
    if not values:
        return None
    edges = {name: np.linspace(*usual_range(own), BINS + 1) for name, own in values.items()}
    states, files = decoded.model.states, {part.file for part in decoded.data.parts}
    parts = [by_each(states, decoded.state, values, edges, first_of(MAX_FILES, len(files), "files"))]
    if len(values) == len(NAMES):
        parts.append(by_both(states, decoded.state, values, edges))
    return Section(" and ".join(values).capitalize(), parts)


def surroundings(decoded: Decoded, inputs: Inputs) -> dict[str, Floats]:
    """Each step's mean reading, or NaN."""
    sums, counts = np.zeros((2, len(NAMES), len(decoded.state)))
    parts, model = decoded.data.parts, decoded.model
    for file in [name for name in dict.fromkeys(part.file for part in parts) if Path(name).is_file()][
        :MAX_FILES
    ]:
        rows_of = {parts[k].tag: rows for k, rows in decoded.part_rows.items() if parts[k].file == file}
        recording = replace(inputs, files=[file]).recordings(model.source)[0]
        for block in recording.blocks(Notes(file, quiet=True)):
            if not set(NAMES) & set(block.channels) or (times := block.row_times()) is None:
                break
            if (rows := rows_of.get(block.tag, rows_of.get(recording.tag))) is None:
                continue
            starts = decoded.decisions.time[rows]
            step = np.searchsorted(starts, times + 1e-6, "right") - 1
            inside = (step >= 0) & (times + 1e-6 < starts[step] + model.step_s)
            for k, name in enumerate(NAMES):
                if name in block.channels:
                    readings = block.samples[:, block.channels.index(name)]
                    known = inside & np.isfinite(readings)
                    np.add.at(sums[k], rows.start + step[known], readings[known])
                    np.add.at(counts[k], rows.start + step[known], 1)
    return dict(zip(NAMES, sums / np.where(counts > 0, counts, np.nan), strict=True))


def shares_of(counts: Floats | Ints) -> Floats:
    """Among the states, which are the first axis."""
    totals = counts.sum(axis=0)
    return np.asarray(counts / np.where(totals >= LEAST_STEPS, totals, np.nan))


def by_each(
    names: tuple[str, ...], states: Ints, values: dict[str, Floats], edges: dict[str, Floats], cut: str
) -> Html:
    drawing, axes = panels(len(values), 2, 2.6)
    for panel, (name, own) in zip(axes, values.items(), strict=True):
        counts = np.array([np.histogram(own[states == k], edges[name])[0] for k in range(len(names))])
        shares, widths = np.nan_to_num(shares_of(counts)), 0.94 * np.diff(edges[name])
        for state, (height, top) in enumerate(zip(shares, shares.cumsum(axis=0), strict=True)):
            panel.bar(edges[name][:-1], height, widths, top - height, align="edge", color=colour(state))
        panel.set(xlabel=NAMES[name], ylim=(0, 1))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    add_key(drawing, state_key(names))
    reading = (
        f"Each bar divides the time spent there among the states, if that is {LEAST_STEPS} steps or more."
    )
    return figure(drawing, f"States by {' and '.join(values)}.", reading + cut)


def by_both(
    names: tuple[str, ...], states: Ints, values: dict[str, Floats], edges: dict[str, Floats]
) -> Html:
    grid, points = (edges[TEMPERATURE], edges[DEPTH]), np.array([values[TEMPERATURE], values[DEPTH]])
    counts = np.array([np.histogramdd(points[:, states == k].T, grid)[0].T for k in range(len(names))])
    maps = {"steps": np.where(counts.any(axis=0), counts.sum(axis=0), np.nan)}
    maps |= {f"share of {name}": own for name, own in zip(names, shares_of(counts), strict=True)}
    drawing, axes = panels(min(len(maps), MAX_PANELS), 3, 2.6, sharey=True)
    for panel, (title, own) in zip(axes, maps.items(), strict=False):
        is_count = panel is axes[0]
        mesh = panel.pcolormesh(
            *grid, own, cmap="cividis" if is_count else "viridis", vmin=0, vmax=None if is_count else 1
        )
        drawing.colorbar(mesh, format=None if is_count else PercentFormatter(1))
        panel.set(title=title, xlabel=NAMES[TEMPERATURE], ylim=(grid[1][-1], grid[1][0]))
    axes[0].set_ylabel(NAMES[DEPTH])
    reading = "The first panel shows where the time was spent. Trust the shares only where it has many steps."
    return figure(drawing, "States by both at once.", reading + first_of(MAX_PANELS, len(maps), "panels"))
