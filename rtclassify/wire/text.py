"""Text lines: the Arduino plotter, Edge Impulse's forwarder, and CSV.

    0.02,-0.01,0.98          ax:0.02 ay:-0.01 az:0.98          time,ax,ay,az  and then rows

Fields are split at commas, semicolons, tabs or spaces. The first lines are held until enough agree to show
the layout and the units. From then on a line of another shape is damage, unless many come in a row.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import ACCELERATION, Block, Floats
from rtclassify.clocktime import MAX_TIME_S
from rtclassify.wire import fields, text_fields
from rtclassify.wire.decoder import Decoder, Event, StreamSettings
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.splitter import Splitter
from rtclassify.wire.text_fields import SKIP, TAG, TIME, channels_of, has_acceleration

MAX_LINE_BYTES = 2048
LINES_TO_LEARN = 12
MAX_HELD_LINES = 5 * LINES_TO_LEARN

LABELLED_FIELD = re.compile(r"[\s,;]*+([^\s,;:=\d][^,;:=\t]*+)[:=]\s*+([^\s,;:=]++)(?![:=])")
SEPARATOR = re.compile(r"[,;\t]")
STARTS_AS_NUMBER = re.compile(r"[-+.]*\d")
MISSING = frozenset({"", "NA", "ovf"})  # "ovf" is how Arduino prints a float out of range


class Row(NamedTuple):
    names: tuple[str, ...] | None
    """What each value is; None for bare numbers."""
    values: list[float]
    tag: str
    dated: bool = False
    """Whether the time was written as a date."""

    @property
    def shape(self) -> tuple[str, ...] | int:
        return self.names or len(self.values)


@dataclass(frozen=True)
class LineFormat:
    shape: tuple[str, ...] | int
    names: tuple[str, ...]
    counts_per_g: float
    ticks_per_second: float
    dated: bool

    def admits(self, row: Row) -> bool:
        """Labelled lines may gain or lose a slow channel, such as depth once a second."""
        if row.shape == self.shape:
            return True
        if row.names is None or isinstance(self.shape, int) or (TIME in row.names) != (TIME in self.names):
            return False
        return has_acceleration(row.names) and has_acceleration(self.names)


def split_fields(line: str) -> list[str]:
    separated = SEPARATOR.search(line)
    return [field.strip() for field in line.split(separated[0])] if separated else line.split()


def split_labelled(line: str) -> tuple[tuple[str, ...], list[str]] | None:
    labels, values, position = [], [], 0
    while field := LABELLED_FIELD.match(line, position):
        labels.append(field[1].strip())
        values.append(field[2])
        position = field.end()
    return (tuple(labels), values) if labels and not line[position:].strip(" \t,;") else None


def seconds_of_date(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


class TextDecoder(Decoder):
    rows_to_be_sure = LINES_TO_LEARN
    lines_to_learn = LINES_TO_LEARN

    def __init__(self, settings: StreamSettings, tag: str) -> None:
        super().__init__(settings, tag)
        self._splitter = Splitter(b"\n", MAX_LINE_BYTES)
        self._first_line = True
        self._header = settings.channels and channels_of(settings.channels)
        self._layout: LineFormat | None = None
        self._held: list[Row] = []

    def feed(self, data: bytes) -> list[Event]:
        events: list[Event] = []
        ready: list[Row] = []
        for raw in self._splitter.feed(data.replace(b"\r", b"\n")):
            # Opening in mid-line leaves a fragment, which may still parse.
            fragment, self._first_line = self._first_line, False
            try:
                row = self._row_of(raw, fragment)
            except Rejected as rejected:
                events += [] if fragment else [rejected.with_traceback(None)]
                continue
            if row is None:
                continue
            if self._layout is not None and self._layout.admits(row):
                events += self._discard_held()
                ready.append(row)
            else:
                events += self._blocks(ready) + self._hold(row)
                ready = []
        return events + self._blocks(ready)

    def _row_of(self, raw: bytes | None, fragment: bool) -> Row | None:
        if raw is None:
            raise Rejected("bad_line", f"No line ends in {MAX_LINE_BYTES} bytes. Is the baud rate right?")
        line = raw.decode("utf-8", "replace").strip(" \ufeff")
        if not line.strip():
            return None
        try:
            row = self.parse(line)
        except Rejected:
            raise
        except (ValueError, OverflowError):
            raise Rejected("bad_line", f"This line is not a row of samples: {line[:80]!r}.") from None
        return None if fragment else row

    def parse(self, line: str) -> Row | None:
        """The line's row, or None for a header. Raises ValueError if it is neither."""
        if labelled := split_labelled(line):
            return self.row(self.checked_labels(labelled[0]), labelled[1])
        texts = split_fields(line)
        if self._header and len(texts) == len(self._header) and any(map(STARTS_AS_NUMBER.match, texts)):
            return self.row(self._header, texts)
        if not texts[-1]:
            texts.pop()  # a separator after every field
        if not any(map(STARTS_AS_NUMBER.match, texts)) and "nan" not in texts:
            self._read_header(texts)
            return None
        return self.row(self._header if self._header and len(self._header) == len(texts) else None, texts)

    def checked_labels(self, labels: tuple[str, ...]) -> tuple[str, ...]:
        if len(labels) > fields.MAX_CHANNELS or not all(
            0 < len(label) <= fields.MAX_NAME_LENGTH and label.isprintable() for label in labels
        ):
            raise ValueError
        return channels_of(labels)

    def _read_header(self, texts: list[str]) -> None:
        names = self.checked_labels(tuple(texts))
        if not has_acceleration(names):  # a banner: nothing else tells the two apart
            raise ValueError
        if self.settings.channels is None:
            self._header = names

    def row(self, names: tuple[str, ...] | None, texts: list[str]) -> Row:
        tag, dated = self.tag, False
        if names is not None:
            if TAG in names:
                tag = texts[names.index(TAG)]
                if tag != fields.fit_as_tag(tag):
                    raise ValueError
            if TIME in names and "-" in (stamp := texts[names.index(TIME)])[4:5]:
                texts[names.index(TIME)], dated = repr(seconds_of_date(stamp)), True
            texts = ["" if name in (SKIP, TAG) else text for name, text in zip(names, texts, strict=True)]
        return Row(names, [np.nan if text in MISSING else float(text) for text in texts], tag, dated)

    def _discard_held(self, keep: int = 0) -> list[Event]:
        excess = max(0, len(self._held) - keep)
        odd, self._held = self._held[:excess], self._held[excess:]
        return [
            Rejected("bad_line", f"A line of {len(row.values)} fields is unlike the others.") for row in odd
        ]

    def _hold(self, row: Row) -> list[Event]:
        self._held.append(row)
        alike = [held for held in self._held if held.shape == row.shape]
        outranked = not has_acceleration(row.names or ()) and any(
            has_acceleration(held.names or ()) for held in self._held
        )
        if len(alike) < self.lines_to_learn or outranked:
            return self._discard_held(keep=MAX_HELD_LINES)
        layout = self._learn(alike)
        if isinstance(layout, Rejected):
            self._held = [held for held in self._held if held.shape != row.shape]
            return [layout]
        self._layout = layout
        admitted = [held for held in self._held if layout.admits(held)]
        self._held = [held for held in self._held if not layout.admits(held)]
        return self._discard_held() + self._blocks(admitted)

    @np.errstate(all="ignore")
    def _learn(self, rows: list[Row]) -> LineFormat | Rejected:
        table = np.array([row.values for row in rows if row.tag == rows[0].tag])
        names = rows[0].names or (None if self.settings.channels else text_fields.guess_channels(table))
        if names is None or set(names) <= {TIME, TAG, SKIP}:
            return Rejected(
                "bad_channels",
                f"The lines have {table.shape[1]} fields of unknown meaning. Name each one in the port's "
                '`channels`, such as ["time", "ax", "ay", "az", "depth"], with "-" for any to skip.',
            )
        counts_per_g, ticks_per_second, dated = 1.0, 1.0, rows[0].dated
        if has_acceleration(names):
            counts_per_g = self.counts_per_g(table[:, [names.index(axis) for axis in ACCELERATION]])
        if TIME in names and not dated:
            ticks_per_second, dated = self.clock_of(table[:, names.index(TIME)])
        return LineFormat(rows[0].shape, names, counts_per_g, ticks_per_second, dated)

    def counts_per_g(self, acceleration: Floats) -> float:
        return text_fields.find_counts_per_g(acceleration, self.settings.units, self.tag)

    def clock_of(self, stamps: Floats) -> tuple[float, bool]:
        """Ticks a second, and whether they count from 1970."""
        ticks = text_fields.find_ticks_per_second(stamps, self.settings.rate)
        earliest, latest = text_fields.UNIX_SECONDS
        return ticks, bool(earliest < np.median(stamps) / ticks < latest)

    @np.errstate(all="ignore")
    def _blocks(self, rows: list[Row]) -> list[Event]:
        layout = self._layout
        if layout is None:
            return []
        events: list[Event] = []
        for (names, tag), run in groupby(rows, lambda row: (row.names or layout.names, row.tag)):
            table = np.array([row.values for row in run])
            times = None
            if TIME in names:
                times = table[:, names.index(TIME)] / layout.ticks_per_second
                timed = np.abs(times) < MAX_TIME_S
                events += [Rejected("bad_line", "A line has no usable time.") for _ in times[~timed]]
                table, times = table[timed], times[timed]
            if len(table):
                channels = tuple(name for name in names if name not in (TIME, TAG, SKIP))
                divisors = [layout.counts_per_g if name in ACCELERATION else 1.0 for name in channels]
                samples = table.take([names.index(name) for name in channels], axis=1) / divisors
                t = None if times is None else float(times[0])
                dated = layout.dated or times is None
                events.append(Block(tag, channels, samples, t, self.settings.rate, times, dated))
        return events
