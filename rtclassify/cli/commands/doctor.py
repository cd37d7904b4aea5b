from pathlib import Path
from typing import Annotated

import typer

from rtclassify.cli import serial_options as serial
from rtclassify.systems import require_unix

COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


def command(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A station.toml, whose files, ports and disk to check."),
    ] = None,
    ports: serial.Ports = None,
    baud: serial.Baud = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the station will store data.")
    ] = None,
) -> None:
    """Check serial ports, permissions, clock, disk and cache, and say what to do about faults.

    It listens for a few seconds to each free port that you name, and reports what the device sends. The exit
    status is 1 if there is a problem.

    \b
      rtclassify doctor
      rtclassify doctor --serial /dev/ttyUSB0 --baud 9600
      rtclassify doctor --config station.toml
    """
    require_unix("doctor")
    from rtclassify.doctor.examine import examine
    from rtclassify.links.serial_ports import SerialSettings
    from rtclassify.station.config import convert

    tables = serial.serial_tables(ports, baud=baud, channels=None, units=None)
    healthy = True
    for finding in examine(config, [convert(table, SerialSettings, "") for table in tables], state_dir):
        level = typer.style(f"{finding.level:8}", fg=COLOURS[finding.level])
        typer.echo(f"{level} {finding.topic:9} {finding.text}")
        healthy &= finding.level != "problem"
    raise typer.Exit(0 if healthy else 1)
