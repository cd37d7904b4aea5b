"""Where the table is in a text file: separator, preamble, column names and first row."""

import csv
import itertools
import re
import statistics
from collections import Counter
from dataclasses import dataclass

from rtclassify.errors import InputError
from rtclassify.recordings.cells import Kind, cell_kind, clean_text, column_kind, is_value
from rtclassify.recordings.notes import listed, shown

HEAD_LINES = 500  # the table must begin within these
BODY_LINES = 100  # the last of them show what a row looks like
MAX_NOTES = 4  # lines of words between the names and the first full row
SHAPE_COLUMNS = 12  # enough to tell a row of values from one of names
MAX_COLUMNS = 2000
SPACES = " "
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}
COMMENT = r"^\s*(?:#[^A-Z]|#$|%|//|```|; )"
# The e-obs decoder writes fixes and acceleration into one file, each line beginning with its kind.
EOBS_ROW = re.compile(r"ACC[,;\t] ?\d+[,;\t] ?\d\d\.\d\d\.\d{4}")
EOBS_OTHER_LINE = re.compile(rb"(?m)^(?!ACC)[A-Z]{3,5}[,;\t] ?\d.*")

_UNIT = re.compile(
    r"(?i)^[\[(].*[\])]$|^(?:m?g|m/s.*|[mun\u00b5\u03bc]?[st]|sec|seconds|m|m?v|.?[cf]|deg.*|.*/s|dps|hz|%"
    r"|counts?|utc|units?|text|[dhmsy]+[-:/.][-:/. dhmsy]+)$"
)

Row = list[str]


@dataclass(frozen=True)
class TextLayout:
    separator: str
    preamble: list[str]
    names: list[str]
    """One for each field; "" where the file gives none."""
    first_row: int
    """The number of lines before the data."""
    closed: bool
    """Whether the names end with a separator: then a row with fewer fields has lost some in its middle."""
    sample: list[Row]
    other_lines: re.Pattern[bytes] | None = None
    """Of other sensors, among the table's rows."""


def split_line(line: str, separator: str) -> Row:
    if '"' in line:
        line = line.strip().replace("\t", " ") if separator == SPACES else line
        try:
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            ]
        except (csv.Error, StopIteration):
            pass
    return line.split() if separator == SPACES else [cell.strip() for cell in line.split(separator)]


def find_layout(name: str, lines: list[str], separator: str | None, last_table: bool) -> TextLayout:
    """With `last_table`, shorter tables of another shape above the main one are part of the preamble."""
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty.")
    is_eobs = any(map(EOBS_ROW.match, lines))
    if is_eobs:
        lines = [EOBS_OTHER_LINE.sub(b"", line.encode()).decode() for line in lines]
    separator = separator or _find_separator(lines)
    if max(line.count(separator) for line in lines) > MAX_COLUMNS and separator != SPACES:
        raise InputError(f"{name} has more than {MAX_COLUMNS:,} columns. Export it with one sample a row.")
    rows = [split_line(line, separator)[:MAX_COLUMNS] for line in lines]
    data = [[] if re.match(COMMENT, line) else row for line, row in zip(lines, rows, strict=True)]
    if last_table and (start := _last_table(data, whole_file=len(lines) < HEAD_LINES)):
        data[:start] = [[]] * start
    body = [row for row in data if any(map(is_value, row))][-BODY_LINES:]
    if not body:
        last = next(line for line in reversed(lines) if line.strip())
        advice = " Times should look like 2024-03-15 10:30:00.25." * bool(re.search(r"\d:\d\d", last))
        raise InputError(f"{name} has no rows of data: it ends with {shown(last, 120)}.{advice}")
    width = Counter(map(len, reversed(body))).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    first = _first_full_row(data, body)
    header, names, first = _find_header(rows, first, body)
    closed = bool(names) and not names[-1]
    sample = [row for row in data[first:] if any(row)]
    if names:
        names = _align(name, names, body, separator)
    width = max(width, len(names))
    return TextLayout(
        separator=separator,
        preamble=lines[:header],
        names=names + [""] * (width - len(names)),
        first_row=first,
        closed=closed,
        sample=[(row + [""] * width)[:width] for row in sample],
        other_lines=EOBS_OTHER_LINE if is_eobs else None,
    )


def _find_separator(lines: list[str]) -> str:
    if stated := re.match(r'(?i)"?sep=([\t;|,])', lines[0]):
        return stated[1]
    body = [line[:4096] for line in lines if line.strip() and not re.match(COMMENT, line)][-BODY_LINES:]
    split = {s: [split_line(line, s) for line in body if s in line or s == SPACES] for s in SEPARATORS}
    some = {s: sum(len(row) > 1 and any(map(is_value, row)) for row in rows) for s, rows in split.items()}
    only = {s: sum(len(row) > 1 and all(map(is_value, row)) for row in rows) for s, rows in split.items()}
    most = max(count for separator, count in some.items() if separator != SPACES)
    # Commas come last because they also stand in numbers and text.
    best = next(separator for separator in SEPARATORS if some[separator] >= 0.7 * most)
    if not most and len(body) > 1:  # stamps in some unknown form, which spaces would cut into a date and more
        even = (s for s in SEPARATORS if s != SPACES and len({line.count(s) for line in body} | {0}) == 2)
        if separator := next((s for s in even if all(s in line for line in body)), None):
            return separator
    if some[SPACES] > 2 * most or (best == "," and only[SPACES] > max(only[best], len(body) / 2)):
        return SPACES
    return best if most else "\t"


