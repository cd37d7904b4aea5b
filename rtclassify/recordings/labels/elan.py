"""ELAN's exports and other tables without headings, under the names that any other table would have."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from rtclassify.blocks import LABEL
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.notices import say
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import parse_columns
from rtclassify.recordings.tables.names import bare_key
from rtclassify.recordings.tables.table import Table

TIME_KINDS = (Kind.NUMBER, Kind.CLOCK, Kind.MINUTES, Kind.STAMP, Kind.DATE)

BEFORE_TIMES = ("tier", "participant", "annotator")
# ELAN's headings end in their format, in whatever language they begin. Best first, each with its unit.
ELAN_FORMATS = {"hh:mm:ss.ms": "", "ss.msec": " (s)", "msec": " (ms)"}
_ELAN_HEADING = re.compile(r"(?i).+ - (hh:mm:ss\.ms|ss\.msec|msec|pal|ntsc|pal-50)")


def is_elan(table: Table) -> bool:
    if any(table.names):
        return any(map(_ELAN_HEADING.fullmatch, table.names))
    times = _unnamed_times(table)
    if not 2 <= len(times) <= 12 or times[0] > len(BEFORE_TIMES):
        return False
    if table.kinds[0] is not Kind.TEXT:  # tiers' names were left out, but each time is there in two forms
        return [table.kinds[i] for i in times[:4]] == [Kind.CLOCK, Kind.NUMBER] * 2
    return "tabs" in table.form or times[0] == 2 or (times[0] == 1 and len(times) > 3)


def is_bare_elan(table: Table) -> bool:
    """Without headings it could pass for a recording, but for its durations, which are end less start."""
    if any(table.names) or not is_elan(table):
        return False
    numbers = [table.sample_numbers(i) for i in _unnamed_times(table) if table.kinds[i] is Kind.NUMBER]
    return any(c.all() and np.allclose(b - a, c, atol=0.002) for a, b, c in combinations(numbers, 3))


def with_headings(table: Table, options: ReadOptions, notes: Notes) -> Table:
    if any(role in ("start", "end") for role, _ in parse_columns(options.columns)):
        return table
    if not any(table.names):
        return _name_by_position(table, notes)
    formats = {
        i: found[1].lower() for i, name in enumerate(table.names) if (found := _ELAN_HEADING.fullmatch(name))
    }
    return replace(table, names=_name_times(table, list(table.names), formats)) if formats else table


def _unnamed_times(table: Table) -> list[int]:
    """The first run of columns that hold times."""
    timed = [i for i, kind in enumerate(table.kinds) if kind in TIME_KINDS]
    return [column for place, column in enumerate(timed) if column - place == timed[0]]


def _name_by_position(table: Table, notes: Notes) -> Table:
    """Perhaps a tier and a participant, then the times, then the label."""
    times, names = _unnamed_times(table), [""] * len(table.names)
    if len(times) > 2 and times[-1] + 1 == len(names) and _holds_codes(table, times):
        times.pop()
    if len(times) < 2 or times[-1] + 1 == len(names):
        return table
    names[times[-1] + 1] = LABEL
    if is_elan(table):
        names[: times[0]] = BEFORE_TIMES[: times[0]]
        if files := [i for i in range(times[-1] + 2, len(names)) if names_elan_files(table, i)]:
            names[files[0]] = "file"
        names = _name_times(table, names, {column: _elan_format(table, column) for column in times})
    elif times[0] <= 1 and len(times) <= 3:
        names[: times[0] + 2] = ["tag", "start", "end"][1 - times[0] :]
    else:
        return table
    read_as = ", ".join(
        f"{name} in column {i + 1}" for i, name in enumerate(names) if name and table.cells(i)
    )
    say(notes, f"it has no headings, so it was read with {read_as}.")
    return replace(table, names=names)


def _holds_codes(table: Table, times: list[int]) -> bool:
    """Whether the last of these columns numbers the behaviours, rather than giving durations."""
    if not all(re.fullmatch(r"\d\d?", cell) for cell in table.cells(times[-1])):
        return False
    start, end, last = (table.sample_numbers(i) for i in times[-3:])
    return not np.allclose(end - start, last)


def names_elan_files(table: Table, column: int) -> bool:
    return any(cell.lower().endswith(".eaf") for cell in table.cells(column)[:1])


def _elan_format(table: Table, column: int) -> str:
    cells = table.cells(column)
    if table.kinds[column] is not Kind.NUMBER:
        return "pal" if cells[0].count(":") == 3 else "hh:mm:ss.ms"
    # A spreadsheet takes the decimals off whole seconds, but no video is annotated for under a second.
    numbers = (table.sample_numbers(i) for i in _unnamed_times(table) if table.kinds[i] is Kind.NUMBER)
    in_ms = all(map(str.isdecimal, cells)) and any(np.any(own >= 1000) for own in numbers)
    return "msec" if in_ms else "ss.msec"


def _name_times(table: Table, names: list[str], formats: dict[int, str]) -> list[str]:
    """Begin, end and duration each come in the same formats, of which the best is kept."""
    for wanted, unit in ELAN_FORMATS.items():
        columns = [i for i, own in formats.items() if own == wanted]
        if len(columns) >= 2 and Kind.MINUTES not in (table.kinds[i] for i in columns):
            names = ["" if i in formats else name for i, name in enumerate(names)]
            second = "duration" if _is_duration(table, *columns[:2]) else "end"
            names[columns[0]], names[columns[1]] = f"start{unit}", f"{second}{unit}"
            return names
    if {"pal", "ntsc", "pal-50"} & set(formats.values()):
        raise InputError(f"{table.name} counts its times in frames. Export it from ELAN with hh:mm:ss.ms.")
    return names


def _is_duration(table: Table, start: int, column: int) -> bool:
    if table.names[column]:
        return bool(re.match("du|dauer", bare_key(table.names[column])))
    if table.kinds[column] is Kind.NUMBER:
        return bool((table.sample_numbers(column) < table.sample_numbers(start)).mean() > 0.3)
    return sum(row[column].zfill(12) < row[start].zfill(12) for row in table.sample) > 0.3 * len(table.sample)
