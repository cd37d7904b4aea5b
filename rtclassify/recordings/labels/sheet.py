"""The plain label table that `view` and `suggest` write: `tag,start,end,label`."""

import csv
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.recordings.cells import clean_label, clean_text
from rtclassify.recordings.tables.output import format_times, open_table_writer

COLUMNS = ["tag", "start", "end", "label"]
UTC_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?Z")
SECONDS = re.compile(r"-?\d{1,8}(\.\d+)?")


class Span(NamedTuple):
    tag: str
    start: float
    end: float
    label: str
    """Blank for a stretch that was suggested and not answered."""

    def moved(self, seconds: float) -> "Span":
        return self._replace(start=round(self.start + seconds, 6), end=round(self.end + seconds, 6))


class Sheet(NamedTuple):
    spans: list[Span]
    dated: bool
    """If not, times are seconds from each tag's first row."""


def read_sheet(path: Path) -> Sheet | None:
    """None for a table in any other form, which writing it again would not preserve."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            if path.suffix.lower() != ".csv" or file.readline(100).strip() != ",".join(COLUMNS):
                return None
            rows = [row for row in csv.reader(file) if row]
        dated = not rows or bool(UTC_TIME.fullmatch(rows[0][1]))
        spans = [
            Span(clean_text(tag), seconds_in(start, dated), seconds_in(end, dated), clean_label(label))
            for tag, start, end, label in rows
        ]
    except (ValueError, IndexError, csv.Error):
        return None
    return Sheet(spans, dated) if all(span.tag and span.end > span.start for span in spans) else None


def seconds_in(cell: str, dated: bool) -> float:
    if not (UTC_TIME if dated else SECONDS).fullmatch(cell):
        raise ValueError(cell)
    return round(datetime.fromisoformat(cell).timestamp() if dated else float(cell), 6)


def write_sheet(path: str | Path, sheet: Sheet, inputs: Iterable[str | Path] = ()) -> None:
    with open_table_writer(path, inputs) as writer:
        writer.write(
            {
                "tag": np.array([span.tag for span in sheet.spans], object),
                "start": format_times([span.start for span in sheet.spans], sheet.dated),
                "end": format_times([span.end for span in sheet.spans], sheet.dated),
                "label": np.array([span.label for span in sheet.spans], object),
            }
        )


def covering(spans: Sequence[Span], times: Floats) -> Ints:
    """For each time, the index of the span that holds it, or -1. Of several, the last to start wins."""
    order, found = np.argsort(times, kind="stable"), np.full(len(times), -1)
    bounds = np.searchsorted(times[order], [(span.start, span.end) for span in spans])
    for index in sorted(range(len(spans)), key=lambda own: (spans[own].start, -spans[own].end)):
        found[order[slice(*bounds[index])]] = index
    return found
