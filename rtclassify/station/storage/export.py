"""A state directory's results as a table."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from rtclassify.budgets.bouts import concatenate, find_bouts
from rtclassify.budgets.tables import TagBouts
from rtclassify.errors import InputError
from rtclassify.recordings.notes import listed
from rtclassify.recordings.tables.output import Column, TableWriter, format_times, open_table_writer
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.station.records import TIME_FIELDS, Record
from rtclassify.station.storage.history import History, StoredDecisions, open_history
from rtclassify.station.storage.movebank import write_movebank
from rtclassify.station.storage.period_tables import write_periods, write_slots
from rtclassify.station.storage.schema import TABLE_OF, ModelInfo, row_dtype
from rtclassify.station.storage.stored_bouts import StoredBouts
from rtclassify.station.storage.stored_shares import stored_shares

logger = logging.getLogger(__name__)

RECORD_OF = {table: kind for kind, table in TABLE_OF.items()}
RECORDS_PER_WRITE = 10_000
TEXT_FIELDS = ("tag", "state", "model", "kind", "status", "message")
WHY_NONE = {
    "periods": "Only tags that send summaries have them.",
    "slots": "Only summaries of more than 11 bytes can have them.",
}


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
    """With no patterns, all."""
    known = sorted({*history.tags(), *history.summarised_tags()})
    chosen = set() if patterns else set(known)
    for pattern in patterns:
        found = [pattern] if pattern in known else [tag for tag in known if fnmatchcase(tag, pattern)]
        if not found:
            some = ", ".join(known[:10]) + (", ..." if len(known) > 10 else "")
            raise InputError(f"No tag {pattern!r} has decisions. Those that have: {some or 'none'}.")
        chosen.update(found)
    return sorted(chosen)


def export(
    state_dir: Path, output: Path | None, table: str | None, patterns: list[str], start: float, end: float
) -> None:
    """With no `table`: decisions, or periods if the tags have only those."""
    if start >= end:
        raise InputError("--start must be before --end.")
    with open_history(state_dir) as history, open_table_writer(output, state_dir.iterdir()) as writer:
        chosen = choose_tags(history, patterns)
        tags: list[str | None] = [*chosen] if patterns else [None]
        table = table_for(history, chosen, table)
        periods = (period for tag in tags for period in history.periods_from(tag, start, end))
        if table == "movebank":
            count = write_movebank(writer, history, chosen, start, end)
        elif table == "periods":
            count = write_periods(writer, periods, states_of(history.models().values()))
        elif table == "slots":
            count = write_slots(writer, periods)
        elif table == "decisions":
            parts = itertools.chain.from_iterable(history.decisions(tag, start, end) for tag in tags)
            count = write_decisions(writer, parts, list(history.models().values()))
        else:
            read = getattr(history, table)
            count = write_records(
                writer, RECORD_OF[table], (record for tag in tags for record in read(tag, start, end))
            )
    if not count:
        why = WHY_NONE.get(table, "Decisions are stored once their lag has passed.")
        logger.warning("There are no %s to export. (%s)", table.replace("movebank", "rows"), why)


def table_for(history: History, tags: list[str], asked: str | None) -> str:
    summarised = sorted({*tags} & {*history.summarised_tags()} - {*history.tags()})
    if summarised and asked is None and len(summarised) == len(tags):
        logger.info("These tags send summaries, so the table has a row for each period.")
        return "periods"
    if summarised and asked in (None, "decisions", "bouts"):
        message = "Left out, as summaries hold no %s: %s. For them, use --table periods."
        logger.warning(message, asked or "decisions", listed(summarised, 5))
    return asked or "decisions"


def states_of(models: Iterable[ModelInfo]) -> list[str]:
    return list(dict.fromkeys(state for model in models for state in model.states))


def write_decisions(writer: TableWriter, parts: Iterable[StoredDecisions], models: list[ModelInfo]) -> int:
    """There is a probability column for every state of every model; those of other models stay empty."""
    states = states_of(models)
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
        for tag in choose_tags(history, patterns):
            states: list[str] = []
            shares = list(stored_shares(history, history.periods_from(tag, start, end), states))
            for dated, parts in itertools.groupby(
                history.decisions(tag, start, end), lambda part: part.dated
            ):
                stream = StoredBouts(parts, states if dated else ())
                bouts = concatenate(list(stream))
                yield TagBouts(tag, dated, stream.states, bouts, shares if dated else ())
                shares = [] if dated else shares
            if shares:
                yield TagBouts(tag, True, states, find_bouts(np.empty(0), np.empty(0, np.int64), 1.0), shares)
