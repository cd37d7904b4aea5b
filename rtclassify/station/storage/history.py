"""Reading a state directory's results, whether or not its station is running.

Rows are fetched a page at a time, so that a slow reader never holds the database open and makes its log grow.
"""

import contextlib
import heapq
import math
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from rtclassify.errors import InputError
from rtclassify.station.records import Alert, Bout, Dive, Period
from rtclassify.station.storage import schema
from rtclassify.station.storage.late_rows import StoredDecisions, interleave, mended, unbroken
from rtclassify.station.storage.period_rows import period_of
from rtclassify.station.storage.schema import ModelInfo, Run

__all__ = ["History", "StoredDecisions", "open_history"]

R = TypeVar("R", Bout, Dive, Alert)
CHUNKS_PER_PAGE = 16
RECORDS_PER_PAGE = 2000


@contextlib.contextmanager
def open_history(state_dir: Path) -> Iterator["History"]:
    """A read-only connection of the caller's own."""
    try:
        with contextlib.closing(schema.connect_read_only(state_dir)) as connection:
            yield History(connection)
    except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
        raise InputError(
            f"Cannot read {state_dir / schema.FILE_NAME}: {error}. If it is damaged, "
            "starting the station rebuilds it from the journal."
        ) from None


class History:
    """A `tag` of None is every tag in turn. Ranges include `start` and exclude `end`; results are by time."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._models: dict[str, ModelInfo] = {}
        self._is_live, self._is_late = "1", "0"
        """Conditions on a chunk or a bout. Version 1 had no late ones, nor a column for that."""

    def models(self) -> dict[str, ModelInfo]:
        self._models = schema.read_models(self._connection)
        return self._models

    def tags(self) -> list[str]:
        """Those with decisions."""
        return self._tags_with(self._moment(None)[0])

    def summarised_tags(self) -> list[str]:
        """Those with periods."""
        return list(self._tags_in("periods")) if self._has_periods() else []

    def periods(
        self, tag: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Period]:
        """Those that overlap the range, uncut."""
        span = math.nextafter(start, math.inf), end
        for name in self.summarised_tags() if tag is None else [tag] * self._has_periods():
            newest = self._connection.execute("SELECT max(id) FROM periods").fetchone()[0] or 0
            models = self.models()
            for row in self._pages("periods", name, ("start", "end"), span, newest, RECORDS_PER_PAGE):
                yield period_of(row, models)

    def periods_from(self, tag: str | None, start: float, end: float) -> Iterator[Period]:
        """Those that start in the range, so that ranges which adjoin share none."""
        return (period for period in self.periods(tag, start, end) if period.start >= start)

    def _has_periods(self) -> bool:
        return bool(self._connection.execute("PRAGMA user_version").fetchone()[0] > 1)

    def decisions(
        self, tag: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[StoredDecisions]:
        fresh, newest_chunk, _ = self._moment(tag)
        for name in self._tags_with(fresh) if tag is None else [tag]:
            where = name, start, end, fresh, newest_chunk
            yield from interleave(self._live_decisions(*where), self._late_decisions(*where))

    def bouts(
        self, tag: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Bout]:
        """Those that overlap the range, uncut. A tag's last is the bout that it is still in."""
        fresh, newest_chunk, newest_bout = self._moment(tag)
        for name in self._tags_with(fresh) if tag is None else [tag]:
            query = f'SELECT "end" FROM bouts WHERE tag = ? AND id <= ? AND {self._is_live} ORDER BY id DESC'
            newest = self._connection.execute(f"{query} LIMIT 1", (name, newest_bout)).fetchone()
            since, unfinished = newest[0] if newest else -math.inf, []
            if since < end:
                bout = bout_of(self._live_decisions(name, since - 1e-4, math.inf, fresh, newest_chunk))
                unfinished = [bout] if bout is not None and bout.end > start and bout.start < end else []
            closed = self._records(Bout, name, start, end, newest_bout)
            yield from mended(heapq.merge(closed, unfinished, key=lambda bout: bout.end), self._models)

    def dives(
        self, tag: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Dive]:
        for name in self._tags_in("dives") if tag is None else [tag]:
            yield from self._records(Dive, name, start, end)

    def alerts(
        self, tag: str | None = None, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Alert]:
        for name in self._tags_in("alerts") if tag is None else [tag]:
            yield from self._records(Alert, name, start, end)

    def latest_alerts(self, count: int) -> list[Alert]:
        """Newest first."""
        rows = self._connection.execute("SELECT * FROM alerts ORDER BY id DESC LIMIT ?", (count,))
        return [record_of(Alert, row) for row in rows]

    def _moment(self, tag: str | None) -> tuple[dict[str, list[Run]], int, int]:
        """The decisions not yet in chunks, and the newest chunk and bout, all as of one commit."""
        execute = self._connection.execute
        execute("BEGIN")
        try:
            self.models()
            if execute("PRAGMA user_version").fetchone()[0] > 1:
                self._is_live, self._is_late = "NOT backfilled", "backfilled"
            fresh = execute("SELECT packed FROM fresh ORDER BY id").fetchall()
            chunk, bout = execute(
                "SELECT (SELECT max(id) FROM chunks), (SELECT max(id) FROM bouts)"
            ).fetchone()
        finally:
            self._connection.rollback()
        return schema.runs_by_tag(fresh, tag), chunk or 0, bout or 0

    def _tags_with(self, fresh: dict[str, list[Run]]) -> list[str]:
        return sorted({*fresh, *self._tags_in("chunks")})

    def _tags_in(self, table: str) -> Iterator[str]:
        """Steps through the index, where DISTINCT would read all of it."""
        name, query = "", f"SELECT min(tag) FROM {table} WHERE tag > ?"
        while (name := self._connection.execute(query, (name,)).fetchone()[0]) is not None:
            yield name

    def _pages(
        self,
        table: str,
        tag: str,
        columns: tuple[str, str],
        span: tuple[float, float],
        newest: float,
        size: int,
        only: str = "1",
    ) -> Iterator[tuple[Any, ...]]:
        first, last = columns
        query = (
            f'SELECT "{last}", * FROM {table} WHERE tag = ?1 AND {only} AND "{last}" >= ?2 '
            f'AND ("{last}" > ?2 OR id > ?3) AND {first} < ?4 AND id <= ?5 ORDER BY "{last}", id LIMIT {size}'
        )
        position = (span[0], 0)
        while rows := self._connection.execute(query, (tag, *position, span[1], newest)).fetchall():
            yield from (row[1:] for row in rows)
            position = rows[-1][:2]

    def _records(
        self, kind: type[R], tag: str, start: float, end: float, newest: float = math.inf
    ) -> Iterator[R]:
        columns = ("time", "time") if kind is Alert else ("start", "end")
        after = start if kind is Alert else math.nextafter(start, math.inf)
        for row in self._pages(schema.TABLE_OF[kind], tag, columns, (after, end), newest, RECORDS_PER_PAGE):
            yield record_of(kind, row)

    def _live_decisions(
        self, tag: str, start: float, end: float, fresh: dict[str, list[Run]], newest_chunk: int
    ) -> Iterator[StoredDecisions]:
        yield from self._parts(tag, start, end, self._chunks(tag, start, end, newest_chunk, late=False))
        yield from self._parts(tag, start, end, (run for run in fresh.get(tag, []) if not run[0][-1]))

    def _late_decisions(
        self, tag: str, start: float, end: float, fresh: dict[str, list[Run]], newest_chunk: int
    ) -> Iterator[StoredDecisions]:
        def first_time(part: StoredDecisions) -> float:
            return float(part.rows["time"][0])

        newest = [
            replace(part, rows=rows)
            for part in self._parts(tag, start, end, (run for run in fresh.get(tag, []) if run[0][-1]))
            for rows in unbroken(part.rows, part.model.step_s)
        ]
        older = self._parts(tag, start, end, self._chunks(tag, start, end, newest_chunk, late=True))
        return iter(heapq.merge(older, sorted(newest, key=first_time), key=first_time))

    def _chunks(self, tag: str, start: float, end: float, newest: int, *, late: bool) -> Iterator[Run]:
        only = self._is_late if late else self._is_live
        for row in self._pages("chunks", tag, ("start", "end"), (start, end), newest, CHUNKS_PER_PAGE, only):
            yield (row[3], bool(row[4]), bool(row[5]), late), row[8]

    def _parts(self, tag: str, start: float, end: float, runs: Iterable[Run]) -> Iterator[StoredDecisions]:
        for (model_id, dated, clock_set, backfilled), packed in runs:
            model = self._models[model_id]
            rows = np.frombuffer(packed, schema.row_dtype(len(model.states)))
            rows = rows[(rows["time"] >= start) & (rows["time"] < end)]
            if len(rows):
                yield StoredDecisions(tag, model, dated, clock_set, rows, backfilled)


