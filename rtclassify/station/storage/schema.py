"""The database in a state directory. Read it through `history`; only `store` writes to it."""

import os
import sqlite3
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtclassify.errors import InputError
from rtclassify.station.records import Alert, Bout, Dive, PackedRows, Record

FILE_NAME = "station.db"
VERSION = 2

# `event` is the number of the newest journal event when a row was written, by which the oldest are dropped.
TABLES = """
CREATE TABLE progress (
    stored_through INTEGER NOT NULL,  -- everything that events up to this one produced is here
    replay_from INTEGER NOT NULL,     -- the oldest event that some tag's snapshot lacks
    quiet_through INTEGER NOT NULL    -- events from before this database, whose messages were sent long ago
);
CREATE TABLE models (id TEXT PRIMARY KEY, description BLOB NOT NULL, file BLOB NOT NULL);
CREATE TABLE tags (name TEXT PRIMARY KEY, through INTEGER NOT NULL, state BLOB NOT NULL, snapshot BLOB);

-- A row for each decision would rewrite a page of the card for every tag, every second. So each commit adds
-- one row to `fresh`, for all tags together, and every few minutes those are sorted into `chunks`.
CREATE TABLE fresh (id INTEGER PRIMARY KEY, packed BLOB NOT NULL);
CREATE TABLE chunks (
    id INTEGER PRIMARY KEY AUTOINCREMENT, event INTEGER, tag TEXT, model TEXT, dated INTEGER,
    clock_set INTEGER, start REAL, "end" REAL, rows BLOB
);
CREATE INDEX chunks_by_tag ON chunks (tag, "end");

CREATE TABLE bouts (
    id INTEGER PRIMARY KEY, event INTEGER, tag TEXT, dated INTEGER, start REAL, "end" REAL, state TEXT,
    probability REAL, odba REAL, model TEXT
);
CREATE INDEX bouts_by_tag ON bouts (tag, "end");
CREATE TABLE dives (
    id INTEGER PRIMARY KEY, event INTEGER, tag TEXT, dated INTEGER, start REAL, "end" REAL, max_depth REAL,
    state TEXT, probability REAL, model TEXT
);
CREATE INDEX dives_by_tag ON dives (tag, "end");
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY, event INTEGER, tag TEXT, dated INTEGER, time REAL, kind TEXT, status TEXT,
    message TEXT
);
CREATE INDEX alerts_by_tag ON alerts (tag, time);

CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, output TEXT, type TEXT, tag TEXT, payload BLOB);
CREATE INDEX outbox_by_output ON outbox (output, id);
"""
# TABLES is version 1, and each of these makes the next.
UPGRADES = (
    """
ALTER TABLE chunks ADD COLUMN backfilled INTEGER NOT NULL DEFAULT 0;
ALTER TABLE bouts ADD COLUMN backfilled INTEGER NOT NULL DEFAULT 0;
ALTER TABLE dives ADD COLUMN backfilled INTEGER NOT NULL DEFAULT 0;
CREATE INDEX late_chunks ON chunks (tag, "end") WHERE backfilled;

CREATE TABLE periods (
    id INTEGER PRIMARY KEY, event INTEGER, tag TEXT, run INTEGER, number INTEGER, start REAL, "end" REAL,
    observed REAL, shares BLOB, odba REAL, ethogram BLOB, last_state TEXT, battery REAL, rssi REAL, snr REAL,
    missed INTEGER, device TEXT, model TEXT, clock_set INTEGER, backfilled INTEGER, UNIQUE (tag, run, number)
);
CREATE INDEX periods_by_tag ON periods (tag, "end");
""",
)
TABLE_OF: dict[type[Record], str] = {Bout: "bouts", Dive: "dives", Alert: "alerts"}


class ModelInfo(msgspec.Struct, frozen=True):
    """What it takes to read a model's decisions."""

    id: str
    name: str
    states: tuple[str, ...]
    coarse_states: tuple[str, ...]
    step_s: float


def row_struct(states: int) -> struct.Struct:
    return struct.Struct(f"<dhhf{states}d")


def row_dtype(states: int) -> np.dtype[np.void]:
    fields: list[Any] = [("time", "<f8"), ("state", "<i2"), ("coarse_state", "<i2"), ("odba", "<f4")]
    return np.dtype([*fields, ("probs", "<f8", (states,))])


encode_fresh = msgspec.msgpack.Encoder().encode
decode_fresh = msgspec.msgpack.Decoder(list[PackedRows]).decode
Run = tuple[tuple[str, bool, bool, bool], bytearray]
"""The model, whether dated, whether the clock was set and whether backfilled; and the rows."""


def runs_by_tag(fresh: Iterable[tuple[bytes]], only: str | None = None) -> dict[str, list[Run]]:
    """Joins each tag's rows for as long as their model and kind of time stay the same; late ones apart."""
    runs: dict[str, list[Run]] = {}
    live: dict[str, Run] = {}
    late: dict[str, Run] = {}
    for (packed,) in fresh:
        for entry in decode_fresh(packed):
            if only is None or entry.tag == only:
                tag, rows, newest = entry.tag, entry.rows, late if entry.backfilled else live
                series = entry.model, entry.dated, entry.clock_set, entry.backfilled
                if (run := newest.get(tag)) and run[0] == series:
                    run[1].extend(rows)
                else:
                    newest[tag] = series, bytearray(rows)
                    runs.setdefault(tag, []).append(newest[tag])
    return runs


def read_models(connection: sqlite3.Connection) -> dict[str, ModelInfo]:
    rows = connection.execute("SELECT id, description FROM models ORDER BY rowid")
    return {key: msgspec.json.decode(description, type=ModelInfo) for key, description in rows}


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise InputError(
            f"{path} is in format {version}, and this rtclassify reads up to {VERSION}. Upgrade rtclassify."
        )
    return version


def connect_read_only(state_dir: Path) -> sqlite3.Connection:
    path = (state_dir / FILE_NAME).absolute()
    if not path.is_file():
        raise InputError(
            f"{state_dir} holds no {FILE_NAME}. Give the folder that 'run --state-dir' was given."
        )
    # SQLite cannot read a closed database from a folder where it may not make its side files, unless told
    # that nothing will change it.
    closed = not path.with_name(f"{FILE_NAME}-wal").exists() and not os.access(path.parent, os.W_OK)
    address = f"{path.as_uri()}?{'immutable=1' if closed else 'mode=ro'}"
    connection = sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
    try:
        version_of(connection, path)
    except BaseException:
        connection.close()
        raise
    return connection
