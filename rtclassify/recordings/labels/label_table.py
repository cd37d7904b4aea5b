"""Label tables: which label holds for a tag at a time."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import LABEL, Block, Floats
from rtclassify.errors import InputError
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.labels.diaries import LabelledSpan, Subject, TimeScale, read_diary
from rtclassify.recordings.notes import Notes, listed, shown
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.side_tables import open_side_table
from rtclassify.recordings.times.trimming import ROUNDING_S, TrimmedBlock
from rtclassify.recordings.times.zones import LocalClock, local_midnight


class Timeline:
    """One series' bouts, each from its start up to its end. Where they overlap, the later start wins."""

    def __init__(self, bouts: list[LabelledSpan], notes: Notes) -> None:
        self._edges = np.unique([(bout.start, bout.end) for bout in bouts])
        self._labels = np.full(len(self._edges) + 1, "", object)
        reaching = None
        for bout in sorted(bouts, key=lambda bout: (bout.start, -bout.end)):
            first, last = np.searchsorted(self._edges, (bout.start, bout.end), side="right")
            self._labels[first:last] = bout.label
            if reaching and bout.start < reaching.end and bout.label != reaching.label:
                both = f"{shown(reaching.label)} and {shown(bout.label)}"
                notes.warn("overlap", f"labels overlap, such as {both}. The one that starts later is used.")
            reaching = reaching if reaching and reaching.end > bout.end else bout

    def at(self, times: Floats) -> NDArray[np.object_]:
        return self._labels[np.searchsorted(self._edges, times + ROUNDING_S)]


class LabelTable:
    def __init__(self, bouts: list[LabelledSpan], clock: TimeScale, zone: str | None, notes: Notes) -> None:
        self.bouts, self.clock = bouts, clock
        self._zone, self._notes = zone, notes
        grouped = defaultdict(list)
        for bout in bouts:
            grouped[Subject(*map(str.casefold, bout.series))].append(bout)
        self._timelines = {series: Timeline(own, notes) for series, own in grouped.items()}
        self._tags: dict[str, tuple[Timeline | None, float]] = {}
        """Each tag's labels, and the time of its first row."""

    def labels_for(self, block: Block) -> NDArray[np.object_]:
        """A label for each row; "" where there is none. A tag's first block must come first."""
        times, name = block.row_times(), self._notes.name
        if times is None:
            raise InputError(f"{block.tag} has no times to match with {name}. Pass --rate HZ.")
        if self.clock is TimeScale.DATED and not block.dated:
            raise InputError(
                f"{name} has dates but {block.tag} has none. Give the labels in seconds from its start."
            )
        if block.tag not in self._tags:
            first = block.origin if isinstance(block, TrimmedBlock) else float(times[0])
            self._tags[block.tag] = self._find(block.tag), first
        timeline, first = self._tags[block.tag]
        if timeline is None:
            return np.full(len(block), "", object)
        if self.clock is TimeScale.TIME_OF_DAY and block.dated:
            times = LocalClock(self._zone).to_local(times) - local_midnight(first, self._zone)
        return timeline.at(times - first if self.clock is TimeScale.ELAPSED else times)

    def apply(self, block: Block) -> Block:
        """The block with these labels in place of its own."""
        return replace(block, text={**block.text, LABEL: self.labels_for(block)})

    def _find(self, tag: str) -> Timeline | None:
        name, key, known = self._notes.name, tag.casefold(), list(self._timelines)
        if len(known) == 1 and not known[0].subject and known[0].observation != key:
            self._check_shared(tag)
            return self._timelines[known[0]]
        matches = [series for series in known if series.observation == key]
        matches = matches or [series for series in known if series.subject == key]
        if len(matches) > 1:
            raise InputError(
                f"{name} has several subjects or observations for {shown(tag)}. Name each recording after "
                "its observation, and export one subject for each."
            )
        if not matches:
            names = listed(sorted({part for bout in self.bouts for part in bout.series}))
            self._notes.warn(
                f"tag {tag}",
                f"it has no labels for {shown(tag)}, only for {names}. Name the recording after one of them, "
                "or pass --columns tag=- if all the labels are for it.",
            )
        return self._timelines[matches[0]] if matches else None

    def _check_shared(self, tag: str) -> None:
        """A table that names no tag is for one animal."""
        if not self._tags:
            return
        both = f"both {shown(next(iter(self._tags)))} and {shown(tag)}"
        if self.clock is not TimeScale.DATED:
            raise InputError(f"{self._notes.name} has no dates, so it cannot label {both}. Add a tag column.")
        self._notes.warn("shared", f"it labels {both}. If they are different animals, add a tag column.")


def read_label_table(
    path: str | Path | SourceFile, options: ReadOptions | None = None, notes: Notes | None = None
) -> LabelTable:
    options = options or ReadOptions()
    table, notes = open_side_table(path, options, notes)
    bouts, clock = read_diary(table, options, notes)
    if not bouts:
        report = f" It has {notes.bad_row_report()}" if notes.bad_rows else ""
        raise InputError(f"{table.name} has no labels that last any time.{report}")
    if clock is TimeScale.TIME_OF_DAY:
        notes.warn("clock", f"it has no dates, so it was read as {clock.value}.")
    notes.finish()
    return LabelTable(bouts, clock, options.timezone, notes)