def record_of(kind: type[R], row: tuple[Any, ...]) -> R:
    _, _, tag, dated, *fields = row
    if "backfilled" in kind.__struct_fields__ and len(fields) + 2 == len(kind.__struct_fields__):
        fields[-1] = bool(fields[-1])
    if kind is Bout and fields[3] is None:  # SQLite has no NaN.
        fields[3] = math.nan
    return kind(tag, bool(dated), *fields)


def bout_of(parts: Iterator[StoredDecisions]) -> Bout | None:
    """Sums up the decisions since a tag's last closed bout."""
    start, steps, probability, odba, odba_steps = math.inf, 0, 0.0, 0.0, 0
    for part in parts:
        rows = part.rows
        state = int(rows["state"][-1])
        start, steps = min(start, float(rows["time"][0])), steps + len(rows)
        probability += float(rows["probs"][:, state].sum())
        odba += float(np.nansum(rows["odba"], dtype=np.float64))
        odba_steps += int(np.isfinite(rows["odba"]).sum())
    if not steps:
        return None
    model, mean_odba = part.model, odba / odba_steps if odba_steps else None
    end = float(rows["time"][-1]) + model.step_s
    return Bout(
        part.tag, part.dated, start, end, model.states[state], probability / steps, mean_odba, model.id
    )
