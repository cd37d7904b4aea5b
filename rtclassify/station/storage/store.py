"""The one connection that writes to the database. Each batch is one transaction, synced to disk."""

import contextlib
import itertools
import sqlite3
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtclassify.station.records import PackedRows, Record, Retimed, as_message
from rtclassify.station.storage import schema
from rtclassify.station.storage.late_rows import unbroken
from rtclassify.station.storage.period_rows import add_periods
from rtclassify.station.storage.retiming import retime_chunks, retime_records
from rtclassify.station.storage.schema import ModelInfo

FRESH_COMMITS = 300
FRESH_BYTES = 8 << 20
CHUNK_ROWS = 4096  # bounds what a reader holds at once
LOG_BYTES = 4 << 20
PAGE_BYTES = 4096
ROWS_PER_STATEMENT = 250
DROPPED_CHUNKS = 64
DROPPED_PERIODS = 1000
RECORD_TABLES = tuple(schema.TABLE_OF.values())
TIME = struct.Struct("<d")


@dataclass(frozen=True)
class Progress:
    stored_through: int
    replay_from: int
    quiet_through: int


@dataclass
class Commit:
    """All that the events up to `stored_through` have produced since the last commit."""

    stored_through: int = 0
    replay_from: int = 0
    rows: list[PackedRows | Retimed] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    outbox: list[tuple[str, Record]] = field(default_factory=list)
    delivered: list[tuple[str, list[int]]] = field(default_factory=list)
    """Outputs, and the ids of outbox messages that they have finished with."""
    tags: dict[str, tuple[int, bytes, bytes | None] | None] = field(default_factory=dict)
    """Newest event, state and snapshot; or None to forget the tag."""
    models: list[tuple[ModelInfo, bytes]] = field(default_factory=list)


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or isinstance(error, msgspec.DecodeError)


def stages(items: Sequence[Any]) -> Iterator[tuple[list[Any], list[Retimed]]]:
    """Runs of rows or records, each with the corrections that follow it."""
    before: list[Any] = []
    for kind, run in itertools.groupby(items, type):
        if kind is Retimed:
            yield before, list(run)
            before = []
        else:
            before += run
    yield before, []


