import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from rtclassify.cli.read_options import Files, Keep, Label, Labels, open_inputs, with_read_options
from rtclassify.clocktime import duration
from rtclassify.errors import InputError

SHOWN_TAGS = 20
SHOWN_LABELS = 30
HEADING_WIDTH = 14


@with_read_options
def command(
    files: Files,
    reading: Any,
    label: Label = None,
    labels: Labels = None,
    keep: Keep = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each file.")] = False,
) -> None:
    """Show what is understood of a recording: columns, units, rate, gaps, labels and warnings.

    \b
      rtclassify inspect seal.csv
      rtclassify inspect seal.csv --rate 25 --label type
      rtclassify inspect wrist.AWD --labels diary.csv
    """
    from rtclassify.recordings.inspection import inspect_file

    recordings, label_table = open_inputs(files, reading, label, labels, keep)
    failed = False
    for recording in recordings:
        try:
            report = inspect_file(recording, label_table)
        except InputError as error:
            typer.echo(f"Error: {error}", err=True)
            failed = True
        else:
            typer.echo(json.dumps(report) if as_json else "\n".join(_file_lines(report)))
    if label_table:
        label_table.check_landing()
    if failed:
        raise typer.Exit(1)


def _line(heading: str, text: object) -> str:
    lines = (line.lstrip() for line in str(text).split("\n"))
    return f"  {heading:<{HEADING_WIDTH}}" + f"\n  {'':<{HEADING_WIDTH}}".join(lines)


def _file_lines(report: dict[str, Any]) -> Iterator[str]:
    yield report["file"]
    for heading, fact in report["read_as"].items():
        yield _line(heading.replace("_", " ").capitalize(), fact)
    if "bouts" in report:
        yield _line("Subjects", ", ".join(report["subjects"]) or "not named")
        yield _line("Span", f"{report['start']} to {report['end']}")
        for label, bouts in list(report["bouts"].items())[:SHOWN_LABELS]:
            count = bouts["count"]
            yield _line("Label", f"{label}: {count:,} bout{'s' * (count > 1)}, {duration(bouts['seconds'])}")
    tags = report.get("tags", [])
    for tag in tags[:SHOWN_TAGS]:
        yield ""
        yield from _tag_lines(tag, report)
    if len(tags) > SHOWN_TAGS:
        yield f"\n  And {len(tags) - SHOWN_TAGS:,} more tags, which --json lists."
    yield ""
    for warning in report["warnings"]:
        yield _line("Warning", warning)


def _tag_lines(tag: dict[str, Any], report: dict[str, Any]) -> Iterator[str]:
    yield _line("Tag", tag["tag"])
    yield _line("Rows", f"{tag['rows']:,}")
    if rate := tag["rate_hz"]:
        step = f" (a row every {1 / rate:.4g} s)" if rate < 1 else ""
        stated = report["stated_rate_hz"] if report["rate_from"] != "the header" else None
        also = f"; the file states {stated:.5g} Hz" if stated else ""
        yield _line("Rate", f"{rate:.5g} Hz{step}, from {report['rate_from']}{also}")
    if tag["span_s"] is not None:
        yield _line("Span", f"{tag['start']} to {tag['end']} ({duration(tag['span_s'])})")
        gaps = f"in all {duration(tag['gap_s'])}, the longest {duration(tag['longest_gap_s'])}"
        yield _line("Gaps", f"{tag['gaps']:,}, {gaps}" if tag["gaps"] else "none")
    if "ax" in tag["channels"]:
        clipped = [f"{axis} in {n:,} samples ({n / tag['rows']:.2%})" for axis, n in tag["clipped"].items()]
        yield _line("Clipping", ", ".join(clipped) or "none")
    if tag["labels"]:
        shares = [f"{label or '(none)'} {n / tag['rows']:.1%}" for label, n in tag["labels"].items()]
        yield _line("Labels", ", ".join(shares[:SHOWN_LABELS]) + ", ..." * (len(shares) > SHOWN_LABELS))
    figures = ("first", "min", "mean", "max")
    yield _line("Channel", f"{'unit':<12}{'readings':>12}" + "".join(f"{name:>12}" for name in figures))
    for name, channel in tag["channels"].items():
        values = "".join(f"{channel[figure]:>12.4f}" for figure in figures)
        yield _line(f"  {name} ", f"{channel['unit']:<12}{channel['readings']:>12,}{values}")
