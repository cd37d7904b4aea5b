"""Time budgets and bouts: overall, by tag and by hour of the day."""

from collections import defaultdict

import numpy as np
from matplotlib.ticker import PercentFormatter

from rtclassify.blocks import Floats
from rtclassify.budgets.periods import UNOBSERVED, time_budget
from rtclassify.clocktime import HOUR_S, duration
from rtclassify.fitting.descriptions import typical_values
from rtclassify.pipeline.derived import zone_offsets
from rtclassify.report.context import Context, Decoded
from rtclassify.report.figures import GREY, add_key, colour, figure, line_key, panels, short, state_key
from rtclassify.report.markup import Html, Section, first_of, note, table

MAX_TAGS = 40
LEAST_HOURS = 20


def section(context: Context) -> Section | None:
    if not (decoded := context.decoded):
        return None
    return Section("Time budget", [*by_state(decoded), by_tag(decoded), *by_hour(decoded)])


def by_state(decoded: Decoded) -> list[Html]:
    model, bouts, rows = decoded.model, decoded.bouts, []
    columns = [decoded.feature(name)[decoded.worn] for name in model.feature_names]
    features = typical_values(model, columns, decoded.state[decoded.worn])
    for state, name in enumerate(model.states):
        lengths = bouts.duration_s[bouts.state == state]
        rows.append(
            [
                name,
                f"{lengths.sum() / bouts.duration_s.sum():.1%}",
                f"{len(lengths):,}",
                *(duration(how(lengths)) if len(lengths) else "" for how in (np.mean, np.max)),
                *(own[state] for own in features.values()),
            ]
        )
    headings = ["state", "share", "bouts", "mean bout", "longest", *(f"median {each}" for each in features)]
    parts = [table(headings, rows), note("Shares are of the observed time. A bout is an unbroken run.")]
    if dives := decoded.decisions.dives:
        rows = [
            [name, f"{len(own):,}", duration(mean[0]), f"{mean[1]:,.1f} m"]
            for kind, name in enumerate(model.coarse_states)
            if (own := [(dive.duration_s, dive.max_depth) for dive in dives if dive.state == kind])
            for mean in [np.mean(own, axis=0)]
        ]
        parts.append(table(["dive type", "whole dives", "mean duration", "mean greatest depth"], rows))
    return parts


def by_tag(decoded: Decoded) -> Html:
    states = decoded.model.states
    seconds: dict[str, Floats] = defaultdict(lambda: np.zeros(len(states) + 1))
    for part, bouts in decoded.part_bouts.items():
        budget = time_budget(bouts, len(states))
        seconds[decoded.data.parts[part].tag] += np.append(budget.seconds[0], budget.unobserved_s)
    tags = list(seconds)[:MAX_TAGS]
    shares = np.array([seconds[tag] / seconds[tag].sum() for tag in tags])
    names = [short(f"{tag} ({duration(seconds[tag].sum())})") for tag in tags]
    lines = max(name.count("\n") + 1 for name in names)
    drawing, (axes,) = panels(1, 1, 0.5 + (0.05 + 0.15 * lines) * len(tags))
    for state, (width, end) in enumerate(zip(shares.T, shares.cumsum(axis=1).T, strict=True)):
        axes.barh(
            range(len(tags)), width, left=end - width, color=colour(state) if state < len(states) else GREY
        )
    axes.set_yticks(range(len(tags)), names)
    axes.set(xlim=(0, 1), ylim=(len(tags) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    add_key(drawing, [*state_key(states), line_key(UNOBSERVED, color=GREY, linewidth=6)])
    return figure(
        drawing,
        "Each tag's time.",
        "A tag that is unlike the rest may be an unusual animal, or may sit differently on it."
        + first_of(MAX_TAGS, len(seconds), "tags"),
    )


def by_hour(decoded: Decoded) -> list[Html]:
    model, dated = decoded.model, np.array([part.dated for part in decoded.data.parts])[decoded.part_of]
    dated &= decoded.worn
    time, (changes, offsets) = decoded.decisions.time[dated], zone_offsets(model.timezone)
    hour = ((time + offsets[np.searchsorted(changes, time, "right") - 1]) // HOUR_S % 24).astype(int)
    counts = np.zeros((len(model.states), 24))
    np.add.at(counts, (decoded.state[dated], hour), 1)
    if counts.any(axis=0).sum() < LEAST_HOURS:
        return []
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    drawing, (axes,) = panels(1, 1, 2.2)
    for state, (height, top) in enumerate(zip(shares, shares.cumsum(axis=0), strict=True)):
        axes.bar(range(24), height, 0.94, top - height, align="edge", color=colour(state))
    axes.set(xlim=(0, 24), ylim=(0, 1), xticks=range(0, 25, 3), xlabel=f"hour ({model.timezone})")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    add_key(drawing, state_key(model.states))
    reading = "Each bar divides that hour's observed time, over all days and tags, among the states."
    return [figure(drawing, "The daily rhythm.", reading)]
