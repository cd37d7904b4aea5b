"""A state directory's decisions, bouts, dives or alerts as a table."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from rtclassify.budgets.bouts import concatenate
from rtclassify.budgets.tables import TagBouts
from rtclassify.errors import InputError
from rtclassify.recordings.tables.output import Column, TableWriter, format_times, open_table_writer
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.station.records import TIME_FIELDS, Record
from rtclassify.station.storage.history import History, StoredDecisions, open_history
from rtclassify.station.storage.schema import TABLE_OF, ModelInfo, row_dtype
from rtclassify.station.storage.stored_bouts import StoredBouts

logger = logging.getLogger(__name__)

RECORD_OF = {table: kind for kind, table in TABLE_OF.items()}
RECORDS_PER_WRITE = 10_000
TEXT_FIELDS = ("tag", "state", "model", "kind", "status", "message")


def parse_bound(flag: str, text: str | None, default: float, timezone: str | None = None) -> float:
    """A date with or without a time, or seconds."""
    if text is None:
        return default
    try:
        seconds, valid = float(text), True
    except ValueError:
        seconds, valid = parse_moment(flag, text, None, timezone)
    if not valid or math.isnan(seconds):
        raise InputError(
            f"{flag} is {text!r}. Write it like 2026-05-01 or 2026-05-01T06:00:00Z, or in seconds."
        )
    return seconds


def choose_tags(history: History, patterns: list[str]) -> list[str]:
    known, chosen = history.tags(), set()
    for pattern in patterns:
        found = [pattern] if pattern in known else [tag for tag in known if fnmatchcase(tag, pattern)]
        if not found:
            some = ", ".join(known[:10]) + (", ..." if len(known) > 10 else "")
            raise InputError(f"No tag {pattern!r} has decisions. Those that have: {some or 'none'}.")
        chosen.update(found)
    return sorted(chosen)


def export(
    state_dir: Path, output: Path | None, table: str, patterns: list[str], start: float, end: float
) -> None:
    if start >= end:
        raise InputError("--start must be before --end.")
    with open_history(state_dir) as history, open_table_writer(output, state_dir.iterdir()) as writer:
        tags: list[str | None] = [*choose_tags(history, patterns)] or [None]
        if table == "decisions":
            parts = itertools.chain.from_iterable(history.decisions(tag, start, end) for tag in tags)
            count = write_decisions(writer, parts, list(history.models().values()))
        else:
            read = getattr(history, table)
            count = write_records(
                writer, RECORD_OF[table], (record for tag in tags for record in read(tag, start, end))
            )
    if not count:
        logger.warning("There are no %s to export. (Decisions are stored once their lag has passed.)", table)


def write_decisions(writer: TableWriter, parts: Iterable[StoredDecisions], models: list[ModelInfo]) -> int:
    """There is a probability column for every state of every model; those of other models stay empty."""
    states = list(dict.fromkeys(state for model in models for state in model.states))
    two_level, count = any(model.coarse_states for model in models), 0

    def write(part: StoredDecisions) -> None:
        rows, model = part.rows, part.model
        columns: dict[str, Column] = {
            "tag": part.tag,
            "time": format_times(rows["time"], part.dated),
            "state": np.array(model.states, dtype=object)[rows["state"]],
        }
        for state in states:
            own = state in model.states
            columns[f"p_{state}"] = (
                rows["probs"][:, model.states.index(state)].copy() if own else np.full(len(rows), np.nan)
            )
        if two_level:
            columns["coarse_state"] = np.array([*model.coarse_states, ""], dtype=object)[rows["coarse_state"]]
        columns |= {"model": model.id, "clock_set": np.full(len(rows), int(part.clock_set))}
        writer.write(columns | {"backfilled": np.full(len(rows), int(part.backfilled))})

    for part in parts:
        write(part)
        count += len(part.rows)
    if not count:
        write(StoredDecisions("", ModelInfo("", "", (), (), 1.0), True, True, np.empty(0, row_dtype(0))))
    return count


def write_records(writer: TableWriter, kind: type[Record], records: Iterator[Record]) -> int:
    def write(batch: list[Record], dated: bool) -> None:
        columns: dict[str, Column] = {}
        for name in kind.__struct_fields__:
            values = [getattr(record, name) for record in batch]
            if name in TIME_FIELDS:
                columns[name] = format_times(values, dated)
            elif name == "backfilled":
                columns[name] = np.array(values, dtype=np.int64)
            elif name != "dated":
                columns[name] = np.array(values, dtype=object if name in TEXT_FIELDS else np.float64)
        writer.write(columns)

    count = 0
    for dated, group in itertools.groupby(records, key=lambda record: record.dated):
        while batch := list(itertools.islice(group, RECORDS_PER_WRITE)):
            write(batch, dated)
            count += len(batch)
    if not count:
        write([], dated=True)
    return count


def stored_bouts(state_dir: Path, patterns: list[str], start: float, end: float) -> Iterator[TagBouts]:
    with open_history(state_dir) as history:
        for tag in choose_tags(history, patterns) or history.tags():
            for dated, parts in itertools.groupby(
                history.decisions(tag, start, end), lambda part: part.dated
            ):
                stream = StoredBouts(parts)
                bouts = concatenate(list(stream))
                yield TagBouts(tag, dated, stream.states, bouts)
