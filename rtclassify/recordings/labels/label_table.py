"""Label tables: which label holds for a tag at a time."""

import glob
import math
from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import LABEL, Block
from rtclassify.errors import InputError
from rtclassify.recordings.files.discovery import bare_name, default_tags, find_sources
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.labels.diaries import joined_diaries, read_diary
from rtclassify.recordings.labels.placement import UNSEEN_S, Extent, Placement
from rtclassify.recordings.labels.spans import Diary, Subject
from rtclassify.recordings.labels.timeline import Landing, OpenTimeline, Timeline
from rtclassify.recordings.notes import Notes, listed, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.side_tables import open_side_table
from rtclassify.recordings.times.series import FileBlock, origin_of

FILES_PEEKED = 3

Key = tuple[str, str]
"""A tag, and its file if that is how the table names it."""


class Readable(Protocol):
    """A recording."""

    @property
    def tag(self) -> str: ...

    def blocks(self, notes: Notes | None = None) -> Generator[Block, None, None]: ...


def name_of(text: str) -> str:
    """Ewe 1, ewe_1 and ewe1.csv are one name."""
    return "".join(c for c in bare_name(text).casefold() if c not in " _")


class LabelTable:
    def __init__(self, diary: Diary, options: ReadOptions, notes: Notes) -> None:
        self.bouts, self.clock = diary.spans or diary.lasts, diary.clock
        self.landings: dict[Key, Landing] = {}
        self._diary, self._notes, self._placement = diary, notes, Placement(diary, options, notes)
        self._series = list(dict.fromkeys(bout.series for bout in (*diary.spans, *diary.lasts)))
        self._extents: dict[str, Extent] = {}
        self._known: set[str] = set()
        """The names of the recordings, as far as they have been met."""
        self._keys: dict[Key, Key] = {}
        self._timelines: dict[Key, Timeline | None] = {}

    def survey(self, recordings: Sequence[Readable]) -> None:
        """Learn what cannot be told from a tag's first block. Most tables need no reading for that."""
        self._known |= {name_of(each.tag) for each in recordings}
        if self._diary.open_ended or any(
            math.isfinite(each.date) for each in self._diary.observations.values()
        ):
            self._extents = extents_of(recordings)
            self._known |= set(map(name_of, self._extents))

    def labels_for(self, block: Block) -> NDArray[np.object_]:
        """A label for each row; "" where there is none. A tag's first block must come first."""
        times, key = block.row_times(), self._key(block)
        timeline = self._timelines[key]
        if timeline is None or times is None:
            return np.full(len(block), "", object)
        owners = timeline.owners(times, block.rate)
        self.landings[key].add(times, owners)
        return timeline.labels(owners)

    def spans_for(self, first: Block) -> list[tuple[float, float, str]]:
        """A tag's labels on its own clock, including any beyond its recording."""
        timeline = self._timelines[self._key(first)]
        return timeline.spans() if timeline else []

    def apply(self, block: Block) -> Block:
        """The block with these labels in place of its own."""
        return replace(block, text={**block.text, LABEL: self.labels_for(block)})

    def merge(self, landings: dict[Key, Landing]) -> None:
        """From a copy of this table that another process used."""
        for key, landing in landings.items():
            if key not in self.landings and landing.bouts and not self._named(key[1] or key[0]):
                self._check_shared(landing.tag)
            self.landings.setdefault(key, landing).merge(landing)

    def check_landing(self) -> None:
        """Once all the recordings have been read, warn of labels that found no rows."""
        met = [each for each in self.landings.values() if each.bouts and math.isfinite(each.first)]
        for landing in [each for each in met if len(each.landed) <= len(each.bouts) / 2][:5]:
            self._notes.warn(f"few {landing.tag}", self._placement.few_landed(landing))
        used = {series for tag, file in self.landings for series in self._named(file or tag)}
        unused = sorted(
            {each.subject or each.observation for each in self._series if each not in used} - {""}
        )
        if unused and (without := [each.tag for each in self.landings.values() if not each.bouts]):
            self._notes.warn(
                "tags",
                f"it has no labels for {', '.join(map(shown, without[:5]))}, and no recording is called "
                f"{listed(unused, 10)}. Name the recordings as it does, or take their tags from their "
                "folders or names with --tag-from, or from a column with --columns tag=NAME."
                + " Pass --columns tag=- if all the labels are for one."
                * (not met),
            )

    def _key(self, block: Block) -> Key:
        own = block.tag, block.file if isinstance(block, FileBlock) else ""
        if own not in self._keys:
            by_file = not self._named(block.tag) and self._named(own[1])
            key = self._keys[own] = own if by_file else (block.tag, "")
            if key not in self._timelines:
                self._timelines[key] = self._lay(block, key[1] or key[0])
                bouts = [(bout.start, bout.end) for bout in getattr(self._timelines[key], "bouts", ())]
                self.landings[key] = Landing(block.tag, block.dated, bouts)
            elif self._timelines[key] and not self._placement.is_dated:
                self._notes.warn(
                    "files",
                    f"it has no dates, and {shown(block.tag)} has several files: its times count from the "
                    f"first. To count from each, give the file's name, such as {shown(own[1])}, as the tag.",
                )
        return self._keys[own]

    def _named(self, name: str) -> list[Subject]:
        """The series that are for this tag or file by name."""
        wanted = name_of(name)
        by_role = (
            [each for each in self._series if name_of(each.observation) == wanted],
            [each for each in self._series if wanted in map(name_of, (each.subject, *each.aliases))],
            [each for each in self._series if name_of(each.tier) == wanted],
        )
        # An observation of several animals may be named after one of them.
        both = [each for each in by_role[0] if each in by_role[1]]
        return next(filter(None, (both and by_role[1], *by_role)), []) if wanted else []

    def _lay(self, first: Block, name: str) -> Timeline | None:
        origin = origin_of(first)
        if math.isnan(origin):
            raise InputError(f"{first.tag} has no times to match with {self._notes.name}. Pass --rate HZ.")
        self._known.add(name_of(name))
        chosen = self._named(name) or self._for_anyone(first.tag)
        if not chosen:
            return None
        named = all(name_of(each.observation) == name_of(name) for each in chosen)
        if named and len(subjects := sorted({each.subject for each in chosen})) > 1:
            raise InputError(
                f"{self._notes.name} has several subjects in the observation {shown(name)}: "
                f"{listed(subjects)}. Name each recording after its subject, or export one subject for each."
            )
        extent = self._extents.get(first.tag) or Extent(origin, origin, origin + UNSEEN_S, first.dated)
        wanted = set(chosen)
        spans, lasts = (
            [b for b in own if b.series in wanted] for own in (self._diary.spans, self._diary.lasts)
        )
        placed = self._placement.place([*spans, *lasts], first.tag, extent._replace(origin=origin), named)
        if self._diary.open_ended:
            return OpenTimeline(placed[: len(spans)], placed[len(spans) :], extent.in_bursts, self._notes)
        return Timeline(placed, self._notes)

    def _for_anyone(self, tag: str) -> list[Subject]:
        """A table that names no animal is for whichever one it is given."""
        names = {name_of(name) for each in self._series for name in (each.observation, each.tier)}
        if any(each.subject for each in self._series) or names & self._known:
            return []
        self._check_shared(tag)
        return self._series

    def _check_shared(self, tag: str) -> None:
        other = next((each.tag for each in self.landings.values() if each.bouts and each.tag != tag), None)
        if other is None:
            return
        both = f"both {shown(other)} and {shown(tag)}"
        if not self._placement.is_dated:
            raise InputError(
                f"{self._notes.name} has no dates, so it cannot label {both}. Add a tag column, or pass "
                "--tag-from if they are parts of one recording."
            )
        self._notes.warn("shared", f"it labels {both}. If they are different animals, add a tag column.")


