"""What was understood about a file, as plain data for `inspect`."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from rtclassify.blocks import ACCELERATION, ACTIVITY, BATTERY, DEPTH, GYRO, MAGNETOMETER, TEMPERATURE
from rtclassify.errors import InputError
from rtclassify.recordings.formats.registry import reader_for
from rtclassify.recordings.formats.table_reader import read_table
from rtclassify.recordings.labels.elan import is_bare_elan
from rtclassify.recordings.labels.headings import is_label_table
from rtclassify.recordings.labels.label_table import LabelTable, read_label_table
from rtclassify.recordings.labels.spans import TimeScale
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.summary import ChannelSummary, TagSummary
from rtclassify.recordings.tables.columns import NoAcceleration, feature_columns, number_columns
from rtclassify.recordings.tables.output import format_times
from rtclassify.recordings.tables.table import Table, open_table
from rtclassify.recordings.times.time_columns import find_time

UNITS = {
    **dict.fromkeys(ACCELERATION, "g"),
    **dict.fromkeys(MAGNETOMETER, "uT"),
    **dict.fromkeys(GYRO, "deg/s"),
    DEPTH: "m",
    TEMPERATURE: "deg C",
    ACTIVITY: "counts",
    BATTERY: "V",
}

Report = dict[str, Any]


def inspect_file(recording: Recording, labels: LabelTable | None = None) -> Report:
    """A recording, or failing that a label table or a table of features."""
    if _is_bare_elan(recording):
        return _inspect_labels(recording)
    try:
        return _inspect_recording(recording, labels)
    except NoAcceleration as refusal:
        table = open_table(recording.source, recording.options, Notes(recording.name, quiet=True))
        if is_label_table(table):
            return _inspect_labels(recording)
        known = feature_columns(table)
        features = known or (number_columns(table) if _is_tidy(table) else ())
        if not features or find_time(table, set(), fast=False):
            raise
        options = msgspec.structs.replace(recording.options, features=features)
        report = _inspect_recording(replace(recording, options=options), labels)
        if not known:
            report["read_as"]["format"] = f"numbers of no known meaning, as {table.form}"
        report["warnings"].insert(0, f"only a recipe with these features can use it. {refusal}")
        return report


def _is_tidy(table: Table) -> bool:
    """As R writes a table, and unlike a logger's export that has been misunderstood."""
    return all(table.names[1:]) and not any(map(str.strip, table.preamble)) and "spaces" not in table.form


def _is_bare_elan(recording: Recording) -> bool:
    with suppress(InputError):
        if recording.path.is_file() and reader_for(recording.source) is read_table:
            return is_bare_elan(open_table(recording.source, recording.options, Notes("", quiet=True)))
    return False


def _inspect_recording(recording: Recording, labels: LabelTable | None) -> Report:
    notes = Notes(recording.name, quiet=True)
    tags: dict[str, TagSummary] = {}
    for block in recording.blocks(notes):
        if block.tag not in tags:
            tags[block.tag] = TagSummary(block.rate, block.dated)
        tags[block.tag].add(labels.apply(block) if labels else block)
    return _report(
        notes,
        stated_rate_hz=notes.stated_rate,
        rate_from="--rate" if recording.options.rate else "the header" if notes.counted else "the stamps",
        tags=[_describe_tag(tag, summary, notes) for tag, summary in tags.items()],
    )


def _inspect_labels(recording: Recording) -> Report:
    notes = Notes(recording.name, quiet=True)
    table = read_label_table(recording.source, recording.options, notes)
    seconds: dict[str, float] = {}
    for bout in table.bouts:
        seconds[bout.label] = seconds.get(bout.label, 0.0) + bout.end - bout.start
    counts, dated = Counter(bout.label for bout in table.bouts), table.clock is TimeScale.DATED
    notes.facts |= {"Format": "label table", "Time": table.clock.value}
    return _report(
        notes,
        subjects=sorted({bout.series.subject for bout in table.bouts} - {""}),
        start=_time(min(bout.start for bout in table.bouts), dated),
        end=_time(max(bout.end for bout in table.bouts), dated),
        bouts={label: {"count": n, "seconds": round(seconds[label], 3)} for label, n in counts.most_common()},
    )


def _report(notes: Notes, **content: Any) -> Report:
    return {
        "file": notes.name,
        "read_as": {heading.lower().replace(" ", "_"): fact for heading, fact in notes.facts.items()},
        **content,
        "bad_rows": notes.bad_rows,
        "warnings": list(notes.warnings.values()),
    }


def _describe_tag(tag: str, summary: TagSummary, notes: Notes) -> Report:
    return {
        "tag": tag,
        "rows": summary.rows,
        "rate_hz": summary.rate,
        "start": _time(summary.start, summary.dated),
        "end": _time(summary.end, summary.dated),
        "span_s": round(summary.end - summary.start, 3) if math.isfinite(summary.start) else None,
        "gaps": summary.gaps,
        "gap_s": round(summary.gap_s, 3),
        "longest_gap_s": round(summary.longest_gap_s, 3),
        "clipped": summary.clipped,
        "channels": {
            name: _describe_channel(channel, "as recorded" if name in notes.unitless else UNITS.get(name, ""))
            for name, channel in summary.channels.items()
            if channel.readings
        },
        "labels": dict(summary.labels.most_common()),
    }


def _describe_channel(channel: ChannelSummary, unit: str) -> Report:
    return {
        "unit": unit,
        "readings": channel.readings,
        "first": channel.first,
        "min": -channel.negated_lowest.value,
        "mean": channel.total / channel.readings,
        "max": channel.highest.value,
    }


def _time(seconds: float, dated: bool) -> str | float | None:
    if not math.isfinite(seconds):
        return None
    moment = format_times([seconds], dated)[0]
    return f"{np.datetime_as_string(moment, 'ms')}Z" if dated else float(moment)
