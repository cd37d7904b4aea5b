import itertools
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtclassify.cli.read_options import with_side_table_options
from rtclassify.cli.stored_options import End, Start, Tags
from rtclassify.errors import InputError

if TYPE_CHECKING:
    from rtclassify.budgets.intervals import Margins
    from rtclassify.budgets.tables import TagBouts

log = logging.getLogger(__name__)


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
    model: Annotated[
        Path | None,
        typer.Option(metavar="MODEL.json", help="The model that decided. Adds a 90% interval to each share."),
    ] = None,
    tag_from: Annotated[
        str | None,
        typer.Option(
            metavar="folder|PATTERN", help="Add up each animal's tags: folder, or such as '{tag}_*'."
        ),
    ] = None,
    across: Annotated[
        bool, typer.Option("--across", help="Give the mean across animals, each counting alike.")
    ] = False,
) -> None:
    """Give each tag's time in each state, and its bouts.

    Time that was not observed is given too.

    Shows a table on a terminal, and otherwise writes CSV. Days are those of --timezone.

    \b
      rtclassify budget state --timezone Europe/Oslo
      rtclassify budget states.csv --by hour -o hourly.csv
      rtclassify budget states.csv --model seal.json --by all --across
      rtclassify budget states.csv --bouts -o bouts.csv
    """
    from rtclassify.budgets import tables
    from rtclassify.budgets.sheets import Arrangement, budget_columns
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
    if bouts and (model or tag_from or across):
        raise InputError(
            "--bouts lists each tag's bouts as they are. Leave out --model, --tag-from and --across."
        )
    how = Arrangement(
        animal_of=animals_by(tag_from) if tag_from else None,
        across=across,
        margins=margins_of(model) if model else None,
    )
    if source.is_dir():
        found, inputs = stored_bouts(source, tag or [], *span), list(source.iterdir())
    else:
        found, inputs = tables.from_file(source, tag or [], *span, step, checked(reading)), [source]
    if (first := next(found, None)) is None:
        raise InputError(f"{source} has no decisions{' between --start and --end' if start or end else ''}.")
    if first.dated and start and start.replace(".", "", 1).isdigit() and 0 < span[0] < UNIX_RANGE_S[0]:
        # Commands that read recordings count such a number from the first row; here it would trim nothing.
        raise InputError(f"--start is {start!r}, but {source} has dates. Write it like 2026-05-01T06:00:00Z.")
    found = noting_summaries(itertools.chain([first], found), period_s, bouts=bouts)
    if output is None and not bouts and sys.stdout.isatty():
        print_budgets(found, period_s, zone, how)
        return
    with open_table_writer(output, [*inputs, model] if model else inputs) as writer:
        budgets = (budget_columns(sheet, bool(model)) for sheet in how.sheets(found, period_s, zone))
        for columns in map(tables.bout_columns, found) if bouts else budgets:
            writer.write(columns)
    if output is not None and str(output) != "-":
        typer.echo(f"Wrote {output}.", err=True)


def noting_summaries(
    found: Iterable["TagBouts"], period_s: int | None, *, bouts: bool
) -> Iterator["TagBouts"]:
    from rtclassify.recordings.notes import listed

    coarse = []
    for series in found:
        longest_s = max((float((each.end - each.start).max()) for each in series.shares), default=0.0)
        if series.shares and (bouts or longest_s > 1.01 * (period_s or math.inf)):
            coarse.append(series.tag)
        yield series
    if coarse and bouts:
        log.warning("Summaries hold no bouts, so these tags' are missing: %s.", listed(coarse, 5))
    elif coarse:
        message = "The summaries of %s cover longer periods than --by, and are spread evenly over them."
        log.warning(message, listed(coarse, 5))


def animals_by(pattern: str) -> Callable[[str], str]:
    """Tags are named after files, so the patterns for files' names serve."""
    from rtclassify.recordings.files.naming import NamePattern
    from rtclassify.recordings.files.streams import SourceFile

    names = NamePattern("tag", pattern)

    def animal_of(tag: str) -> str:
        try:
            return names.read(SourceFile(Path(tag), f"/{tag}.csv"))
        except InputError:
            raise InputError(
                f"--tag-from {pattern!r} finds no animal in the tag {tag!r}. Give a pattern such as "
                "'{tag}_*' that suits every tag, or classify again with --tag-from."
            ) from None

    return animal_of


def margins_of(path: Path) -> "Margins | None":
    from rtclassify.budgets.intervals import LEAST_INDIVIDUALS, Margins
    from rtclassify.model.files import load

    model = load(path)
    if errors := model.details.get("budget_errors"):
        margins = Margins(model.states, errors["periods_s"], errors["half_widths"])
        if not margins.is_sound():
            raise InputError(
                f"{path}: fit.details.budget_errors does not match the states. Fit the model again."
            )
        message = (
            "The intervals come from %d %s held out while fitting, and hold if those were different animals."
        )
        log.info(message, errors["individuals"], errors["held_out"])
        return margins
    if "reminders" in model.details:
        reason = "was fitted to too few individuals"
    elif model.fit and model.fit.method == "unsupervised":
        reason = "was fitted without labels"
    else:
        reason = "holds no errors on held-out individuals"
    log.warning(
        "There are no intervals, as %s %s. For them, fit `behaviour` to a minute or more of labels from each "
        "of at least %d animals, with a folder, file or tag for each.",
        path,
        reason,
        LEAST_INDIVIDUALS,
    )
    return None
