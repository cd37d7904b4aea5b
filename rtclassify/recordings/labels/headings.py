"""Which of a label table's columns hold what."""

import re
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from rtclassify.blocks import LABEL
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.notes import Notes, listed
from rtclassify.recordings.notices import say
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import TAG_NAMES, find_tag, found_columns, parse_columns
from rtclassify.recordings.tables.names import bare_key
from rtclassify.recordings.tables.table import Table

_WHEN = "(?:date)?(?:time)?(?:stamp)?(?:utc|local)?"
_OF = "(?:t|time|bout|event|video)?"
START_NAME = rf"{_OF}(?:start|begin|beginning|onset|from|debut|inicio|beginn|anfang){_WHEN}"
END_NAME = rf"{_OF}(?:end|stop|finish|to|until|fin|ende){_WHEN}"
OFFSET_NAME = rf"{_OF}offset{_WHEN}"
LABEL_NAMES = (
    LABEL, "labels", "behaviour", "behavior", "behaviours", "behaviors", "state", "activity", "class",
    "annotation", "type", "event",
)  # fmt: skip
LABEL_WORDS = "behavio(?!u?r(?:type|alcategory))|label|verhalten|comport"
SUBJECT_NAMES = (*(name for name in TAG_NAMES if name != "id"), "participant", "recording")
TIME_KINDS = (Kind.NUMBER, Kind.CLOCK, Kind.MINUTES, Kind.STAMP, Kind.DATE)

# ELAN's headings end in their format, in whatever language they begin. Best first, each with its unit.
ELAN_FORMATS = {"hh:mm:ss.ms": "", "ss.msec": " (s)", "msec": " (ms)"}
_ELAN_HEADING = re.compile(r"(?i).+ - (hh:mm:ss\.ms|ss\.msec|msec|pal|ntsc|pal-50)")


@dataclass(frozen=True)
class Headings:
    start: int
    end: int | None
    duration: int | None
    label: int | None
    ticks: list[int]
    """In place of `label`: a column for each behaviour, of 0 and 1."""
    subjects: list[int]
    observation: int | None
    status: int | None
    tier: int | None

    @property
    def words(self) -> list[int]:
        """All but the columns of times."""
        single = (self.label, self.observation, self.status, self.tier, self.duration)
        return [*self.ticks, *self.subjects, *(column for column in single if column is not None)]


def is_label_table(table: Table) -> bool:
    """For a table that is no recording. One with measurements of some kind is not taken for labels."""
    if (
        _named(table, START_NAME) is not None
        or table.find("behavior type", "behavioral category") is not None
    ):
        return True
    try:
        found = find_headings(table, ReadOptions())
    except InputError:
        return is_elan(table)
    return all(i in (found.start, *found.words) for i, kind in enumerate(table.kinds) if kind is Kind.NUMBER)


def is_elan(table: Table) -> bool:
    if any(table.names):
        return any(map(_ELAN_HEADING.fullmatch, table.names))
    times = _unnamed_times(table)
    if table.kinds[0] is not Kind.TEXT or not 2 <= len(times) <= 12 or times[0] > 2:
        return False
    return "tabs" in table.form or times[0] == 2 or len(times) > 3


def is_bare_elan(table: Table) -> bool:
    """Without headings it could pass for a recording, but for its durations, which are end less start."""
    if any(table.names) or not is_elan(table):
        return False
    numbers = [table.sample_numbers(i) for i in _unnamed_times(table) if table.kinds[i] is Kind.NUMBER]
    return any(c.all() and np.allclose(b - a, c, atol=0.002) for a, b, c in combinations(numbers, 3))


def with_headings(table: Table, options: ReadOptions, notes: Notes) -> Table:
    """ELAN's exports and tables without headings, under the names that any other table would have."""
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
    if len(times) < 2 or times[-1] + 1 == len(names):
        return table
    names[times[-1] + 1] = LABEL
    if is_elan(table):
        names[: min(times[0], 2)] = ["tier", "participant"][: times[0]]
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
            break
    return names


