"""Recordings: files of any known format, as streams of blocks."""

import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from rtclassify.axes import axes_matrix
from rtclassify.blocks import LABEL, Block
from rtclassify.clocktime import find_zone
from rtclassify.errors import InputError
from rtclassify.recordings.cells import DATE_ORDERS
from rtclassify.recordings.files.discovery import RECORDING_NAME, default_tags, find_sources
from rtclassify.recordings.files.naming import NamePattern, numbered_parts
from rtclassify.recordings.files.streams import SourceFile, zip_members
from rtclassify.recordings.formats.axis_files import without_later_axes
from rtclassify.recordings.formats.journal import is_journal
from rtclassify.recordings.formats.journal_reader import read_journal
from rtclassify.recordings.formats.registry import reader_for
from rtclassify.recordings.labels.placement import parse_labels_offset
from rtclassify.recordings.labels.spellings import Spellings
from rtclassify.recordings.notes import Notes, listed
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.columns import parse_columns
from rtclassify.recordings.times.joining import joined
from rtclassify.recordings.times.series import FileBlock, origin_of
from rtclassify.recordings.times.timing import MAX_RATE_HZ, to_blocks
from rtclassify.recordings.times.trimming import TimeRange, map_axes, trim
from rtclassify.recordings.units import parse_units


@dataclass(frozen=True)
class Recording:
    source: SourceFile
    tag: str
    """For rows that name none; with `tag_from`, for all."""
    options: ReadOptions
    _: KW_ONLY
    later_parts: tuple[SourceFile, ...] = ()
    """The further files of a deployment that the logger cut into numbered parts."""
    file_tag: str = ""
    """The tag that the name of `source` gives by default."""
    label: str | None = None
    """Of every row."""

    @property
    def path(self) -> Path:
        return self.source.path

    @property
    def sources(self) -> tuple[SourceFile, ...]:
        return (self.source, *self.later_parts)

    @property
    def paths(self) -> list[Path]:
        return [source.path for source in self.sources]

    @property
    def name(self) -> str:
        """Unlike `path`, this tells the members of an archive apart."""
        return self.source.name

    def parts(self) -> list["Recording"]:
        """Each of its files, alone."""
        return [replace(self, source=source, later_parts=()) for source in self.sources]

    def placed(self) -> Self:
        """With absolute paths, for a process that has another working folder."""
        first, *later = (replace(source, path=source.path.absolute()) for source in self.sources)
        return replace(self, source=first, later_parts=tuple(later))

    def first_block(self) -> Block | None:
        """Untrimmed, and without a word: whatever is wrong with a file is reported when its turn comes."""
        with suppress(Exception), closing(self._untrimmed(Notes(self.name, quiet=True))) as blocks:
            return next(blocks)
        return None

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
        blocks: Iterator[Block] = self._untrimmed(notes)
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

    def _untrimmed(self, notes: Notes) -> Generator[Block, None, None]:
        if is_journal(self.path):
            notes.facts["Format"] = "a station's journal"
            notes.names_tags = True
            yield from read_journal(self.path)
            return
        blocks = self._file_blocks(self.source, notes)
        if self.later_parts:
            notes.facts["Parts"] = f"{len(self.sources)} files, to {self.later_parts[-1].name}"
            later = (self._part_blocks(source, notes) for source in self.later_parts)
            blocks = joined(itertools.chain([blocks], later), notes)
        spellings = Spellings(notes)
        for block in blocks:
            if self.label is not None:
                block.text = {**block.text, LABEL: np.full(len(block), self.label, object)}
            elif LABEL in block.text:
                block.text = {**block.text, LABEL: spellings.unify(block.text[LABEL])}
            yield block

    def _part_blocks(self, source: SourceFile, whole: Notes) -> Iterator[FileBlock]:
        """A later part has notes of its own, so that a line's number goes with its file's name."""
        notes = Notes(source.name, quiet=whole.quiet)
        yield from self._file_blocks(source, notes)
        notes.finish()
        for topic, warning in notes.warnings.items():
            whole.warnings.setdefault(f"{topic} in a part", f"{source.name}: {warning}")

    def _file_blocks(self, source: SourceFile, notes: Notes) -> Iterator[FileBlock]:
        if source.member is None:
            zip_members(source.path)  # an archive that a folder search could not list says why here
        rows = reader_for(source)(source, self.tag, self.options, notes)
        origins: dict[str, float] = {}
        for block in to_blocks(rows, self.options.rate, notes):
            if block.tag not in origins:
                origins[block.tag] = origin_of(block)
            block.origin, block.file = origins[block.tag], self.file_tag
            if self.options.tag_from and len(origins) > 1:
                raise InputError(
                    f"{source.name} holds several tags ({listed(list(origins))}), which --tag-from would "
                    "merge. Leave out --tag-from, or pass --columns tag=- if they are one animal."
                )
            if self.options.tag_from:
                block.tag = self.tag
            yield block


def open_recordings(paths: Sequence[str | Path], options: ReadOptions | None = None) -> list[Recording]:
    """Expand folders, patterns and archives. The files themselves are not read yet."""
    options = checked(options or ReadOptions())
    sources = without_later_axes(find_sources(paths, is_journal))
    tags = file_tags = default_tags(sources)
    labels: Sequence[str | None] = [None] * len(sources)
    runs = [[index] for index in range(len(sources))]
    if options.label_from:
        labels = list(map(NamePattern("label", options.label_from).read, sources))
    if options.tag_from:
        tags = list(map(NamePattern("tag", options.tag_from).read, sources))
        # Each station's folder is a kind of its own, and so is never joined.
        kinds = [each.path if each.path.is_dir() else (tags[k], labels[k]) for k, each in enumerate(sources)]
        runs = numbered_parts(sources, kinds)
    return [
        Recording(
            sources[first],
            tags[first],
            options,
            later_parts=tuple(sources[index] for index in later),
            file_tag=file_tags[first],
            label=labels[first],
        )
        for first, *later in runs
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
        (options.labels_timezone, find_zone),
        (options.tag_from, partial(NamePattern, "tag")),
        (options.label_from, partial(NamePattern, "label")),
        (options.axes, axes_matrix),
        (options.columns, parse_columns),
    ):
        if value is not None:
            parse(value)
    if options.label and RECORDING_NAME.search(options.label) and Path(options.label).is_file():
        raise InputError(f"--label names a column. For a table of labels, pass --labels {options.label}.")
    TimeRange("", options)
    parse_labels_offset(options)
    return options
