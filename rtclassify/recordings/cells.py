"""What one cell of a table holds. For looking at a file's first rows and at distinct values."""

import datetime
import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from enum import Enum

from rtclassify.clocktime import DAY_S

EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
DATE_ORDERS = ("dmy", "mdy", "ymd")

# These patterns are read by both Python and Arrow.
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
DATE = (
    rf"{_WEEKDAY}(?:\d{{1,4}}[-/.] ?\d{{1,2}}[-/.] ?\d{{1,4}}\.?"
    r"|\d{1,4}[-/. ]*[a-z]{3,9}[-/., ]*\d{2,4}|[a-z]{3,9}\.? +\d{1,2},? +\d{4})"
)
# As R writes them. Those that stand for several zones, such as CST and IST, are left out.
ZONE_HOURS = {
    "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "sast": 2, "eat": 3, "jst": 9,
    "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "hst": -10,
    "akst": -9, "akdt": -8, "pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cdt": -5, "est": -5, "edt": -4,
}  # fmt: skip
CLOCK = (
    r"(?P<hour>\d{1,3}):(?P<minute>\d{1,2})(?::(?P<second>\d{1,2}(?:[.,:]\d+)?))? ?(?P<half>[ap]\.?m\.?)?"
    rf" ?(?P<zone>z|utc|gmt|{'|'.join(ZONE_HOURS)}|(?:utc|gmt)?[-+]\d{{1,2}}(?::?\d\d)?)?"
)
DATE_THEN_CLOCK = rf"(?i)^(?P<date>{DATE}|\d{{8}})(?:[t_]|,? +){CLOCK}$"
CLOCK_THEN_DATE = rf"(?i)^{CLOCK},? +(?P<date>{DATE})$"
CLOCK_ALONE = rf"(?i)^{CLOCK}$"
DATE_ALONE = rf"(?i)^(?P<date>{DATE})$"
COMPACT_STAMP = r"^((?:19|20)\d\d[01]\d[0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?Z?)$"
MISSING = r"(?i)^(?:|na|n/a|#n/a|[-+]?nan|null|-|--|\.)$"

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Kind(Enum):
    EMPTY = "nothing"
    NUMBER = "numbers"
    STAMP = "dates with times"
    DATE = "dates"
    CLOCK = "times of day"
    MINUTES = "minutes and seconds"  # what a spreadsheet leaves of a stamp that has a fraction
    TEXT = "text"


_PATTERNS = [
    (Kind.EMPTY, re.compile(MISSING)),
    (Kind.STAMP, re.compile(COMPACT_STAMP)),
    (Kind.NUMBER, re.compile(rf"^(?:{NUMBER}|[-+]?[\d.]*,\d+(?:[eE][-+]?\d+)?|[-+]?[\d,]+\.\d+)$")),
    (Kind.STAMP, re.compile(DATE_THEN_CLOCK)),
    (Kind.STAMP, re.compile(CLOCK_THEN_DATE)),
    (Kind.CLOCK, re.compile(CLOCK_ALONE)),
    (Kind.MINUTES, re.compile(r"^\d\d?:\d\d[.,]\d+$")),
]


def plain_number(cell: str) -> str:
    """Without the typographic minus, wide digits and spaces that editors put in."""
    cell = re.sub(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?![\d/-]))", "", cell)  # between thousands
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip()


@functools.lru_cache(maxsize=4096)
def _short_cell_kind(cell: str) -> Kind:
    cell = plain_number(cell)
    for kind, pattern in _PATTERNS:
        if pattern.match(cell):
            return kind
    if re.match(DATE_ALONE, cell) and any(math.isfinite(parse_date(cell, order)) for order in DATE_ORDERS):
        return Kind.DATE
    return Kind.TEXT


def cell_kind(cell: str) -> Kind:
    return Kind.TEXT if len(cell) > 64 else _short_cell_kind(cell)


def is_value(cell: str) -> bool:
    return cell_kind(cell) not in (Kind.EMPTY, Kind.TEXT)


def column_kind(cells: Iterable[str]) -> Kind:
    """The commonest kind among the cells that are not empty."""
    counts = Counter(kind for kind in map(cell_kind, cells) if kind is not Kind.EMPTY)
    if counts[Kind.STAMP] and counts[Kind.DATE]:  # spreadsheets leave out the time at midnight
        counts[Kind.STAMP] += counts.pop(Kind.DATE)
    return max(counts, key=lambda kind: (counts[kind], kind is not Kind.TEXT), default=Kind.EMPTY)


def parse_date(text: str, order: str) -> float:
    """Midnight UTC in Unix seconds, or NaN. `order` matters only where the spelling leaves it open."""
    parts = re.findall(r"\d+|[a-z]+", re.sub(f"^{_WEEKDAY}", "", text.lower()))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return math.nan
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif (parts[1].isalpha() and order == "mdy") or (len(parts[2]) == 4 and order == "ymd"):
        order = "dmy"
    year, month, day = (parts[order.index(field)] for field in "ymd")
    try:
        month_number = MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        century = {2: 2000 if int(year) < 69 else 1900, 4: 0}[len(year)]
        date = datetime.date(century + int(year), month_number, int(day))
    except (ValueError, KeyError):
        return math.nan
    return float((date.toordinal() - EPOCH_DAY) * DAY_S)


def clean_text(cell: str) -> str:
    """A tag or label: trimmed, with composed accents, and without the guard that our own files add."""
    cell = re.sub(r"\x1b\[[\d;]*m", "", unicodedata.normalize("NFC", cell))
    cell = re.sub(r"[\x00-\x1f\x7f]+", " ", cell).strip()
    return cell[1:] if re.match(r"'+[-=+@]", cell) else cell


def clean_label(cell: str) -> str:
    label = clean_text(cell)
    return "" if label in ("NA", "N/A", "#N/A", "NaN", "nan") else label