def _is_duration(table: Table, start: int, column: int) -> bool:
    if table.names[column]:
        return bool(re.match("du|dauer", bare_key(table.names[column])))
    if table.kinds[column] is Kind.NUMBER:
        return bool((table.sample_numbers(column) < table.sample_numbers(start)).mean() > 0.3)
    return sum(row[column].zfill(12) < row[start].zfill(12) for row in table.sample) > 0.3 * len(table.sample)


def _named(table: Table, pattern: str) -> int | None:
    """Of "Start date" and "Start time", the time."""
    columns = [i for i, name in enumerate(table.names) if re.fullmatch(pattern, bare_key(name))]
    return min(columns, key=lambda i: table.kinds[i] in (Kind.DATE, Kind.TEXT, Kind.EMPTY), default=None)


def find_headings(table: Table, options: ReadOptions) -> Headings:
    """The entries of --columns other than start, end and label are for the recording."""
    chosen = dict(parse_columns(options.columns))
    found = {"start": _named(table, START_NAME), "end": _named(table, END_NAME)}
    observation = table.find("observation id")
    # BORIS's "Time offset" is no end, unlike the offset that follows an onset.
    if found["end"] is None and found["start"] is not None and observation is None:
        found["end"] = _named(table, OFFSET_NAME)
    for role in found.keys() & chosen.keys():
        found[role] = int(chosen[role]) - 1 if chosen[role].isdecimal() else table.find(chosen[role])
        if found[role] not in range(len(table.names)):
            raise InputError(f"{table.name}: --columns asks for {chosen[role]!r}. {found_columns(table)}")
    start = _named(table, _WHEN + "(?<=.)") if found["start"] is None else found["start"]
    duration = _named(table, "duration") if found["end"] is None else None
    subjects, tier = [] if chosen.get("tag") == "-" else _subjects(table), table.find("tier")
    taken = {start, found["end"], duration, observation, tier, *subjects}
    label, ticks = _labels(table, options.label or chosen.get(LABEL), taken)
    if start is None or (label is None and not ticks):
        named = any(table.names)
        remedy = "start=NAME,end=NAME and --label NAME" if named else "start=N,end=N and --label N, by number"
        raise InputError(
            f"{table.name} needs the columns start, end and label. {found_columns(table)} "
            f"{'Rename them' if named else 'Add a row of headings'}, or pass --columns {remedy}."
        )
    status = table.find("behavior type", "status")
    return Headings(start, found["end"], duration, label, ticks, subjects, observation, status, tier)


def _subjects(table: Table) -> list[int]:
    columns = dict.fromkeys([find_tag(table), *(table.find(name) for name in SUBJECT_NAMES)])
    return [column for column in columns if column is not None and table.cells(column)]


def _labels(table: Table, wanted: str | None, taken: set[int | None]) -> tuple[int | None, list[int]]:
    """The column of labels, or else those of ticks. In a table of tiers, `wanted` may name one of them."""
    if wanted and (column := table.find(wanted)) is not None:
        return column, []
    if wanted and wanted.isdecimal() and 0 < int(wanted) <= len(table.names):
        return int(wanted) - 1, []
    free = [i for i in range(len(table.names)) if i not in taken]
    texts = [i for i in free if table.kinds[i] is Kind.TEXT]
    numbers = [i for i in free if table.kinds[i] is Kind.NUMBER and table.names[i]]
    values = {i: np.nan_to_num(table.sample_numbers(i)) for i in numbers}
    ticks = [i for i in numbers if np.isin(values[i], (0, 1)).all()]
    label = table.find(*LABEL_NAMES)
    likely = [i for i in texts if re.search(LABEL_WORDS, bare_key(table.names[i]))]
    if ticks and not likely and (label is None or (label in ticks and len(ticks) > 1)):
        # Beside a column of words, ticks are behaviours only if they take turns.
        in_turn = sum(values[i].any() for i in ticks) > 1 and np.mean(sum(values[i] for i in ticks) > 1) < 0.2
        if in_turn or not texts:
            return None, ticks
    if label is None and len(likely or texts) == 1:
        label = (likely or texts)[0]
    if label is None and len(texts) > 1 and any(table.names):
        raise InputError(
            f"{table.name} has several columns that could be the labels: "
            f"{listed([table.names[i] for i in texts])}. Choose one with --label NAME."
        )
    return label, []
