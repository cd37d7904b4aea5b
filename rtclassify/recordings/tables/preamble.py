"""What loggers write above the table: rate, start, zone, date order and the size of a count."""

import math
import re
from dataclasses import dataclass

from rtclassify.clocktime import parse_offset
from rtclassify.recordings.cells import DATE

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_LEAD = r"[\s:=,;]*"
_CLOCK = r"\d{1,2}: ?\d{1,2}: ?\d{1,2}(?:\.\d+)?(?: ?[ap]m)?(?:z|[-+]\d\d:?\d\d)?"
VENDORS = {
    "ActiGraph": "actigraph|actilife",
    "Actiware": "actiware|actiwatch",
    "GENEActiv": "geneactiv",
    "Gulf Coast Data Concepts": "gcdataconcepts",
    "Little Leonardo": "msec/point",
    "Wildlife Computers": r"\bmk\d+ hw\b",
}
# By model: counts per g at low and high gain.
GULF_COAST_COUNTS = {"16": (2048.0, 2048.0), "2": (6554.0, 13108.0), "6": (340.0, 1024.0)}


@dataclass(frozen=True)
class Preamble:
    vendor: str | None
    rate: float | None
    start_date: str | None
    start_clock: str | None
    date_order: str | None
    counts_per_g: float | None
    epoch_counts: bool
    """Whether rows are activity counts per epoch."""
    zone: str | None
    one_axis: bool
    """Whether the file says that it holds a single axis of acceleration."""
    unit: str


def read_preamble(lines: list[str]) -> Preamble:
    text = "\n".join(line[:500] for line in lines).lower().replace('"', "")

    def first(pattern: str) -> str | None:
        match = re.search(pattern, text)
        return match[1] if match else None

    vendor = next((name for name, pattern in VENDORS.items() if re.search(pattern, text)), None)
    epoch = first(rf"epoch period[^\d\n]*({_CLOCK})")
    epoch_s = (
        sum(float(part) * unit for part, unit in zip(epoch.split(":"), (3600, 60, 1), strict=False))
        if epoch
        else 0
    )
    interval_ms = _number(first(rf"{_NUMBER} *msec/point")) or 1000 * _number(first(rf"{_NUMBER} *sec/point"))
    interval_ms = interval_ms or 1000 * _number(first(rf"interval ?\(s(?:ec)?\){_LEAD}{_NUMBER}"))
    zone = first(rf"(?m)time ?zone{_LEAD}((?:gmt|utc) ?[-+]\d\d?(?::?\d\d)?|[-+]\d\d:\d\d)[\s,;]*$")
    hertz = first(rf"(?:sampl\w*[ _]?(?:rate|frequency)|\brate|frequency)(?: ?\(hz\))?{_LEAD}{_NUMBER}")
    hertz = hertz or first(rf"\bat {_NUMBER} ?hz")
    pattern = first(r"date format ([dmy]+\W[dmy]+\W[dmy]+)")
    order = "".join(dict.fromkeys(re.findall("[dmy]", pattern))) if pattern else None
    clock = first(rf"start[ _]?(?:date)?[ _]?(?:time)?{_LEAD}(?:(?:{DATE})[t,;\s]+)?({_CLOCK})")
    return Preamble(
        vendor=vendor,
        rate=1 / epoch_s if epoch_s else 1000 / interval_ms if interval_ms else _number(hertz) or None,
        start_date=first(rf"start[ _]?(?:date)?[ _]?(?:time)?{_LEAD}({DATE})"),
        start_clock=clock and clock.replace(": ", ":"),
        date_order=order if order in ("dmy", "mdy", "ymd") else None,
        counts_per_g=_gulf_coast_counts(text) if vendor == "Gulf Coast Data Concepts" else None,
        epoch_counts=bool(epoch_s),
        zone=zone.upper() if zone and math.isfinite(parse_offset(zone)) else None,
        one_axis=bool(first(rf"channel{_LEAD}acc\w*[- _]([xyz])\b")),
        unit=first(rf"(?m)^units?{_LEAD}(\S+)") or "",
    )


def _number(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0


def _gulf_coast_counts(text: str) -> float | None:
    model = re.search(r"\bx(16|2|6)(?!\d)", text)
    if not model:
        return None
    low, high = GULF_COAST_COUNTS[model[1]]
    gain = re.search(rf"gain{_LEAD}(low|high)", text)
    return high if (gain[1] == "high" if gain else model[1] == "2") else low
