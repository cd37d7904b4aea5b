"""Which columns to send besides the sensors'. Only the station knows which of them its model reads."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import msgspec

from rtclassify.blocks import ACCELERATION, ACTIVITY
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.formats.bursts import find_bursts
from rtclassify.recordings.formats.journal import is_journal
from rtclassify.recordings.formats.registry import FORMATS
from rtclassify.recordings.notes import Notes, listed
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.columns import ROLES, Columns, find_columns, found_columns
from rtclassify.recordings.tables.preamble import read_preamble
from rtclassify.recordings.tables.table import Table, open_table
from rtclassify.recordings.times.time_columns import find_time
from rtclassify.wire.fields import MAX_CHANNELS, MAX_NAME_LENGTH

log = logging.getLogger(__name__)

MAX_FURTHER_COLUMNS = MAX_CHANNELS - len(ROLES)


def with_further_columns(recording: Recording, keep: Sequence[str]) -> Recording:
    """Those in `keep`, or else all of a plain recording's or a feature table's and none of a logger's own."""
    if is_journal(recording.path) or any(matches(recording.source.head()) for matches, _ in FORMATS):
        return recording
    notes = Notes(recording.name, quiet=True)  # reading it will say the same again
    table = open_table(recording.source, recording.options, notes)
    columns = find_columns(table, read_preamble(table.preamble), recording.options, notes)
    if pair := bare_pair(table, columns, recording.options.columns):
        as_features = msgspec.structs.replace(recording.options, features=pair)
        columns = find_columns(table, read_preamble(table.preamble), as_features, notes)
        log.info("If %s are axes of acceleration, say so with --columns.", " and ".join(pair))
    raw = bool(columns.roles.keys() & ACCELERATION) or find_bursts(table) is not None

    further = {role: column for role, column in columns.roles.items() if role not in ROLES}
    for name in keep:
        if (column := further.get(name, table.find(name))) is None:
            raise InputError(f"{recording.name}: --keep asks for column {name!r}. {found_columns(table)}")
        further[name] = column
    if not keep and (not raw or ACCELERATION[0] in table.names):
        further = unexplained_columns(table, columns, raw) | further
    if len(further) > MAX_FURTHER_COLUMNS or any(len(name) > MAX_NAME_LENGTH for name in further):
        raise InputError(
            f"{recording.name}: a packet holds {MAX_FURTHER_COLUMNS} further columns, with names of up to "
            f"{MAX_NAME_LENGTH} characters. Choose those that the model reads with --keep."
        )

    numeric = [name for name, column in further.items() if table.kinds[column] is not Kind.TEXT]
    features = () if raw else tuple(numeric)
    if features and ACTIVITY not in columns.roles:
        log.info("%s has no acceleration. Sending as ready-made features: %s.", table.name, listed(numeric))
    options = msgspec.structs.replace(recording.options, keep=tuple(further), features=features)
    return replace(recording, options=options)


def bare_pair(table: Table, columns: Columns, chosen: object) -> tuple[str, ...]:
    """An x and a y may be features or two axes. Only a model could tell, so they keep their names."""
    names = tuple(table.names[columns.roles[axis]] for axis in ACCELERATION if axis in columns.roles)
    return names if len(names) == 2 and not chosen and {*map(str.lower, names)} < {*"xyz"} else ()


def unexplained_columns(table: Table, columns: Columns, raw: bool) -> dict[str, int]:
    time = None if "time" in columns.roles else find_time(table, columns.taken, raw)
    explained = columns.taken | set(time.columns if time else ())
    return {
        name: column
        for column, name in enumerate(table.names)
        if name
        and name not in ROLES
        and column not in explained
        and table.kinds[column] in (Kind.NUMBER, Kind.EMPTY, Kind.TEXT)
    }
