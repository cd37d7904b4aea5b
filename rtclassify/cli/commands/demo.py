import contextlib
import signal
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtclassify.cli.tables import print_table
from rtclassify.systems import is_unix

if TYPE_CHECKING:
    from rtclassify.demo import Score


def command(
    speed: Annotated[
        str | None,
        typer.Option(metavar="X|max", help="A multiple of real time. Default: 5 on a terminal, else 100."),
    ] = None,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Serve the live page here. Port 0 takes a free one.")
    ] = "127.0.0.1:0",
) -> None:
    """Watch simulated sheep and a whale being classified live.

    One of the sheep sends summaries, as over LoRaWAN.

    \b
      rtclassify demo
      rtclassify demo --speed 1 --http 127.0.0.1:8080
    """
    from rtclassify.demo import (
        COLLAR,
        COLLAR_BYTES,
        collar_score,
        demo_station,
        play,
        scores,
        scores_without_station,
    )

    if not is_unix():
        print(
            "These data are simulated: three sheep and a whale, ten minutes each. The live station needs "
            "Linux or macOS,\nso here they are classified from their files.",
            flush=True,
        )
        print_scores(list(scores_without_station()))
        return

    from rtclassify.replay.player import parse_speed

    multiple = parse_speed(speed or ("5" if sys.stdout.isatty() else "100"))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(
        f"These data are simulated: three sheep and a whale, ten minutes each, played at {multiple:g} "
        "times real\n"
        "time through a ZeroMQ socket into `rtclassify run`. One sheep also wears a collar that classifies\n"
        "for itself, whose summaries come by a LoRaWAN webhook. Ctrl-C ends the demo early.\n",
        flush=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        playing = False
        with contextlib.suppress(KeyboardInterrupt), demo_station(Path(folder), http) as links:
            playing = True
            play(links, multiple)
        results = list(scores(Path(folder) / "state")) if playing else []
        collar = collar_score(Path(folder) / "state") if playing else None
    print_scores(results)
    if collar:
        print(
            f"{COLLAR}: {collar.periods} summaries of {COLLAR_BYTES} bytes came, and {collar.missed} were "
            f"lost.\nTheir budget is within {100 * collar.worst_error:.1f} percentage points of the truth."
        )


def print_scores(results: "list[Score]") -> None:
    if results:
        print()
        rows = [
            [each.tag, f"{each.decisions:,}", each.last_state, f"{each.agreement:.1%}"] for each in results
        ]
        print_table(["tag", "decisions", "last state", "agreement"], rows)
        overall = sum(each.agreement * each.decisions for each in results) / sum(
            each.decisions for each in results
        )
        print(f"Agreement with the simulated truth: {overall:.1%}. Real animals are harder.")