class Store:
    def __init__(self, path: Path, journal_end: Callable[[], int], quota_bytes: int) -> None:
        self._path, self.quota_bytes = path, quota_bytes
        self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(journal_end)
            self.progress = Progress(*self._one("SELECT * FROM progress"))
            self._count_rows()
        except BaseException:
            self._connection.close()
            raise

    def _prepare(self, journal_end: Callable[[], int]) -> None:
        execute = self._connection.execute
        version = schema.version_of(self._connection, self._path)
        if not version:
            execute(f"PRAGMA page_size = {PAGE_BYTES}")
            execute("PRAGMA auto_vacuum = INCREMENTAL")
        execute("PRAGMA journal_mode = WAL")
        execute("PRAGMA synchronous = FULL")  # NORMAL can lose commits in a power cut.
        log_bytes = min(LOG_BYTES, self.quota_bytes // 32)
        execute(f"PRAGMA wal_autocheckpoint = {log_bytes // PAGE_BYTES}")
        execute(f"PRAGMA journal_size_limit = {log_bytes}")
        if version < schema.VERSION:
            new = "" if version else f"{schema.TABLES} INSERT INTO progress VALUES (0, 1, {journal_end()});"
            upgrades = "".join(schema.UPGRADES[max(version - 1, 0) :])
            self._connection.executescript(
                f"BEGIN; {new} {upgrades} PRAGMA user_version = {schema.VERSION}; COMMIT;"
            )

    def _count_rows(self) -> None:
        self._fresh_commits, self._fresh_bytes = self._one(
            "SELECT count(*), total(length(packed)) FROM fresh"
        )
        waiting = self._connection.execute("SELECT output, count(*) FROM outbox GROUP BY output")
        self.outbox_sizes: dict[str, int] = dict(waiting)

    def _one(self, query: str, *values: object) -> Any:
        return self._connection.execute(query, values).fetchone()

    def is_sound(self) -> bool:
        return bool(self._one("PRAGMA quick_check(1)")[0] == "ok")

    def commit(self, batch: Commit, outbox_limit: int) -> int:
        """Returns how many messages a full outbox turned away."""
        execute = self._connection.execute
        try:
            execute("BEGIN IMMEDIATE")
            execute(
                "UPDATE progress SET stored_through = ?, replay_from = ?",
                (batch.stored_through, batch.replay_from),
            )
            for info, file in batch.models:
                execute(
                    "INSERT OR IGNORE INTO models VALUES (?, ?, ?)",
                    (info.id, msgspec.json.encode(info), file),
                )
            self._save_tags(batch)
            self._add_decisions(batch)
            self._add_records(batch)
            dropped = self._update_outbox(batch, outbox_limit)
            execute("COMMIT")
        except Exception:
            with contextlib.suppress(sqlite3.Error):
                self._connection.rollback()
                self._count_rows()
            raise
        return dropped

    def _insert(self, table: str, rows: Sequence[tuple[object, ...]], on_conflict: str = "") -> None:
        """Many rows a statement: each statement takes the interpreter lock back from the station's loop."""
        first = 0
        while first < len(rows):
            # Only powers of two, or the cache of compiled statements would fill with every length.
            count = 1 << min(len(rows) - first, ROWS_PER_STATEMENT).bit_length() - 1
            marks = ",".join([f"({','.join('?' * len(rows[0]))})"] * count)
            values = [value for row in rows[first : first + count] for value in row]
            self._connection.execute(f"INSERT INTO {table} VALUES {marks} {on_conflict}", values)
            first += count

    def _save_tags(self, batch: Commit) -> None:
        forgotten = [(name,) for name, saved in batch.tags.items() if saved is None]
        self._connection.executemany("DELETE FROM tags WHERE name = ?", forgotten)
        self._insert(
            "tags",
            [(name, *saved) for name, saved in batch.tags.items() if saved is not None],
            "ON CONFLICT (name) DO UPDATE SET through = excluded.through, state = excluded.state, "
            "snapshot = coalesce(excluded.snapshot, snapshot)",
        )

    def _add_records(self, batch: Commit) -> None:
        for records, changes in stages(batch.records):
            for kind, table in schema.TABLE_OF.items():
                own = (msgspec.structs.astuple(record) for record in records if isinstance(record, kind))
                self._insert(table, [(None, batch.stored_through, *fields) for fields in own])
            for change in changes:
                retime_records(self._connection, change)
        add_periods(self._connection, batch.records, batch.stored_through)

    def _add_decisions(self, batch: Commit) -> None:
        for rows, changes in stages(batch.rows):
            if rows:
                packed = schema.encode_fresh(rows)
                self._connection.execute("INSERT INTO fresh (packed) VALUES (?)", (packed,))
                self._fresh_commits += 1
                self._fresh_bytes += len(packed)
            most_bytes = min(FRESH_BYTES, self.quota_bytes // 64)
            if changes or self._fresh_commits >= FRESH_COMMITS or self._fresh_bytes >= most_bytes:
                models = schema.read_models(self._connection)
                self._make_chunks(batch.stored_through, models)
                for change in changes:
                    retime_chunks(self._connection, change, models)

    def _make_chunks(self, event: int, models: dict[str, ModelInfo]) -> None:
        execute, chunks = self._connection.execute, []
        kinds = {key: schema.row_dtype(len(model.states)) for key, model in models.items()}
        for tag, runs in sorted(schema.runs_by_tag(execute("SELECT packed FROM fresh ORDER BY id")).items()):
            for (model, dated, clock_set, backfilled), packed in runs:
                width, parts = kinds[model].itemsize, [packed]
                if backfilled:
                    late = unbroken(np.frombuffer(packed, kinds[model]), models[model].step_s)
                    parts = [bytearray(part.tobytes()) for part in late]
                for rows in parts:
                    for first in range(0, len(rows), CHUNK_ROWS * width):
                        chunk = rows[first : first + CHUNK_ROWS * width]
                        span = sorted(TIME.unpack_from(chunk, at)[0] for at in (0, len(chunk) - width))
                        chunks.append((None, event, tag, model, dated, clock_set, *span, chunk, backfilled))
        self._insert("chunks", chunks)
        execute("DELETE FROM fresh")
        self._fresh_commits = self._fresh_bytes = 0

    def _update_outbox(self, batch: Commit, limit: int) -> int:
        execute, sizes, dropped = self._connection.execute, self.outbox_sizes, 0
        for output, ids in batch.delivered:
            query = "DELETE FROM outbox WHERE id IN (SELECT value FROM json_each(?))"
            sizes[output] = sizes.get(output, 0) - execute(query, (str(ids),)).rowcount
        rows = []
        for output, record in batch.outbox:
            message = as_message(record)
            rows.append((None, output, message["type"], record.tag, msgspec.json.encode(message)))
            sizes[output] = sizes.get(output, 0) + 1
        self._insert("outbox", rows)
        for output in sizes:
            for kept in ("alert", ""):  # Alerts go last.
                if sizes[output] > limit:
                    oldest = "SELECT id FROM outbox WHERE output = ? AND type != ? ORDER BY id LIMIT ?"
                    gone = execute(
                        f"DELETE FROM outbox WHERE id IN ({oldest})", (output, kept, sizes[output] - limit)
                    )
                    sizes[output] -= gone.rowcount
                    dropped += gone.rowcount
        return dropped

    def shrink(self, most_bytes: int) -> bool:
        """Drops the oldest decisions, and the records of their time. Says whether any had to go."""
        execute, dropped = self._connection.execute, False
        used = "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count"
        while self._one(used)[0] * PAGE_BYTES > most_bytes:
            oldest = f"SELECT id, event FROM chunks ORDER BY id LIMIT {DROPPED_CHUNKS}"
            last, event = self._one(f"SELECT max(id), min(event) FROM ({oldest})")
            oldest = f"SELECT id, event FROM periods ORDER BY id LIMIT {DROPPED_PERIODS}"
            last_period, period_event = self._one(f"SELECT max(id), max(event) FROM ({oldest})")
            if last_period is not None and (last is None or period_event < event):
                last, event = 0, period_event
            if last is None:
                break
            with self._connection:
                execute("BEGIN IMMEDIATE")
                execute("DELETE FROM chunks WHERE id <= ? AND event = ?", (last, event))
                execute("DELETE FROM periods WHERE id <= ? AND event <= ?", (last_period, event))
                for table in RECORD_TABLES:
                    kept = f"SELECT id FROM {table} WHERE event > ? ORDER BY id LIMIT 1"
                    execute(f"DELETE FROM {table} WHERE id < ({kept})", (event,))
            dropped = True
        if self._path.stat().st_size > 1.1 * most_bytes:
            self._connection.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(PASSIVE);")
        return dropped

    def close(self) -> None:
        self._connection.close()
