"""Rest and its rhythm, for a conditional model whose sub-model runs within a state called rest."""

from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints
from rtclassify.budgets.bouts import Bouts, find_bouts
from rtclassify.budgets.periods import period_edges
from rtclassify.budgets.sleep import SLOTS, day_profile, dichotomy_index, rest_centre, rhythm_index
from rtclassify.clocktime import DAY_S, duration, find_zone
from rtclassify.model.processes import Conditional
from rtclassify.report.context import Context, Decoded
from rtclassify.report.figures import GREY, INK, add_key, colour, figure, line_key, panels
from rtclassify.report.markup import (
    Html,
    Section,
    counted,
    element,
    first_of,
    note,
    paragraph,
    table,
    warning,
)
from rtclassify.systems import moment_at

REST = "rest"
MAX_WEARERS, MAX_DAYS = 4, 31
LONG_BOUT_S = 1800


class Wearer(NamedTuple):
    """One recording's steps."""

    name: str
    zone: tzinfo
    midnights: Floats
    day: Ints
    day_share: Floats
    activity: Floats
    worn: NDArray[np.bool_]
    at_rest: NDArray[np.bool_]
    state: Ints
    profile: Floats
    bouts: Bouts
    """Of rest."""


def section(context: Context) -> Section | None:
    model, decoded, process = context.model, context.decoded, context.model.process
    if not isinstance(process, Conditional) or process.within != REST:
        return None
    rest = process.coarse_states.index(REST)
    staying = process.coarse.matrix(process.coarse.default_terms(model.covariates))[rest, rest]
    error = model.fit and model.fit.standard_errors.get(f"process.coarse.transitions[{rest}][{rest}]")
    parts = [
        warning("This is no medical device. Rest is stillness of the wrist, which need not be sleep."),
        paragraph(
            f"The model's probability of staying at rest for the next {duration(process.coarse_step_s)} "
            f"is {staying:.3f}{f' ± {error:.3f}' if error else ''}. Lower values mean more broken rest."
        ),
    ]
    if decoded:
        wearers = [wearer_of(decoded, part, decoded.worn, rest) for part in decoded.part_rows]
        parts += measures(wearers)
        for wearer in wearers[:MAX_WEARERS]:
            parts += [actogram(wearer, decoded), long_bouts(wearer, decoded)]
        parts += [note(cut)] if (cut := first_of(MAX_WEARERS, len(wearers), "actograms")) else []
    return Section("Rest and rhythm", parts)


def wearer_of(decoded: Decoded, part: int, worn: NDArray[np.bool_], rest: int) -> Wearer:
    model, out, rows = decoded.model, decoded.decisions, decoded.part_rows[part]
    zone, time, worn = find_zone(model.timezone), out.time[rows], worn[rows]
    midnights = period_edges(time.min() - 2 * DAY_S, time.max() + 2 * DAY_S, DAY_S, zone)
    midnights = midnights[np.searchsorted(midnights, time.min(), "right") - 1 :]
    day = np.searchsorted(midnights, time, "right") - 1
    day_share = (time - midnights[day]) / np.diff(midnights)[day]
    at_rest = (out.coarse_state[rows] == rest) & worn
    return Wearer(
        decoded.data.parts[part].tag,
        zone,
        midnights,
        day,
        day_share,
        decoded.feature(model.emissions[0].features[0])[rows],
        worn,
        at_rest,
        decoded.state[rows],
        day_profile(day_share[worn], out.coarse_probs[rows][worn, rest]),
        find_bouts(time[at_rest], np.zeros(at_rest.sum(), np.int64), model.step_s),
    )


