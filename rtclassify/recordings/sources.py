"""Recordings: files of any known format, as streams of blocks."""

import math
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import msgspec

from rtclassify.axes import axes_matrix
from rtclassify.blocks import Block
from rtclassify.clocktime import find_zone
from rtclassify.errors import InputError
from rtclassify.recordings.cells import DATE_ORDERS
from rtclassify.recordings.files.discovery import default_tags, find_sources
from rtclassify.recordings.files.streams import SourceFile, zip_members
from rtclassify.recordings.formats.journal import is_journal, read_journal
from rtclassify.recordings.formats.registry import reader_for
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import parse_columns
from rtclassify.recordings.times.timing import MAX_RATE_HZ, to_blocks
from rtclassify.recordings.times.trimming import TimeRange, map_axes, trim
from rtclassify.recordings.units import parse_units


@dataclass(frozen=True)
class Recording:
    source: SourceFile
    tag: str
    """For rows that name none."""
    options: ReadOptions

    @property
    def path(self) -> Path:
        return self.source.path

    @property
    def name(self) -> str:
        """Unlike `path`, this tells the members of an archive apart."""
        return self.source.name

    def blocks(self, notes: Notes | None = None) -> Generator[Block, None, None]:
        """The file's blocks. The next one is read in a thread while the caller works on the last."""
        with closing(self._read(notes or Notes(self.name))) as blocks, ThreadPoolExecutor(1) as thread:
            coming = thread.submit(next, blocks, None)
            while (block := coming.result()) is not None:
                coming = thread.submit(next, blocks, None)
                yield block

    def _read(self, notes: Notes) -> Generator[Block, None, None]:
        options = self.options
        trimmed = options.start is not None or options.end is not None
        blocks = self._untrimmed(notes)
        if trimmed:
            blocks = trim(blocks, self.name, options)
        if options.axes:
            blocks = map_axes(blocks, options.axes)
        empty = True
        for block in blocks:
            empty = False
            yield block
        if empty and trimmed:
            notes.warn("trimmed", "no rows lie between --start and --end.")
        elif empty:
            report = f" It has {notes.bad_row_report()}" if notes.bad_rows else ""
            raise InputError(f"{self.name} has no rows of data.{report}")
        notes.finish()

    def _untrimmed(self, notes: Notes) -> Iterator[Block]:
        if is_journal(self.path):
            notes.facts["Format"] = "a station's journal"
            notes.names_tags = True
            return read_journal(self.path)
        if self.source.member is None:
            zip_members(self.path)  # an archive that a folder search could not list says why here
        read = reader_for(self.source)
        return to_blocks(read(self.source, self.tag, self.options, notes), self.options.rate, notes)


def open_recordings(paths: Sequence[str | Path], options: ReadOptions | None = None) -> list[Recording]:
    """Expand folders, patterns and archives. The files themselves are not read yet."""
    options = checked(options or ReadOptions())
    sources = find_sources(paths, is_journal)
    return [
        Recording(source, tag, options) for source, tag in zip(sources, default_tags(sources), strict=True)
    ]


def checked(options: ReadOptions) -> ReadOptions:
    """Refuse bad settings before any file is opened."""
    if options.rate is not None and not (0 < options.rate <= MAX_RATE_HZ and math.isfinite(options.rate)):
        raise InputError(f"--rate is {options.rate:g}. It must be above 0 and at most {MAX_RATE_HZ:,} Hz.")
    if options.date_order is not None:
        if options.date_order.lower() not in DATE_ORDERS:
            raise InputError(f"--date-order is {options.date_order!r}. Use dmy, mdy or ymd.")
        options = msgspec.structs.replace(options, date_order=options.date_order.lower())
    if options.decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {options.decimal!r}. Use '.' or ','.")
    for value, parse in (
        (options.units, parse_units),
        (options.timezone, find_zone),
        (options.axes, axes_matrix),
        (options.columns, parse_columns),
    ):
        if value is not None:
            parse(value)
    TimeRange("", options)
    return options