def extents_of(recordings: Iterable[Readable]) -> dict[str, Extent]:
    extents: dict[str, Extent] = {}
    seen_s: dict[str, float] = defaultdict(float)
    for recording in recordings:
        with suppress(InputError):  # it is reported when the file's turn comes
            for block in recording.blocks(Notes("", quiet=True)):
                if (times := block.row_times()) is not None:
                    origin = origin_of(block)
                    known = extents.get(block.tag) or Extent(origin, origin, origin, block.dated)
                    first, last = min(known.first, float(times.min())), max(known.last, float(times.max()))
                    seen_s[block.tag] += len(block) / (block.rate or math.inf)
                    in_bursts = seen_s[block.tag] < 0.9 * (last - first)
                    extents[block.tag] = known._replace(first=first, last=last, in_bursts=in_bursts)
    return extents


def read_label_table(
    path: str | Path | SourceFile,
    options: ReadOptions | None = None,
    notes: Notes | None = None,
    recordings: Sequence[Readable] = (),
) -> LabelTable:
    """`path` may be a folder or a pattern, for a table a video. `recordings` are those it will label."""
    options = options or ReadOptions()
    options = msgspec.structs.replace(options, timezone=options.labels_timezone or options.timezone)
    sources = [path] if isinstance(path, SourceFile) else _find_tables(str(path))
    notes = notes or Notes(sources[0].name if len(sources) == 1 else str(path))
    diaries, animals = [], cache(partial(_names_of, recordings))
    for source, name in zip(sources, default_tags(sources), strict=True):
        table, own = open_side_table(source, options, notes if len(sources) == 1 else None)
        diary = read_diary(
            table, options, own, name if len(sources) > 1 else "", lambda cell: name_of(cell) in animals()
        )
        if not diary.spans and not diary.lasts and len(sources) == 1:
            report = f" It has {own.bad_row_report()}" if own.bad_rows else ""
            raise InputError(f"{table.name} has no labels that last any time.{report}")
        own.finish()
        diaries.append(diary)
    labels = LabelTable(joined_diaries(diaries, notes), options, notes)
    labels.survey(recordings)
    return labels


def _names_of(recordings: Sequence[Readable]) -> set[str]:
    """With some of the tags that the files hold: one is enough to show which column names animals."""
    tags = {each.tag for each in recordings}
    for recording in recordings[:FILES_PEEKED]:
        with suppress(InputError), closing(recording.blocks(Notes("", quiet=True))) as blocks:
            tags |= {block.tag for block in islice(blocks, 1)}
    return set(map(name_of, tags))


def _find_tables(given: str) -> list[SourceFile]:
    try:
        return find_sources([given], lambda _: False)
    except InputError as error:
        if Path(given).exists() or Path(given).suffix or "/" in given or glob.has_magic(given):
            raise
        raise InputError(
            f"{error} --labels takes a table of its own. If {given!r} is a column of the recordings, pass "
            f"--label {given}."
        ) from None


def check_one_source_of_labels(options: ReadOptions, table: str | Path | None) -> None:
    if table and options.label_from:
        raise InputError("--labels and --label-from both give the labels. Pass one of them.")
    if not table and (options.labels_offset is not None or options.labels_timezone):
        raise InputError(
            "--labels-offset and --labels-timezone move a table of labels. Give it with --labels."
        )
