"""Which of a label table's columns hold what."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtclassify.blocks import LABEL
from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.labels.elan import TIME_KINDS, is_elan, names_elan_files
from rtclassify.recordings.notes import listed
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import (
    TAG_NAMES,
    column_and_unit,
    find_tag,
    found_columns,
    parse_columns,
)
from rtclassify.recordings.tables.names import bare_key, words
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
ANIMAL_NAME = (
    "(?:focal)?(?:animal|individual|indiv?|subject|collar|logger|device|eartag|ring|sheep|ewe|goat|cow|calf"
    "|horse|pig|dog|cat|deer|bird|hen|seal|whale|shark|fish|turtle|focal)(?:id|no|nr|number|name|infoserial)?"
)
VIDEO_NAME = "(?:video|clip|file|videofile)(?:id|name)?|videostart(?:time)?"

IsAnimal = Callable[[str], bool]
"""Whether a cell names one of the recordings."""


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
    units: dict[int, str]
    """Of the start and the end, if the user gave them."""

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


def is_named_start(name: str) -> bool:
    return bool(re.fullmatch(START_NAME, bare_key(name)))


def _named(table: Table, pattern: str) -> int | None:
    """Of "Start date" and "Start time", the time; of "Start local" and "Start UTC", UTC."""
    keys = {i: key for i, name in enumerate(table.names) if re.fullmatch(pattern, key := bare_key(name))}

    def rank(i: int) -> tuple[bool, ...]:
        is_vague = table.kinds[i] in (Kind.DATE, Kind.TEXT, Kind.EMPTY)
        return is_vague, keys[i].startswith("video"), "utc" not in table.names[i].casefold()

    return min(keys, key=rank, default=None)


def find_headings(table: Table, options: ReadOptions, is_animal: IsAnimal = lambda _: False) -> Headings:
    """The entries of --columns other than start, end and label are for the recording."""
    chosen = dict(parse_columns(options.columns))
    start, end, units = _times(table, chosen)
    duration = _named(table, "duration") if end is None else None
    tier, status, wanted = table.find("tier"), _status(table), options.label or chosen.get(LABEL)
    taken = {start, end, duration, tier, status, table.find("observation id"), table.find("annotator")}
    spare = [i for i in range(len(table.names)) if i not in taken and i != table.find(wanted or "")]
    subjects = (
        [] if chosen.get("tag") == "-" else _subjects(table) or _other_subjects(table, spare, is_animal)
    )
    observation = _observation(table, [i for i in spare if i not in subjects])
    label, ticks = _labels(table, wanted, {*taken, *subjects, observation})
    if start is None or (label is None and not ticks):
        named = any(table.names)
        remedy = "start=NAME,end=NAME and --label NAME" if named else "start=N,end=N and --label N, by number"
        raise InputError(
            f"{table.name} needs the columns start, end and label. {found_columns(table)} "
            f"{'Rename them' if named else 'Add a row of headings'}, or pass --columns {remedy}."
        )
    return Headings(start, end, duration, label, ticks, subjects, observation, status, tier, units)


def _times(table: Table, chosen: dict[str, str]) -> tuple[int | None, int | None, dict[int, str]]:
    """The start and the end, with any units that --columns gives them."""
    found = {"start": _named(table, START_NAME), "end": _named(table, END_NAME)}
    units: dict[int, str] = {}
    # BORIS's "Time offset" is no end, unlike the offset that follows an onset.
    if found["end"] is None and found["start"] is not None and table.find("observation id") is None:
        found["end"] = _named(table, OFFSET_NAME)
    for role in found.keys() & chosen.keys():
        column, unit = column_and_unit(table, chosen[role])
        found[role], units[column] = column, unit
    if found["start"] is not None:
        return found["start"], found["end"], units
    when = _named(table, _WHEN + "(?<=.)")
    if when is not None and table.kinds[when] is not Kind.DATE:
        return when, found["end"], units
    clocks = [
        i
        for i, kind in enumerate(table.kinds)
        if kind in (Kind.CLOCK, Kind.STAMP) and table.names[i] and i != table.find("observation date")
    ]
    pair = _worded_pair(table) or [i for i in clocks if table.kinds[i] is table.kinds[clocks[0]]]
    if len(pair) == 2 and found["end"] in (None, pair[1]):
        return pair[0], pair[1], units
    return clocks[0] if len(clocks) == 1 else when, found["end"], units


def _worded_pair(table: Table) -> list[int]:
    """Such as behaviour_start and behaviour_end."""
    timed = {i: words(name) for i, name in enumerate(table.names) if table.kinds[i] in TIME_KINDS}
    starts, ends = (
        [i for i, own in timed.items() if any(re.fullmatch(pattern, word) for word in own)]
        for pattern in (START_NAME, END_NAME)
    )
    return [*starts, *ends] if len(starts) == len(ends) == 1 and starts != ends else []


def _status(table: Table) -> int | None:
    """The column that says whether a row starts or stops its behaviour."""
    texts = (i for i, kind in enumerate(table.kinds) if kind is Kind.TEXT)
    marks = {i: {status_mark(cell) for cell in table.cells(i)} for i in texts}
    marking = (i for i, own in marks.items() if {"START", "STOP"} <= own <= {"START", "STOP", "POINT"})
    return next(marking, table.find("behavior type", "status"))


def status_mark(cell: str) -> str:
    mark = cell.upper().removeprefix("STATE ")
    return {"BEGIN": "START", "END": "STOP"}.get(mark, mark)


def _subjects(table: Table) -> list[int]:
    columns = dict.fromkeys([find_tag(table), *(table.find(name) for name in SUBJECT_NAMES)])
    return [column for column in columns if column is not None and table.cells(column)]


def _other_subjects(table: Table, spare: list[int], is_animal: IsAnimal) -> list[int]:
    """Under any heading, one that names a recording; or one such as "Sheep ID" that tells animals apart."""
    spare = [i for i in spare if i != table.find(*LABEL_NAMES) and not _may_be_labels(table, i)]
    texts = [i for i in spare if table.kinds[i] is Kind.TEXT]
    if len(texts) == table.kinds.count(Kind.TEXT) == 1 and Kind.NUMBER not in (table.kinds[i] for i in spare):
        texts = []  # it is all there is for the labels
    headed = [i for i in spare if re.fullmatch(ANIMAL_NAME, bare_key(table.names[i]))]
    naming = [i for i in (*headed, *texts) if any(map(is_animal, set(table.cells(i))))]
    return (naming or [i for i in headed if len(set(table.cells(i))) > 1])[:1]


def _observation(table: Table, spare: list[int]) -> int | None:
    videos = (i for i in spare if re.fullmatch(VIDEO_NAME, bare_key(table.names[i])) and table.cells(i))
    column = table.find("observation id")
    return next(videos, None) if column is None else column


def _may_be_labels(table: Table, column: int) -> bool:
    return bool(re.search(LABEL_WORDS, bare_key(table.names[column])))


def _labels(table: Table, wanted: str | None, taken: set[int | None]) -> tuple[int | None, list[int]]:
    """The column of labels, or else those of ticks. In a table of tiers, `wanted` may name one of them."""
    if wanted and (column := table.find(wanted)) is not None:
        return column, []
    if wanted and wanted.isdecimal() and 0 < int(wanted) <= len(table.names):
        return int(wanted) - 1, []
    free = [i for i in range(len(table.names)) if i not in taken]
    texts = [i for i in free if table.kinds[i] is Kind.TEXT and not names_elan_files(table, i)]
    numbers = [i for i in free if table.names[i] and table.settled_kind(i) is Kind.NUMBER]
    values = {i: np.nan_to_num(table.sample_numbers(i)) for i in numbers}
    ticks = [i for i in numbers if np.isin(values[i], (0, 1)).all()]
    label = table.find(*LABEL_NAMES)
    label = None if label in taken and texts else label
    likely = [i for i in texts if _may_be_labels(table, i)]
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
