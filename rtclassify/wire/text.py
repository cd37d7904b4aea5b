"""Text lines: whatever a sketch prints, the Arduino plotter, Edge Impulse's forwarder, and CSV.

    0.02,-0.01,0.98          X: 0.2  Y: -0.1  Z: 9.6 m/s^2          time,ax,ay,az  and then rows

The first samples are held until enough agree to show the layout and the units. From then on a sample of
another shape is damage, unless many come in a row.
"""

import logging
import re
from collections import Counter
from itertools import groupby

import numpy as np

from rtclassify.blocks import ACCELERATION, Block, Floats
from rtclassify.clocktime import MAX_TIME_S
from rtclassify.wire import fields, text_fields
from rtclassify.wire.decoder import Decoder, Event, StreamSettings
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.splitter import Splitter
from rtclassify.wire.text_fields import KNOWN_NAMES, SKIP, TAG, TIME, UNNAMED, channels_of, has_acceleration
from rtclassify.wire.text_labels import TOKEN, Line, label_of, read_line
from rtclassify.wire.text_rows import LineFormat, Row, by_position, row_of
from rtclassify.wire.text_samples import Gatherer, Sample

log = logging.getLogger(__name__)

MAX_LINE_BYTES = 2048
LINES_TO_LEARN = 12
MAX_HELD_LINES = 5 * LINES_TO_LEARN
STAMPS_TO_LEARN = 3  # of one animal
MOST_USELESS_LINES = 8  # in a row: a sample may well have a few, of angles and the like
MOST_REMARKS = 16  # different lines of words alone, such as "Portrait Up Front", that go with samples
SHOWN = 100  # characters of a line

SEPARATOR = re.compile(r"[,;\t]")
STARTS_AS_NUMBER = re.compile(r"[-+.]*\d")
PLAIN_NUMBERS = re.compile(r"(?:[-+.\deE\s,;]|(?i:nan|inf)|ovf|NA)*+")
DATE_START = re.compile(r"\d{4}-")
VENDORS_LINE = re.compile(r"[A-Z],\d+(,-?\d+\.\d{4})+$|[\d/,T:+-]*\d:\d\d\.\d+,.*,$")  # x-IMU3, OpenLog
COLOUR = re.compile(r"\x1b\[[\d;]*m")  # ESP-IDF and Zephyr colour their logs.
LATIN_1_SIGNS = {b"\xb0": "°", b"\xb2": "²", b"\xb5": "µ"}
NAME_THE_FIELDS = (
    "Name its numbers in order with --channels (the port's `channels`), as in time,tag,ax,ay,az,-,depth, "
    "where - skips one."
)


def split_fields(line: str) -> list[str]:
    separated = SEPARATOR.search(line)
    return [field.strip() for field in line.split(separated[0])] if separated else line.split()


