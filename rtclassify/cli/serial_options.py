"""The flags that `run` and `bridge` share for serial ports."""

from typing import Annotated, Any

import typer

Ports = Annotated[
    list[str] | None,
    typer.Option(
        "--serial",
        metavar="PORT",
        help="A serial port, or a quoted glob such as '/dev/serial/by-id/*'. Repeatable.",
    ),
]
Baud = Annotated[int | None, typer.Option(metavar="N", help="Serial speed. [default: 115200]")]
Protocol = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="rtclassify, witmotion, witmotion-61, ximu3, openlog or text. [default: detected]",
    ),
]
Tag = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="For a serial device that gives no name. [default: the port's]"),
]
Channels = Annotated[
    str | None,
    typer.Option(metavar="NAMES", help="The fields of a text line, such as time,ax,ay,az,-,depth."),
]
Rate = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="For tags that do not state their rate. [default: measured]"),
]
Units = Annotated[
    str | None,
    typer.Option(
        metavar="UNIT", help="Of acceleration in text lines: g, mg, m/s2 or counts per g. [default: detected]"
    ),
]


def without_unset(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def serial_tables(
    ports: list[str] | None, *, channels: str | None, units: str | None, **others: object
) -> list[dict[str, Any]]:
    """The flags as the `[[serial]]` tables of a station.toml."""
    counts_per_g = units is not None and units.replace(".", "", 1).isdecimal()
    shared = {
        "channels": channels and [name.strip() for name in channels.split(",")],
        "units": float(units or 0) if counts_per_g else units,
        **others,
    }
    return [without_unset({"port": port, **shared}) for port in ports or []]
