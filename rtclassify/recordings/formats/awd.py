"""Actiwatch AWD: seven header lines, then one epoch's count a line."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from rtclassify.blocks import ACTIVITY
from rtclassify.errors import InputError
from rtclassify.recordings import arrow
from rtclassify.recordings.files.streams import SourceFile, line_chunks
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.rows import Rows
from rtclassify.recordings.tables.numbers import Decimal, parse_numbers
from rtclassify.recordings.times.stamps import parse_moment

HEADER_LINES = 7
EPOCH_S = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}


def is_awd(head: bytes) -> bool:
    lines = rb"[^\r\n]*[\r\n]+ *\d\d?-\w{2,4}-\d{2,4}\s+\d\d?:\d\d(?::\d\d)?\s+\w\w? *[\r\n]"
    return bool(re.match(lines, head.replace(b"\0", b"")))


def read_awd(source: SourceFile, tag: str, options: ReadOptions, notes: Notes) -> Iterator[Rows]:
    notes.facts |= {"Format": "Actiwatch AWD", "Time": "counted from the start in the header"}
    line, start = 1, math.nan
    for chunk in line_chunks(source, notes):
        if line == 1:
            *header, chunk = chunk.split(b"\n", HEADER_LINES)
            start = _read_header([text.decode().strip() for text in header], options, notes)
            line += HEADER_LINES
        texts = pc.split_pattern(arrow.from_strings([chunk[:-1].decode()]), "\n").flatten()
        lines = np.arange(line, line + len(texts))
        line += len(texts)
        # Light and the marker button follow the count.
        counts, bad = parse_numbers(pc.replace_substring_regex(texts, r"^\s*([^\s,;M]*).*", r"\1"), Decimal())
        notes.count_bad(lines, bad, lambda _: "it has no count, which is taken as missing")
        rows = Rows(tag, (ACTIVITY,), counts[:, None], np.full(len(counts), start), lines, counted=True)
        if len(rows := rows[arrow.matches(texts, r"\S")]):
            yield rows


def _read_header(header: list[str], options: ReadOptions, notes: Notes) -> float:
    if len(header) < HEADER_LINES:
        raise InputError(f"{notes.name} ends within its header, and has no counts.")
    _, date, clock, code = header[:4]
    if code.upper() in EPOCH_S:
        notes.stated_rate = 1 / EPOCH_S[code.upper()]
    elif not options.rate:
        raise InputError(
            f"{notes.name}, line 4: the epoch code {shown(code)} is unknown. "
            "Pass --rate with the epochs per second, such as 0.1 for 10 s."
        )
    start, _ = parse_moment(notes.name, f"{date} {clock}", options.date_order, options.timezone)
    if math.isnan(start):
        raise InputError(f"{notes.name}, line 2: {shown(date)} is no date. Write it like 23-Jan-2024.")
    return start
