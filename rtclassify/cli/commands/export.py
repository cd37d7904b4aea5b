import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rtclassify.cli.stored_options import End, Start, Tags


class Exported(StrEnum):
    decisions = "decisions"
    bouts = "bouts"
    dives = "dives"
    alerts = "alerts"
    periods = "periods"
    slots = "slots"
    movebank = "movebank"


def command(
    context: typer.Context,
    state_dir: Annotated[
        Path, typer.Argument(metavar="STATE_DIR", help="The folder given to run --state-dir.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help=".csv, .csv.gz or .parquet. [default: standard output]"
        ),
    ] = None,
    table: Annotated[
        Exported,
        typer.Option(
            help="What to write. Periods and slots are from tags that send summaries; movebank has the "
            "columns that Movebank imports. The default is periods if there are only those."
        ),
    ] = Exported.decisions,
    tag: Tags = None,
    start: Start = None,
    end: End = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Of --start and --end. Output is in UTC. [default: UTC]"),
    ] = None,
) -> None:
    """Write what a station has stored as a table. The station may be running.

    For the raw samples, use: rtclassify convert STATE_DIR -o raw.csv

    \b
      rtclassify export state -o decisions.csv
      rtclassify export state -o may.parquet --tag 'seal-*' --start 2026-05-01 --end 2026-06-01
      rtclassify export state --table bouts -o bouts.csv
      rtclassify export state --table movebank -o movebank.csv
    """
    from rtclassify.station.storage.export import export, parse_bound

    span = parse_bound("--start", start, -math.inf, timezone), parse_bound("--end", end, math.inf, timezone)
    chosen = getattr(context.get_parameter_source("table"), "name", None) != "DEFAULT"
    export(state_dir, output, table.value if chosen else None, tag or [], *span)
    if output is not None and str(output) != "-":
        typer.echo(f"Wrote {output}.", err=True)
