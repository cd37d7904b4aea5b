import itertools
import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from rtclassify.cli.read_options import with_side_table_options
from rtclassify.cli.stored_options import End, Start, Tags
from rtclassify.errors import InputError


class Period(StrEnum):
    day = "day"
    hour = "hour"
    all = "all"


@with_side_table_options
def command(
    source: Annotated[
        Path,
        typer.Argument(metavar="STATE_DIR|FILE", help="A station's folder, or decisions from classify."),
    ],
    reading: Any,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help=".csv, .csv.gz or .parquet.")
    ] = None,
    by: Annotated[Period, typer.Option(help="The period of each budget.")] = Period.day,
    bouts: Annotated[bool, typer.Option("--bouts", help="List every bout instead.")] = False,
    tag: Tags = None,
    start: Start = None,
    end: End = None,
    step: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long a file's rows last. [default: their spacing]"),
    ] = None,
) -> None:
    """Give each tag's time in each state, with its bouts and the time that was not observed.

    Shows a table on a terminal, and otherwise writes CSV. Days are those of --timezone.

    \b
      rtclassify budget state --timezone Europe/Oslo
      rtclassify budget states.csv --by hour -o hourly.csv
      rtclassify budget states.csv --bouts -o bouts.csv
    """
    from rtclassify.budgets import tables
    from rtclassify.cli.budget_summary import print_budgets
    from rtclassify.clocktime import DAY_S, HOUR_S, find_zone
    from rtclassify.recordings.sources import checked
    from rtclassify.recordings.tables.output import open_table_writer
    from rtclassify.recordings.times.time_columns import UNIX_RANGE_S
    from rtclassify.station.storage.export import parse_bound, stored_bouts

    timezone = reading.timezone
    zone, period_s = find_zone(timezone or "UTC"), {Period.day: DAY_S, Period.hour: HOUR_S}.get(by)
    span = parse_bound("--start", start, -math.inf, timezone), parse_bound("--end", end, math.inf, timezone)
    if step is not None and (source.is_dir() or not 1e-3 <= step <= DAY_S):
        raise InputError(f"--step is for files, and must be from 0.001 to {DAY_S} seconds.")
    if source.is_dir():
        found, inputs = stored_bouts(source, tag or [], *span), list(source.iterdir())
    else:
        found, inputs = tables.from_file(source, tag or [], *span, step, checked(reading)), [source]
    if (first := next(found, None)) is None:
        raise InputError(f"{source} has no decisions{' between --start and --end' if start or end else ''}.")
    if first.dated and start and start.replace(".", "", 1).isdigit() and 0 < span[0] < UNIX_RANGE_S[0]:
        # Commands that read recordings count such a number from the first row; here it would trim nothing.
        raise InputError(f"--start is {start!r}, but {source} has dates. Write it like 2026-05-01T06:00:00Z.")
    found = itertools.chain([first], found)
    if output is None and not bouts and sys.stdout.isatty():
        print_budgets(found, period_s, zone)
        return
    with open_table_writer(output, inputs) as writer:
        for series in found:
            if bouts:
                writer.write(tables.bout_columns(series))
            else:
                writer.write(tables.budget_columns(series, series.budget(period_s, zone)))
    if output is not None and str(output) != "-":
        typer.echo(f"Wrote {output}.", err=True)