def text_of(raw: bytes) -> str:
    """Sketches saved on Windows print their degree signs in Latin-1."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        for sign, letter in LATIN_1_SIGNS.items():
            raw = raw.replace(sign, letter.encode())
        return raw.decode("utf-8", "replace")


def checked_labels(labels: tuple[str, ...]) -> tuple[str, ...]:
    if len(labels) > fields.MAX_CHANNELS or not all(
        0 < len(label) <= fields.MAX_NAME_LENGTH and label.isprintable() for label in labels
    ):
        raise ValueError
    return labels


class TextDecoder(Decoder):
    rows_to_be_sure = LINES_TO_LEARN
    lines_to_learn = LINES_TO_LEARN

    def __init__(self, settings: StreamSettings, tag: str) -> None:
        super().__init__(settings, tag)
        self._splitter = Splitter(b"\n", MAX_LINE_BYTES)
        self._first_line = True
        self._after_return = self._after_blank = False
        self._header = settings.channels and channels_of(settings.channels)
        self._heading = ""
        self._useless_lines = self._samples_read = 0
        self._remarks: dict[str, int] = {}
        """With the samples that had been read when each was last printed."""
        self._names_before: tuple[str, ...] | None = None
        self._gatherer = Gatherer()
        self._layout: LineFormat | None = None
        self._held: list[Row] = []

    @property
    def samples_alike(self) -> int:
        """How far learning has come."""
        return max(Counter(row.shape for row in self._held).values(), default=0)

    def feed(self, data: bytes) -> list[Event]:
        if not data:
            return []
        rest = data.removeprefix(b"\n") if self._after_return else data
        self._after_return = data.endswith(b"\r")
        found: list[Sample | Rejected] = []
        for raw in self._splitter.feed(rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n")):
            found += self._read(raw)
        return self._take(found)

    def flush(self) -> list[Event]:
        return self._take([*self._gatherer.close()])

    def _read(self, raw: bytes | None) -> list[Sample | Rejected]:
        # Opening in mid-line leaves a fragment, which may still parse. Only a header is taken from it.
        fragment, self._first_line = self._first_line, False
        line = "" if raw is None else text_of(raw).strip(" \ufeff")
        if "\x1b" in line:
            line = COLOUR.sub("", line).strip()
        found: list[Sample | Rejected]
        try:
            if raw is None:
                raise Rejected("bad_line", f"No line ends in {MAX_LINE_BYTES} bytes. Is the baud rate right?")
            blank = not TOKEN.search(line) and line.isascii()  # or ruled
            repeated, self._after_blank = blank and self._after_blank, blank
            found = [] if repeated else [*(self._gatherer.blank() if blank else self.parse(line))]
            self._samples_read += len(found)
        except Rejected as rejected:
            found = [rejected.with_traceback(None)]
        except ValueError:
            found = [self._not_understood(line)]
        if fragment:
            self._gatherer = Gatherer()
        return [] if fragment else found

    def _not_understood(self, line: str) -> Rejected:
        advice = f" {NAME_THE_FIELDS}" if self._layout is None else ""
        why = f"This line is not a row of samples: {line[:SHOWN]!r}.{advice}"
        return Rejected(
            "bad_line", why, rows=int(any(map(STARTS_AS_NUMBER.match, re.split("[^\\w.]", line))))
        )

    def _take(self, found: list[Sample | Rejected]) -> list[Event]:
        events: list[Event] = []
        ready: list[Row] = []
        for sample in found:
            if isinstance(sample, Rejected):
                events.append(sample)
                continue
            try:
                row = row_of(sample)
            except (ValueError, OverflowError):
                events.append(self._not_understood(sample.line))
                continue
            if self._layout is not None and self._layout.admits(row):
                events += self._discard_held()
                ready.append(row)
            else:
                events += self._blocks(ready) + self._hold(row)
                ready = []
        return events + self._blocks(ready)

    def parse(self, line: str) -> list[Sample]:
        """The samples that the line completes. Raises ValueError if it has no part in any."""
        texts, header = split_fields(line), self._header or ()
        plain = PLAIN_NUMBERS.fullmatch(line) is not None
        if len(texts) == len(header) + 1 and not texts[-1]:
            texts.pop()  # a separator after every field
        if len(texts) == len(header) and any(map(STARTS_AS_NUMBER.match, texts)):
            sample = by_position(line, header, texts)
            if plain or all(
                PLAIN_NUMBERS.fullmatch(text) or DATE_START.match(text) for text in sample.values
            ):
                return self._gatherer.bare(sample)
        if plain and not self._heading:
            return self._gatherer.bare(Sample(line, None, texts if texts[-1] else texts[:-1]))
        if VENDORS_LINE.match(line):
            raise ValueError
        heading, self._heading = self._heading, ""
        if not any(map(STARTS_AS_NUMBER.match, texts)) and self._read_header(texts):
            return []
        return self._parse_worded(read_line(line, heading))

    def _parse_worded(self, line: Line) -> list[Sample]:
        names, header = line.wording.names, self._header or ()
        if not line.values and line.animal is None:
            label = label_of(line.text)
            if line.text.rstrip().endswith(":") or (label.sensors and not label.unknown):
                self._heading = line.text
            elif not self._goes_with_samples(line.text):
                raise ValueError  # a banner
            return []
        known = names is not None and UNNAMED not in names and not (KNOWN_NAMES - {SKIP}).isdisjoint(names)
        if known and self.settings.channels and set(ACCELERATION).isdisjoint(names or ()):
            known = names != self._names_before  # line after line of it is all that there will be
        self._names_before = names
        if not known and len(header) == len(line.values) > 0 and (self.settings.channels or names is None):
            return self._gatherer.bare(by_position(line.text, header, line.values, line.animal))
        self._heading = line.wording.heading
        useless = bool(names and set(checked_labels(names)) == {SKIP})
        self._useless_lines = self._useless_lines + 1 if useless else 0
        if self._useless_lines > MOST_USELESS_LINES:
            raise ValueError
        return self._gatherer.add(line)

    def _goes_with_samples(self, remark: str) -> bool:
        """One that repeats with no sample in between may be the sketch's complaint, and must be shown."""
        before = self._remarks.pop(remark, self._samples_read)
        self._remarks[remark] = self._samples_read
        if len(self._remarks) > MOST_REMARKS:
            del self._remarks[next(iter(self._remarks))]
        return before < self._samples_read

    def _read_header(self, texts: list[str]) -> bool:
        names = channels_of(tuple(texts if texts[-1] else texts[:-1]))
        if any(re.search("[:=]", text) for text in texts) or not has_acceleration(names):
            return False
        if self.settings.channels is None:
            self._header = checked_labels(names)
        return True

    def _discard_held(self, keep: int = 0) -> list[Event]:
        excess = max(0, len(self._held) - keep)
        odd, self._held = self._held[:excess], self._held[excess:]
        return [
            Rejected("bad_line", f"This line is unlike the others: {row.sample.line[:SHOWN]!r}.")
            for row in odd
        ]

    def _hold(self, row: Row) -> list[Event]:
        self._held.append(row)
        alike = [held for held in self._held if held.shape == row.shape]
        outranked = not has_acceleration(row.names or ()) and any(
            has_acceleration(held.names or ()) for held in self._held
        )
        senders = Counter((held.sample.animal, held.sample.prefix) for held in alike)
        sender, most = senders.most_common(1)[0]
        stamps_to_come = most < min(STAMPS_TO_LEARN, self.lines_to_learn) and len(alike) < MAX_HELD_LINES
        if len(alike) < self.lines_to_learn or outranked or stamps_to_come:
            return self._discard_held(keep=MAX_HELD_LINES)
        layout = self._learn(
            alike, np.array([(each.sample.animal, each.sample.prefix) == sender for each in alike])
        )
        if layout is None:
            self._held = [held for held in self._held if held.shape != row.shape]
            why = f"The meaning of this line is unknown: {row.sample.line[:SHOWN]!r}. {NAME_THE_FIELDS}"
            return [Rejected("bad_channels", why, rows=len(alike))]
        self._layout = layout
        admitted = [held for held in self._held if layout.admits(held)]
        self._held = [held for held in self._held if not layout.admits(held)]
        return self._discard_held() + self._blocks(admitted)

    @np.errstate(all="ignore")
    def _learn(self, rows: list[Row], one_animal: np.ndarray) -> LineFormat | None:
        table, example = np.array([row.values for row in rows]), rows[-1]
        names = self._names_for(example, table, one_animal)
        if names is None or set(names) <= {TIME, TAG, SKIP}:
            return None
        counts_per_g, ticks_per_second, dated = 1.0, 1.0, example.dated
        if has_acceleration(names):
            axes = [names.index(axis) for axis in ACCELERATION]
            whole = not any("." in row.sample.values[axis] for row in rows for axis in axes)
            counts_per_g = self.counts_per_g(table[:, axes], whole)
        elif not self.settings.channels:
            message = "%s: no acceleration was found in lines such as %r. Unless a model wants %s: %s"
            log.warning(message, self.tag, example.sample.line[:SHOWN], ", ".join(names), NAME_THE_FIELDS)
        if TIME in names and not dated:
            ticks_per_second, dated = self.clock_of(table[one_animal, names.index(TIME)])
        prefix, times_seen = Counter(row.sample.prefix for row in rows).most_common(1)[0]
        is_name = prefix and (times_seen < len(rows) - 1 or any(map(str.isdigit, prefix)))
        return LineFormat(example, names, counts_per_g, ticks_per_second, dated, None if is_name else prefix)

    def _names_for(self, example: Row, table: Floats, one_animal: np.ndarray) -> tuple[str, ...] | None:
        names = example.names or (
            None if self.settings.channels else text_fields.guess_channels(table.shape[1])
        )
        if names is None:
            return None
        found = {}
        if UNNAMED in names:
            column = table[:, names.index(UNNAMED)]
            meaning = text_fields.meaning_of_unnamed(column[one_animal], column, self.settings.rate)
            if meaning is None:
                return None
            found[UNNAMED] = SKIP if TIME in names else meaning
        if TIME in names and not example.dated and not self.settings.channels:
            runs = text_fields.runs_like_a_clock(table[one_animal, names.index(TIME)])
            found[TIME] = TIME if runs else SKIP
        return tuple(found.get(name, name) for name in names)

    def counts_per_g(self, acceleration: Floats, whole: bool) -> float:
        return text_fields.find_counts_per_g(acceleration, self.settings.units, self.tag, whole=whole)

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
        for (names, tag), run in groupby(
            rows, lambda row: (layout.names_of(row), layout.animal_of(row) or self.tag)
        ):
            table = np.array([row.values for row in run])
            times = None
            if TIME in names:
                times = table[:, names.index(TIME)] / layout.ticks_per_second
                timed = np.abs(times) < MAX_TIME_S
                events += [Rejected("bad_line", "A line has no usable time.", tag=tag) for _ in times[~timed]]
                table, times = table[timed], times[timed]
            if len(table):
                channels = tuple(name for name in names if name not in (TIME, TAG, SKIP))
                divisors = [layout.counts_per_g if name in ACCELERATION else 1.0 for name in channels]
                samples = table.take([names.index(name) for name in channels], axis=1) / divisors
                t = None if times is None else float(times[0])
                dated = layout.dated or times is None
                events.append(Block(tag, channels, samples, t, self.settings.rate, times, dated))
        return events
