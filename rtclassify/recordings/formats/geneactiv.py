"""GENEActiv .bin: a header of `name:value` lines, then pages that each end in a line of samples in hex."""

import datetime
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtclassify.blocks import ACCELERATION, BATTERY, TEMPERATURE, Floats
from rtclassify.clocktime import parse_offset
from rtclassify.errors import InputError
from rtclassify.recordings.files.streams import SourceFile, line_chunks
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.times.zones import LocalClock, chosen_zone

CHANNELS = (*ACCELERATION, TEMPERATURE, BATTERY)
PAGE_START = b"Recorded Data"
PAGE_SAMPLES = 300
SAMPLE_BYTES = 6
PAGES_AT_ONCE = 256
MAX_FIELDS = 200

Fields = dict[str, str]


@dataclass(frozen=True)
class Page:
    line: int
    start: float
    """On the logger's clock."""
    rate: float
    temperature: float
    battery: float
    data: bytes


def is_geneactiv(head: bytes) -> bool:
    return bool(re.match(rb"(?:\xef\xbb\xbf)?Device Identity\s", head))


def read_geneactiv(source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> Iterator[Rows]:
    sections = _sections(source, notes)
    header = next(sections)[1]
    gains, offsets = (
        np.array([_number(header, f"{axis} {what}") for axis in "xyz"]) for what in ("gain", "offset")
    )
    if not (np.isfinite([gains, offsets]).all() and gains.all()):
        raise InputError(
            f"{source.name} lacks the gains and offsets in its header. Extract it from the logger again."
        )
    stated = re.match(r"(?i)(?:GMT|UTC) ?(?:[-+][\d:]+)?", header.get("time zone", ""))
    is_known = stated and math.isfinite(parse_offset(stated[0]))
    zone = chosen_zone(stated[0] if stated and is_known else None, options.timezone, notes)
    notes.facts |= {
        "Format": "GENEActiv",
        "Time": f"the logger's clock ({zone or 'UTC'})",
        "Units": "acceleration calibrated by the gains and offsets in the header",
    }
    clock = LocalClock(zone)

    def to_rows(pages: list[Page], next_start: float) -> Rows:
        counts = np.array([len(page.data) // SAMPLE_BYTES for page in pages])
        firsts = np.cumsum(counts) - counts
        samples = np.full((counts.sum(), len(CHANNELS)), np.nan)
        samples[:, :3] = (100 * _counts(b"".join(page.data for page in pages)) - offsets) / gains
        samples[firsts, 3:] = [(page.temperature, page.battery) for page in pages]
        starts = np.array([page.start for page in pages])
        steps = np.array([1 / page.rate for page in pages])
        # The stated rate is rounded, so a page's samples fill the time until the next one.
        measured = np.diff(starts, append=next_start) / counts
        steps = np.where(np.abs(measured / steps - 1) < 0.02, measured, steps)
        page = np.repeat(np.arange(len(pages)), counts)
        stamps = starts[page] + (np.arange(len(page)) - firsts[page]) * steps[page]
        return Rows(tag, CHANNELS, samples, clock.to_utc(stamps), np.array([p.line for p in pages])[page])

    waiting: list[Page] = []
    damaged = total = 0
    for total, section in enumerate(sections, 1):  # noqa: B007
        page = _page(*section)
        damaged += page is None or len(page.data) < PAGE_SAMPLES * SAMPLE_BYTES
        if page is None:
            continue
        notes.stated_rate = notes.stated_rate or page.rate
        if len(waiting) == PAGES_AT_ONCE:
            yield to_rows(waiting, page.start)
            waiting = []
        waiting.append(page)
    if waiting:
        yield to_rows(waiting, math.nan)
    if damaged:
        notes.warn(
            "damage", f"{damaged:,} of its {total:,} pages are damaged or cut short. What is whole was read."
        )


def _sections(source: SourceFile, notes: Notes) -> Iterator[tuple[int, Fields, bytes]]:
    """The header, then each page: its line, its fields and its hex."""
    start, number, data = 1, 0, b""
    fields: Fields = {}
    for chunk in line_chunks(source, notes):
        for line in chunk.splitlines():
            number += 1
            if line.startswith(PAGE_START):
                yield start, fields, data
                start, fields, data = number, {}, b""
            elif b":" not in line:
                data = data or line.strip()
            elif len(fields) < MAX_FIELDS:
                name, _, value = line.decode().partition(":")
                fields[name.strip().lower()] = value.strip()
    yield start, fields, data


def _number(fields: Fields, name: str) -> float:
    found = re.match(r"-?\d{1,9}(?:[.,]\d+)?", fields.get(name, ""))  # in the computer's own locale
    return float(found[0].replace(",", ".")) if found else math.nan


def _page(line: int, fields: Fields, hexed: bytes) -> Page | None:
    samples = min(len(hexed) // (2 * SAMPLE_BYTES), PAGE_SAMPLES)
    rate = _number(fields, "measurement frequency")
    try:
        data = bytes.fromhex(hexed[: samples * 2 * SAMPLE_BYTES].decode())
        year, month, day, hour, minute, second, ms = map(int, re.split("[-: ]+", fields.get("page time", "")))
        moment = datetime.datetime(year, month, day, hour, minute, second, 1000 * ms, datetime.UTC)
    except (ValueError, OverflowError):
        return None
    if not (samples and len(data) == samples * SAMPLE_BYTES and rate > 0):
        return None
    readings = _number(fields, "temperature"), _number(fields, "battery voltage")
    return Page(line, moment.timestamp(), rate, *readings, data)


def _counts(data: bytes) -> Floats:
    """A sample starts with x, y and z as signed 12 bits. Light and the button follow."""
    a, b, c, d, e, _ = np.frombuffer(data, np.uint8).reshape(-1, SAMPLE_BYTES).T.astype(np.int32)
    unsigned = np.column_stack([a << 4 | b >> 4, (b & 15) << 8 | c, d << 4 | e >> 4])
    return ((unsigned ^ 0x800) - 0x800).astype(np.float64)
