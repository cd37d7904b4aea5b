"""The herd as a table in a terminal, each tag with a coloured strip of its recent states."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rtclassify.clocktime import format_duration
from rtclassify.station.outputs.logs import LogThread, write_to_stderr
from rtclassify.station.storage.status import UNOBSERVED, StationStatus, TagStatus

if TYPE_CHECKING:  # `rtclassify status` draws with this too, and must not load the engine.
    from rtclassify.station.tags.view import StationView

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00", "#999999")
SHAPES = "█▓▒░"  # for states beyond the colours
OTHER_COLUMNS = 46
OTHER_LINES = 6
REFRESH_S = 0.5
CLOSING_S = 0.3


def mark(state: int, console: Console) -> Text:
    if state == UNOBSERVED:
        return Text("·" if console.encoding.startswith("utf") else ".", "dim")
    if console.no_color or console.color_system is None or not console.encoding.startswith("utf"):
        return Text("123456789abcdefghijklmnopqrstuvwxyz"[state % 35])
    return Text(SHAPES[state // len(COLOURS) % len(SHAPES)], COLOURS[state % len(COLOURS)])


def render(station: StationStatus, tags: Sequence[TagStatus], console: Console) -> Group:
    """Tags in trouble come first, and only as many as fit."""
    name_width = min(max((len(tag.tag) for tag in tags), default=3), 28)
    width = max(console.width - OTHER_COLUMNS - name_width, 10)
    shown = sorted(tags, key=lambda tag: not (tag.alerts or tag.problem))[
        : max(console.height - OTHER_LINES, 1)
    ]
    table = Table(box=None, pad_edge=False)
    table.add_column("tag", no_wrap=True, max_width=name_width)
    table.add_column("state", no_wrap=True, max_width=12)
    for heading in ("p", "for", "seen"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("recent states", no_wrap=True)
    table.add_column("alerts", no_wrap=True, max_width=10 + max(width - 120, 0))
    for tag in shown:
        strip = Text()
        for cell in tag.strip.cells[-min(width, 120) :]:
            strip.append_text(mark(cell, console))
        table.add_row(
            Text(tag.tag),
            Text(tag.state or "waiting"),
            "" if tag.probability is None else f"{tag.probability:.2f}",
            "" if tag.in_state_s is None else format_duration(tag.in_state_s),
            format_duration(max(station.time - tag.last_seen, 0)),
            strip,
            Text("unusable" if tag.problem else " ".join(alert.kind for alert in tag.alerts), "bold red"),
        )
    legends = [
        Text("  ").join(mark(index, console) + Text(f" {name}") for index, name in enumerate(model.states))
        for key, model in station.models.items()
        if any(tag.model == key for tag in shown)
    ]
    rejected = sum(count for name, count in station.counters.items() if name.startswith("rejected_"))
    count = f"{len(tags)} tags" if len(shown) == len(tags) else f"{len(shown)} of {len(tags)} tags"
    totals = f"{count}, {station.counters.get('packets', 0)} packets, {rejected} rejected. Ctrl-C stops."
    problems = [Text(problem, "bold red") for problem in station.problems]
    return Group(
        table if tags else Text("Waiting for the first packet."), *legends, *problems, Text(totals, "dim")
    )


@contextlib.contextmanager
def live_table(view: "StationView", descriptor: int, logs: LogThread | None) -> Iterator[None]:
    """Draws from a thread, which is abandoned if the terminal stalls. `logs` are shown above the table."""
    console = Console(file=open(descriptor, "w", closefd=False, errors="replace"))  # noqa: SIM115
    done = threading.Event()

    def draw() -> None:
        live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        with contextlib.suppress(OSError), live:
            while True:
                last, began = done.is_set(), time.monotonic()
                live.update(render(view.station(), view.tags(), console), refresh=True)
                if last:
                    return
                done.wait(max(REFRESH_S, 20 * (time.monotonic() - began)))

    thread = threading.Thread(target=draw, name="table", daemon=True)
    thread.start()
    if logs is not None:
        logs.write = lambda line: console.print(Text(line))
    try:
        yield
    finally:
        done.set()
        thread.join(CLOSING_S)
        if logs is not None:
            logs.write = write_to_stderr