def measures(wearers: list[Wearer]) -> list[Html]:
    def shown(value: float, form: str) -> str:
        return form.format(value) if np.isfinite(value) else ""

    rows = []
    for each in wearers:
        centre, lengths = rest_centre(each.profile) * 24 * 60, each.bouts.duration_s
        rows.append(
            [
                each.name,
                f"{each.worn.mean():.0%}",
                shown(24 * each.profile.mean(), "{:.1f} h"),
                f"{centre // 60:02.0f}:{centre % 60 // 1:02.0f}" if np.isfinite(centre) else "",
                f"{len(lengths):,}",
                duration(lengths.mean()) if len(lengths) else "",
                shown(dichotomy_index(each.activity[each.worn], each.at_rest[each.worn]), "{:.1%}"),
                shown(rhythm_index(each.profile), "{:.2f}"),
            ]
        )
    headings = ["", "worn", "rest a day", "centred on", "rest bouts", "mean bout", "I<O", "rhythm index"]
    reading = (
        "I<O is the share of rest that is less active than the median of the other time. The rhythm index is "
        "1 if rest comes in one spell at the same time each day, and 0 if it is as likely at any time. The "
        "daily measures need every time of day to have been seen. Time not worn counts in none of these."
    )
    return [table(headings, rows), note(reading)]


def actogram(wearer: Wearer, decoded: Decoded) -> Html:
    """Each row is two days, so that a night is never cut in half."""
    days, names = min(int(wearer.day.max()) + 1, MAX_DAYS), decoded.model.own_states
    kept = wearer.day <= days
    cell = wearer.day[kept] * SLOTS + np.minimum(wearer.day_share[kept] * SLOTS, SLOTS - 1).astype(int)
    steps = np.maximum(np.bincount(cell, minlength=(days + 1) * SLOTS), 1)

    def by_slot(values: NDArray[Any]) -> Floats:
        means = (np.bincount(cell, np.nan_to_num(1.0 * values[kept]), len(steps)) / steps).reshape(-1, SLOTS)
        return np.hstack([means[:-1], means[1:]])

    shades = {name: (wearer.at_rest & (wearer.state == k), colour(k)) for k, name in enumerate(names)}
    shades["not worn"] = (~wearer.worn, GREY)
    image = 1 - sum(
        0.55 * by_slot(own)[..., None] * (1 - np.array(to_rgba(ink))) for own, ink in shades.values()
    )
    drawing, (axes,) = panels(1, 1, 0.7 + 0.3 * days)
    axes.imshow(np.clip(image, 0, 1), extent=(0, 48, days, 0), aspect="auto", interpolation="nearest")
    heights, hours = by_slot(wearer.activity), np.linspace(0, 48, 2 * SLOTS + 1)
    for row, own in enumerate(0.85 * heights / (np.abs(heights).max() or 1)):
        axes.stairs(row + 1 - own, hours, baseline=row + 1, fill=True, color=INK, lw=0, rasterized=True)
    labels = [moment(wearer, decoded, wearer.midnights[row]).rpartition(" ")[0] for row in range(days)]
    axes.set_yticks(np.arange(days) + 0.5, labels)
    axes.set_xticks(range(0, 49, 4), [f"{hour % 24:02}:00" for hour in range(0, 49, 4)])
    axes.set(xlim=(0, 48), ylim=(days, 0), xlabel=f"time of day ({decoded.model.timezone})")
    add_key(
        drawing, [line_key(name, color=ink, linewidth=6, alpha=0.55) for name, (_, ink) in shades.items()]
    )
    reading = (
        f"Black is {decoded.model.emissions[0].features[0]}, and colour is rest. Each row shows a day and "
        "the next. Regular rest makes an upright band."
    )
    cut = first_of(MAX_DAYS, int(wearer.day.max()) + 1, "days")
    return figure(drawing, f"Actogram of {wearer.name}.", reading + cut)


def moment(wearer: Wearer, decoded: Decoded, time: float) -> str:
    local = moment_at(time, wearer.zone)
    if all(part.dated for part in decoded.data.parts):
        return f"{local:%a %Y-%m-%d %H:%M}"
    return f"day {np.searchsorted(wearer.midnights, time, 'right')} {local:%H:%M}"


def long_bouts(wearer: Wearer, decoded: Decoded) -> Html:
    rows = [
        [moment(wearer, decoded, start), moment(wearer, decoded, end), duration(end - start)]
        for start, end in zip(wearer.bouts.start, wearer.bouts.end, strict=True)
        if end - start >= LONG_BOUT_S
    ]
    summary = element(
        "summary", f"{wearer.name}: {counted(len(rows), 'rest bout')} of {LONG_BOUT_S // 60} minutes or more"
    )
    return element("details", summary, table(["from", "to", "length"], rows))