def _last_table(rows: list[Row], whole_file: bool) -> int:
    """The line of the names of a table that follows others, or else 0."""
    valued = [number for number, row in enumerate(rows) if any(map(is_value, row[:SHAPE_COLUMNS]))]

    def usual_shape(numbers: list[int]) -> tuple[int, tuple[Kind, ...]]:
        shapes = ((len(rows[n]), tuple(map(cell_kind, rows[n][:3]))) for n in numbers[-BODY_LINES:])
        return Counter(shapes).most_common(1)[0][0]

    for place in reversed(range(1, len(valued))):
        before, after = valued[:place], valued[place:]
        if after[0] == before[-1] + 1 or len(after) <= (len(before) if whole_file else MAX_NOTES):
            continue
        for number in reversed(range(before[-1] + 1, after[0])):
            names, (width, _) = rows[number], usual_shape(after)
            filled = sum(map(bool, rows[after[0]]))
            if sum(map(bool, names)) >= max(2, filled) and abs(len(names) - width) <= 1:
                is_new = names not in rows[:number] and usual_shape(before) != usual_shape(after)
                return number if is_new else 0
    return 0


def _first_full_row(rows: list[Row], body: list[Row]) -> int:
    valued = _valued_columns(body)
    needed = min(3, statistics.median_low(sum(map(is_value, row)) for row in body))
    for number, row in enumerate(rows):
        kinds = [cell_kind(row[i]) for i in valued if i < len(row)]
        values, texts = sum(map(is_value, row)), kinds.count(Kind.TEXT)
        if values >= needed and (not texts or (len(row) == len(body[0]) and values > 2 * texts)):
            return number
    return rows.index(body[0])


def _valued_columns(body: list[Row]) -> list[int]:
    return [i for i, column in enumerate(zip(*body, strict=True)) if is_value_column(column)]


def is_value_column(cells: tuple[str, ...]) -> bool:
    return column_kind(cells) not in (Kind.EMPTY, Kind.TEXT)


def _find_header(rows: list[Row], first: int, body: list[Row]) -> tuple[int, Row, int]:
    """The line of the names, the names, and the line of the first row."""
    filled = min(sum(map(bool, row)) for row in body)
    needed = max(min(2, filled), filled // 2)

    def is_wordy(number: int) -> bool:
        words = sum(cell_kind(cell) is Kind.TEXT for cell in rows[number])
        is_event = is_value(rows[number][0]) if rows[number] else False
        return words >= needed and words >= 3 * sum(map(is_value, rows[number])) and not is_event

    def names_every_value(number: int) -> bool:
        """Unlike a note, or a row of a diary that lacks a time."""
        cells = [(rows[number] + [""] * len(body[0]))[i] for i in _valued_columns(body)]
        named = cells[1:] if cells[:1] == [""] else cells  # row numbers have no name
        return _is_units(rows[number]) or all(cell_kind(cell) is Kind.TEXT for cell in named)

    def is_setting(number: int) -> bool:
        """A `name: value` line, or a short one with commas in it, far up in a block of such."""
        if len(rows[number]) <= 2 and re.match(r'[^:]{1,40}:(?:$|[", ])', rows[number][0]):
            return True
        between = [row for row in rows[number + 1 : first] if any(row)]
        pairs = sum(len(row) <= 2 and cell_kind(row[0]) is Kind.TEXT for row in between)
        return len(rows[number]) < len(body[0]) - 1 and pairs > MAX_NOTES

    wordy = [number for number in reversed(range(first)) if is_wordy(number) and not is_setting(number)]
    header = next(itertools.chain(filter(names_every_value, wordy[:MAX_NOTES]), wordy), None)
    if header is None:
        return first, [], first
    names, first = _clean_names(rows[header]), header + 1
    if header and is_wordy(header - 1) and _is_units(names):
        header -= 1
        pairs = itertools.zip_longest(_clean_names(rows[header]), names, fillvalue="")
        return header, [f"{name} ({unit.strip('[]()')})" if unit else name for name, unit in pairs], first
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    if header and repeated:  # x, y, z under "Accelerometer", then again under "Gyroscope"
        above: Row = rows[header - 1] + [""] * len(names)
        groups = [next(filter(None, above[i::-1]), "") for i in range(len(names))]
        names = [
            f"{g} {name}".strip() if name in repeated else name
            for g, name in zip(groups, names, strict=False)
        ]
    return header, names, first


def _clean_names(row: Row) -> Row:
    names = [clean_text(cell) for cell in row]
    bare = names[0].lstrip("#;%/ ")
    if bare != names[0] and bare.lower() in ("headers", "header", "columns"):
        return names[1:]
    return [bare, *names[1:]]


def _is_units(row: Row) -> bool:
    return 2 * sum(bool(_UNIT.match(cell)) for cell in row) > sum(map(bool, row))


def _align(name: str, names: Row, body: list[Row], separator: str) -> Row:
    """Match the names to rows that have more fields."""
    columns = list(zip(*body, strict=True))
    if separator == SPACES and names[0] == "" and len(names) > len(columns):
        return names[1:]  # a comment mark, then a space
    unnamed = columns[len(names) :]
    if not any(map(any, unnamed)):
        return names
    if len(unnamed) == 1:
        if separator == SPACES and [column_kind(c) for c in columns[:2]] == [Kind.DATE, Kind.CLOCK]:
            return ["date", *names]
        counter = [int(cell) for cell in columns[0] if cell.isdecimal() and len(cell) < 10]
        if len(counter) == len(body) and all(b - a == 1 for a, b in itertools.pairwise(counter)):
            return ["", *names]  # R writes no name over its row numbers
    if any(map(is_value_column, unnamed)):
        raise InputError(
            f"{name} has {len(columns)} fields a row under {len(names)} names ({listed(names)}). If commas "
            "both separate fields and mark decimals, export it again with semicolons; else mend the names."
        )
    return names
