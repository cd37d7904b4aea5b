"""Moving what was stored under an unset clock, once that clock has stepped or been set."""

import sqlite3

import numpy as np

from rtclassify.station.records import Retimed
from rtclassify.station.storage import schema

EARLY_S = 1e-3  # Stored times are sums, and may round to just before `since`.


def retime_chunks(
    connection: sqlite3.Connection, change: Retimed, models: dict[str, schema.ModelInfo]
) -> None:
    execute, since = connection.execute, change.since - EARLY_S
    query = 'SELECT id FROM chunks WHERE tag = ? AND "end" >= ? AND start <= ? AND NOT clock_set'
    for (key,) in execute(query, (change.tag, since, change.until)).fetchall():
        model, packed = execute("SELECT model, rows FROM chunks WHERE id = ?", (key,)).fetchone()
        rows = np.frombuffer(packed, schema.row_dtype(len(models[model].states)))
        earlier, moved = rows[rows["time"] < since], rows[rows["time"] >= since]
        if len(earlier):  # of an earlier boot, whose clock was never set
            execute(
                "INSERT INTO chunks SELECT NULL, event, tag, model, dated, 0, start, ?, ?, backfilled "
                "FROM chunks WHERE id = ?",
                (float(earlier["time"][-1]), earlier.tobytes(), key),
            )
        moved["time"] += change.shift_s
        execute(
            'UPDATE chunks SET clock_set = ?, start = ?, "end" = ?, rows = ? WHERE id = ?',
            (change.is_set, float(moved["time"].min()), float(moved["time"].max()), moved.tobytes(), key),
        )


def retime_records(connection: sqlite3.Connection, change: Retimed) -> None:
    values = change.tag, change.since - EARLY_S, change.until, change.shift_s
    for table in ("bouts", "dives"):
        connection.execute(
            f'UPDATE {table} SET start = start + ?4, "end" = "end" + ?4 '
            'WHERE tag = ?1 AND "end" >= ?2 AND start BETWEEN ?2 AND ?3 AND dated',
            values,
        )
    connection.execute(
        "UPDATE alerts SET time = time + ?4 WHERE tag = ?1 AND time BETWEEN ?2 AND ?3 AND dated", values
    )
