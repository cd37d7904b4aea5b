"""Figures of one style, embedded as SVG images. Nothing here uses pyplot's global state."""

import base64
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, NullFormatter

from rtclassify.blocks import Floats
from rtclassify.report.markup import Html, element, printable

WIDTH_IN = 10.0
KEY_ROW_IN = 0.2
MAX_PANELS = 12
MAX_LABEL, MAX_LINES = 48, 3
LETTERS_AN_INCH = 11
SPIKE_POINTS, SPIKE_RATIO = 2, 3.0
GREY, INK = "#c9ced3", "#222222"
# Okabe and Ito's colours, which people with any common colour blindness tell apart, then some more.
COLOURS = "#0072B2 #E69F00 #009E73 #CC79A7 #56B4E9 #D55E00 #7F3C8D #B5A800 #8C564B #666666".split()  # noqa: SIM905
STYLE: Any = {
    "text.parse_math": False,  # a dollar sign in a state's name is just that
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser has letters that matplotlib's font lacks
    "svg.hashsalt": "rtclassify",
    "font.size": 9,
    "axes.titlesize": 10,
    "figure.constrained_layout.wspace": 0.05,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def panels(count: int, columns: int = 3, height_in: float = 2.5, **options: Any) -> tuple[Figure, list[Axes]]:
    """A grid as even as it can be, of at most `columns` across."""
    rows = math.ceil(count / columns)
    across = math.ceil(count / rows)
    width = WIDTH_IN * (0.6 if across == 1 < columns else 1)
    drawing = Figure((width, rows * height_in + 0.4), layout="constrained")
    axes = list(drawing.subplots(rows, across, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    return drawing, axes[:count]


def state_key(names: Sequence[str]) -> list[Line2D]:
    return [line_key(name, color=colour(index), linewidth=6) for index, name in enumerate(names)]


def line_key(name: str, **style: Any) -> Line2D:
    return Line2D([], [], label=name, solid_capstyle="butt", **style)


def add_key(drawing: Figure, lines: Sequence[Line2D]) -> None:
    shown = lines[:24]
    names = [str(line.get_label()) for line in shown]
    across = max(int(drawing.get_figwidth() * 13 / (min(max(map(len, names)), MAX_LABEL) + 8)), 1)
    rows = math.ceil(len(shown) / across) * max(short(name).count("\n") + 1 for name in names)
    drawing.set_figheight(drawing.get_figheight() + KEY_ROW_IN * (rows - 1))
    key = drawing.legend(shown, ["-"] * len(shown), loc="outside upper center", ncols=across)
    for text, name in zip(key.get_texts(), names, strict=True):
        text.set_text(name)  # given directly, a name that starts with an underscore would be left out


def log_scale(axis: Any) -> None:
    """Matplotlib's own labels for such an axis need the mathematical text that is switched off."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def time_unit(span_s: float) -> tuple[str, int]:
    """For an axis of this length: the unit's name, and its seconds."""
    return ("hours", 3600) if span_s > 10_000 else ("minutes", 60) if span_s > 300 else ("seconds", 1)


def cut_spikes(axes: Axes, heights: Floats, label: str) -> None:
    """Lets a spike, as at zero, run off the top rather than flatten the rest. `label` takes its height."""
    ranked = np.sort(heights[np.isfinite(heights)])[::-1]
    if len(ranked) > 4 * SPIKE_POINTS and ranked[0] > SPIKE_RATIO * ranked[SPIKE_POINTS] > 0:
        axes.set_ylim(0, 1.5 * ranked[SPIKE_POINTS])
        axes.set_title(f"off the scale: {label.format(ranked[0])}", loc="right", size=8, color="#666666")


def short(text: str, width: int = MAX_LABEL) -> str:
    """On several lines if need be. A very long name loses its middle, as names often differ at the end."""
    lines = [printable(line) for line in text.split("\n")]
    if max(map(len, lines)) > width or len(lines) > MAX_LINES:
        whole, room = " ".join(lines), width * MAX_LINES
        whole = whole if len(whole) <= room else f"{whole[: room // 2]}…{whole[2 - room // 2 :]}"
        lines = textwrap.wrap(whole, width)
    return "\n".join(lines)


def figure(drawing: Figure, shows: str, how_to_read: str) -> Html:
    for axes in drawing.axes:
        width = max(int(axes.get_position().width * drawing.get_figwidth() * LETTERS_AN_INCH), 16)
        for text in (axes.title, axes.xaxis.label):
            text.set_text(short(text.get_text(), min(width, MAX_LABEL)))
    for text in drawing.findobj(Text):
        text.set_text(short(text.get_text()))
    image = io.BytesIO()
    drawing.savefig(image, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Type")))
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    caption = element("figcaption", element("b", shows), " ", how_to_read)
    return element("figure", element("img", src=Html(source), alt=shows), caption)
