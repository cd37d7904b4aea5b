"""The periods that tags have summarised, as rows of the database."""

import itertools
import sqlite3
from array import array
from collections.abc import Iterable, Iterator
from typing import Any

from rtclassify.station.records import Period, PeriodEntry, PeriodsMoved, Record
from rtclassify.station.storage.schema import ModelInfo

BATCH_PERIODS = 500
# A period is stored once. Its own message may come after one that repeated it, and knows more.
OWN_COLUMNS = ("ethogram", "last_state", "battery", "rssi", "snr")
INSERT = (
    f"INSERT INTO periods VALUES (NULL{', ?' * 19}) ON CONFLICT (tag, run, number) DO UPDATE SET "
    + ", ".join(f"{name} = coalesce({name}, excluded.{name})" for name in OWN_COLUMNS)
    + " WHERE model = excluded.model"
)
MOVE = 'UPDATE periods SET start = start + ?1, "end" = "end" + ?1, clock_set = ?2 WHERE tag = ?3 AND run = ?4'


def add_periods(connection: sqlite3.Connection, records: Iterable[Record], event: int) -> None:
    for record in records:
        if isinstance(record, PeriodEntry):
            connection.execute(INSERT, (event, record.tag, record.run, record.number, *packed(record.period)))
        elif isinstance(record, PeriodsMoved):
            connection.execute(MOVE, (record.shift_s, record.clock_set, record.tag, record.run))


def packed(period: Period) -> tuple[object, ...]:
    slots = [None, *period.shares]
    return (
        *(period.start, period.end, period.observed, array("d", period.shares.values()).tobytes()),
        *(period.odba, bytes(map(slots.index, period.ethogram)) or None, period.last_state, period.battery),
        *(period.rssi, period.snr, period.missed, period.device, period.model),
        *(period.clock_set, period.backfilled),
    )


def in_batches(periods: Iterable[Period]) -> Iterator[list[Period]]:
    rest = iter(periods)
    return iter(lambda: list(itertools.islice(rest, BATCH_PERIODS)), [])


def period_of(row: tuple[Any, ...], models: dict[str, ModelInfo]) -> Period:
    _, _, tag, _, _, start, end, observed, shares, odba, ethogram, *rest = row
    last_state, battery, rssi, snr, missed, device, model, clock_set, backfilled = rest
    states = models[model].states
    told = dict(zip(states, array("d", shares), strict=True))
    slots = tuple(states[slot - 1] if slot else None for slot in ethogram or b"")
    heard = last_state, battery, rssi, snr, missed, device
    return Period(
        tag, True, start, end, observed, told, odba, slots, *heard, model, bool(clock_set), bool(backfilled)
    )
