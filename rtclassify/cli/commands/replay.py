from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtclassify.cli import serial_options as serial
from rtclassify.cli.read_options import with_read_options
from rtclassify.systems import require_unix

if TYPE_CHECKING:
    from rtclassify.recordings.options import ReadOptions


@with_read_options
def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Recordings, folders or a station's state directory."),
    ],
    to: Annotated[
        str, typer.Option(metavar="ENDPOINT|PORT", help="A station's --zmq-pull address, or a serial port.")
    ],
    reading: "ReadOptions",
    speed: Annotated[str, typer.Option(metavar="X|max", help="A multiple of real time, or flat out.")] = "1",
    tags: Annotated[
        int,
        typer.Option(metavar="N", min=1, max=10_000, help="Play each tag as N: NAME-1, NAME-2 and so on."),
    ] = 1,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="A covariate or ready-made feature to send. Repeatable. Default: every column of a "
            "plain recording or a table of features; of a logger's own file, only the sensors.",
        ),
    ] = None,
    baud: serial.Baud = None,
    secret_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This computer's .key_secret.")
    ] = None,
    station_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The station's public .key.")
    ] = None,
) -> None:
    """Send recordings to a station as if their tags were live.

    Samples keep their recorded times, so the station decides as `classify` does at any speed. Start the
    station first when using a serial port; over ZeroMQ the replay waits for it.

    \b
      rtclassify replay seal.csv --to tcp://127.0.0.1:5555 --speed 10
      rtclassify replay seal.csv --to tcp://127.0.0.1:5555 --speed max --tags 50
      rtclassify replay seal.csv --to /dev/ttyUSB1
    """
    require_unix("replay")
    from rtclassify.links.serial_ports import DEFAULT_BAUD
    from rtclassify.recordings.sources import open_recordings
    from rtclassify.replay.further_columns import with_further_columns
    from rtclassify.replay.player import Replay, parse_speed
    from rtclassify.replay.targets import open_target

    multiple = parse_speed(speed)
    recordings = [with_further_columns(each, keep or ()) for each in open_recordings(files, reading)]
    replay = Replay(recordings, multiple, tags)
    with closing(open_target(to, baud or DEFAULT_BAUD, secret_key, station_key)) as target:
        sent = replay.play(target)
    typer.echo(f"Sent {sent.rows:,} rows of {sent.tags:,} tag{'s' * (sent.tags != 1)} to {to}.", err=True)
