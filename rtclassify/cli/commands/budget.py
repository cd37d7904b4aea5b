import itertools
import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rtclassify.cli.stored_options import End, Start, Tags
from rtclassify.errors import InputError


class Period(StrEnum):
    day = "day"
    hour = "hour"
    all = "all"


def command(
    source: Annotated[
        Path,
        typer.Argument(metavar="STATE_DIR|FILE", help="A station's folder, or decisions from classify."),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help=".csv, .csv.gz or .parquet.")
    ] = None,
    by: Annotated[Period, typer.Option(help="The period of each budget.")] = Period.day,
    bouts: Annotated[bool, typer.Option("--bouts", help="List every bout instead.")] = False,
    tag: Tags = None,
    start: Start = None,
    end: End = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Of days, and of times that name none. [default: UTC]"),
    ] = None,
    step: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long a file's rows last. [default: their spacing]"),
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="ORDER", help="dmy, mdy or ymd, for dates such as 01/02/2024.")
    ] = None,
) -> None:
    """Give each tag's time in each state, with its bouts and the time that was not observed.

    Shows a table on a terminal, and otherwise writes CSV.

    \b
      rtclassify budget state --timezone Europe/Oslo
      rtclassify budget states.csv --by hour -o hourly.csv
      rtclassify budget states.csv --bouts -o bouts.csv
    """
    from rtclassify.budgets import DAY_S, HOUR_S
    from rtclassify.recordings.options import ReadOptions
    from rtclassify.recordings.output import open_table_writer
    from rtclassify.recordings.time_columns import UNIX_RANGE_S
    from rtclassify.station import budget_tables as tables
    from rtclassify.station.export import parse_bound
    from rtclassify.timezones import find_zone

    zone, period_s = find_zone(timezone or "UTC"), {Period.day: DAY_S, Period.hour: HOUR_S}.get(by)
    span = parse_bound("--start", start, -math.inf, timezone), parse_bound("--end", end, math.inf, timezone)
    if step is not None and (source.is_dir() or not 1e-3 <= step <= DAY_S):
        raise InputError(f"--step is for files, and must be from 0.001 to {DAY_S} seconds.")
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise InputError(f"--date-order is {date_order!r}. Use dmy, mdy or ymd.")
    if source.is_dir():
        found, inputs = tables.from_station(source, tag or [], *span), list(source.iterdir())
    else:
        options = ReadOptions(timezone=timezone, date_order=date_order)
        found, inputs = tables.from_file(source, tag or [], *span, step, options), [source]
    if (first := next(found, None)) is None:
        raise InputError(f"{source} has no decisions{' between --start and --end' if start or end else ''}.")
    if first.dated and start and start.replace(".", "", 1).isdigit() and 0 < span[0] < UNIX_RANGE_S[0]:
        # Commands that read recordings count such a number from the first row; here it would trim nothing.
        raise InputError(f"--start is {start!r}, but {source} has dates. Write it like 2026-05-01T06:00:00Z.")
    found = itertools.chain([first], found)
    if output is None and not bouts and sys.stdout.isatty():
        tables.print_budgets(found, period_s, zone)
        return
    with open_table_writer(output, inputs) as writer:
        for series in found:
            if bouts:
                writer.write(tables.bout_columns(series))
            else:
                writer.write(tables.budget_columns(series, series.budget(period_s, zone)))
    if output is not None and str(output) != "-":
        typer.echo(f"Wrote {output}.", err=True)
