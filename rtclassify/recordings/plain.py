"""Recordings to the plain form: time, channels, label, tag."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from rtclassify.blocks import LABEL, SENSOR_CHANNELS, Block
from rtclassify.errors import InputError
from rtclassify.recordings.formats.journal import is_journal
from rtclassify.recordings.labels.label_table import LabelTable
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.output import Column, TableWriter, format_times

log = logging.getLogger(__name__)

WRITE_ROWS = 8192  # a journal's packets are far too small to write one by one


@dataclass(frozen=True)
class Header:
    dated: bool | None
    """None if there are no times."""
    channels: list[str]
    text: list[str]
    tagged: bool


def write_plain(recordings: list[Recording], writer: TableWriter, labels: LabelTable | None = None) -> int:
    """Returns the number of rows."""
    header, rows = _find_header(recordings, labels), 0
    named = recordings[0].options.tag_from
    owners: dict[str, str] = {}
    for recording in recordings:
        notes = Notes(recording.name)
        blocks = (labels.apply(block) if labels else block for block in recording.blocks(notes))
        for group in _groups(blocks):
            for tag in {block.tag for block in group}:
                if (owner := owners.setdefault(tag, recording.name)) != recording.name and not named:
                    notes.warn(
                        "joined", f"its tag {tag!r} is also in {owner}, and the two become one series."
                    )
            writer.write(_columns(group, header))
            rows += sum(map(len, group))
        if unused := notes.facts.get("Not used"):
            log.info(
                "%s: left out %s. To keep one, pass --keep NAME or --label NAME.", recording.name, unused
            )
    if labels:
        labels.check_landing()
    if not rows:
        raise InputError("There are no rows to write. Check --start and --end.")
    return rows


def _find_header(recordings: list[Recording], labels: LabelTable | None) -> Header:
    """A file's first block shows its columns. In a journal, any packet may bring new ones."""
    channels: dict[str, None] = {}
    text = {LABEL: None} if labels else {}
    clocks: dict[bool | None, str] = {}
    tagged = len(recordings) > 1 or bool(recordings[0].options.tag_from)
    for recording in (part for each in recordings for part in each.parts()):
        notes = Notes(recording.name, quiet=True)
        untrimmed = replace(
            recording, options=msgspec.structs.replace(recording.options, start=None, end=None)
        )
        with closing(untrimmed.blocks(notes)) as blocks:
            for block in itertools.islice(blocks, None if is_journal(recording.path) else 1):
                channels |= dict.fromkeys(block.channels)
                text |= dict.fromkeys(block.text)
                clocks[None if block.t is None and block.times is None else block.dated] = recording.name
        tagged |= notes.names_tags
    if absent := [name for name in recordings[0].options.keep if name not in channels | text]:
        raise InputError(f"--keep names {absent[0]!r}, which is no column. `rtclassify inspect` lists them.")
    if len(clocks) > 1:
        raise InputError(
            f"{' and '.join(clocks.values())} do not all have dates, or times. Convert them one by one."
        )
    if mixed := channels.keys() & text.keys():
        raise InputError(f"{min(mixed)!r} holds numbers in one file and text in another. Convert each alone.")
    ordered = dict.fromkeys([*(name for name in SENSOR_CHANNELS if name in channels), *channels])
    return Header(next(iter(clocks)), list(ordered), list(text), tagged)


def _groups(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    group, rows = [], 0
    for block in blocks:
        group.append(block)
        rows += len(block)
        if rows >= WRITE_ROWS:
            yield group
            group, rows = [], 0
    if group:
        yield group


def _columns(blocks: list[Block], header: Header) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    if header.dated is not None:
        times = [times for block in blocks if (times := block.row_times()) is not None]
        columns["time"] = format_times(np.concatenate(times), header.dated)
    for name in header.channels:
        columns[name] = np.concatenate(
            [
                b.samples[:, b.channels.index(name)] if name in b.channels else np.full(len(b), np.nan)
                for b in blocks
            ]
        )
    for name in header.text:
        columns[name] = np.concatenate(
            [b.text[name] if name in b.text else np.full(len(b), "", object) for b in blocks]
        )
    if header.tagged:
        tags = [block.tag for block in blocks]
        columns["tag"] = (
            tags[0] if len(set(tags)) == 1 else np.repeat(np.array(tags, object), list(map(len, blocks)))
        )
    return columns
