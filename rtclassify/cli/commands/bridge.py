from pathlib import Path
from typing import Annotated

import typer

from rtclassify.cli import serial_options as serial
from rtclassify.systems import require_unix


def command(
    ports: serial.Ports,
    to: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="The address given to the station's --zmq-bridge.")
    ],
    spool: Annotated[
        Path, typer.Option(metavar="DIR", help="Where packets wait until the station has stored them.")
    ] = Path("rtclassify-spool"),
    spool_mb: Annotated[
        float,
        typer.Option(metavar="MB", min=0.1, max=1e9, help="Beyond this the oldest packets are dropped."),
    ] = 1000,
    secret_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This bridge's .key_secret.")
    ] = None,
    station_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The station's public .key.")
    ] = None,
    baud: serial.Baud = None,
    protocol: serial.Protocol = None,
    tag: serial.Tag = None,
    channels: serial.Channels = None,
    rate: serial.Rate = None,
    units: serial.Units = None,
) -> None:
    """Relay serial ports to a station elsewhere.

    Nothing is lost while the station or the network is down.

    \b
      rtclassify bridge --serial /dev/ttyUSB0 --to tcp://station.local:5557 --spool spool \\
          --secret-key hilltop.key_secret --station-key station.key
    """
    require_unix("bridge")
    from rtclassify.bridge.uplink import BridgeSettings, run_bridge
    from rtclassify.links.serial_ports import SerialSettings
    from rtclassify.station.config import convert

    tables = serial.serial_tables(
        ports, baud=baud, protocol=protocol, tag=tag, channels=channels, rate=rate, units=units
    )
    settings = [convert(table, SerialSettings, "") for table in tables]
    run_bridge(BridgeSettings(settings, to, spool, round(spool_mb * 1e6), secret_key, station_key))
