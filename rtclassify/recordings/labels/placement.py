"""From a label table's times to a recording's, and what to say when few labels land."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtclassify.clocktime import DAY_S, HOUR_S, duration
from rtclassify.errors import InputError
from rtclassify.recordings.labels.spans import Diary, LabelledSpan, Observation, TimeScale
from rtclassify.recordings.labels.timeline import Landing
from rtclassify.recordings.notes import Notes, listed, shown
from rtclassify.recordings.notices import say
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.output import format_times
from rtclassify.recordings.times.stamps import parse_moment
from rtclassify.recordings.times.zones import LocalClock, local_midnight

ZONES_S = 14 * HOUR_S  # a date further than this from a recording is not out by a time zone
UNSEEN_S = 180 * DAY_S  # how long a recording is taken to last if its end is not known


class Extent(NamedTuple):
    """Of a tag's recording."""

    origin: float
    """Its first row, which is not its earliest if days come out of order."""
    first: float
    last: float
    dated: bool
    in_bursts: bool = False


def moment(seconds: float, dated: bool) -> str:
    return f"{np.datetime_as_string(format_times([seconds], True)[0], 's')}Z" if dated else f"{seconds:.6g} s"


def parse_labels_offset(options: ReadOptions) -> tuple[float, bool]:
    """Seconds, and whether they are the date of the table's zero."""
    text = str(options.labels_offset or 0).strip()
    try:
        seconds, dated = float(text), False
    except ValueError:
        seconds, dated = parse_moment(
            "--labels-offset", text.lstrip("+-"), options.date_order, options.timezone
        )
        seconds = math.nan if not dated and text.count(":") != 2 else -seconds if text[:1] == "-" else seconds
    if not abs(seconds) < 1e11:
        raise InputError(
            f"--labels-offset is {text!r}. Give seconds, h:mm:ss, or the date and time at which the video "
            "began, such as 2024-03-01T10:30:00."
        )
    return seconds, dated


@dataclass
class Placement:
    """`options` are the table's own, with its zone as `timezone`."""

    diary: Diary
    options: ReadOptions
    notes: Notes

    def __post_init__(self) -> None:
        given, is_zero = parse_labels_offset(self.options)
        self._later_s = 0.0 if is_zero else given
        self._zero = given if is_zero else None
        if is_zero and self.diary.clock is TimeScale.DATED:
            raise InputError(f"{self.notes.name} has dates of its own, so give --labels-offset in seconds.")

    @property
    def is_dated(self) -> bool:
        dates = (each.date for each in self.diary.observations.values())
        return self.diary.clock is TimeScale.DATED or self._zero is not None or any(map(math.isfinite, dates))

    def place(self, bouts: list[LabelledSpan], tag: str, extent: Extent, named: bool) -> list[LabelledSpan]:
        """`named` says that the recording is named after its observation."""
        times = np.array([(bout.start, bout.end) for bout in bouts])
        if not extent.dated and (self.diary.clock is TimeScale.DATED or self._zero is not None):
            raise InputError(
                f"{self.notes.name} has dates but {tag} has none. Give the labels in seconds from its start."
            )
        if self.diary.clock is TimeScale.DATED:
            if not self.diary.names_zone:
                self._assume(f"times were read as {self._zone}", "If they are not, pass --labels-timezone")
        elif (dated := self._by_observation(bouts, times, extent, named)) is not None:
            times = dated
        else:
            self._check_one_zero(bouts, tag)
            times = self._from_zero(bouts, times, extent)
        pairs = (times + self._later_s).tolist()
        return [replace(bout, start=start, end=end) for bout, (start, end) in zip(bouts, pairs, strict=True)]

    @property
    def _zone(self) -> str:
        return self.options.timezone or "UTC"

    def _observation(self, bout: LabelledSpan) -> Observation:
        return self.diary.observations.get(bout.series.observation, Observation())

    def _assume(self, what: str, otherwise: str) -> None:
        moved = f", then moved by {self._later_s:g} s" if self._later_s else ""
        say(self.notes, f"its {what}{moved}. {otherwise}.")

    def _by_observation(
        self, bouts: list[LabelledSpan], times: np.ndarray, extent: Extent, named: bool
    ) -> np.ndarray | None:
        zeros = np.array([each.date - each.offset for each in map(self._observation, bouts)])
        if self._zero is not None or not extent.dated or not np.isfinite(zeros).all():
            return None
        dated, slack = times + zeros[:, None], 0.0 if named else ZONES_S
        date = moment(self._observation(bouts[0]).date, True)
        is_near = np.any((dated[:, 1] > extent.first - slack) & (dated[:, 0] < extent.last + slack))
        # One video coded on the day itself has a later date, which no difference between zones explains.
        is_after = len(set(zeros)) == 1 and dated.min() + self._later_s > extent.last
        if is_near and not (is_after and not _hours_out(dated.mean(axis=1), extent.first, extent.last)):
            self._assume(
                f"times were counted from each observation's date, read as {self._zone}",
                "If that is not when its video began, pass --labels-timezone or --labels-offset",
            )
            return np.asarray(dated)
        self.notes.warn(
            "observation date",
            f"its observation date, {date}, is outside the recording, which runs from "
            f"{moment(extent.first, True)} to {moment(extent.last, True)}. It was taken for the time of "
            "coding, and not used.",
        )
        return None

    def _from_zero(self, bouts: list[LabelledSpan], times: np.ndarray, extent: Extent) -> np.ndarray:
        if self._zero is not None:
            return times + self._zero
        # BORIS's offset is often used to make its times those of the day.
        offset = min(self._observation(bout).offset for bout in bouts)
        as_day = extent.dated and HOUR_S <= offset < DAY_S and extent.origin + offset > extent.last
        if self.diary.clock is TimeScale.ELAPSED and not as_day:
            self._assume(
                "times were counted from the recording's first row",
                "If the video began at another time, pass --labels-offset with the seconds between them",
            )
            return times + extent.origin
        self.notes.warn(
            "clock", f"it has no dates, so it was read as {TimeScale.TIME_OF_DAY.value}, in {self._zone}."
        )
        if not extent.dated:
            return times
        local = local_midnight(extent.origin, self.options.timezone) + times
        return np.column_stack([LocalClock(self.options.timezone).to_utc(each) for each in local.T])

    def _check_one_zero(self, bouts: list[LabelledSpan], tag: str) -> None:
        """Videos that each count from their own start cannot share a recording without their dates."""
        by_video = defaultdict(list)
        for bout in bouts:
            by_video[bout.series.observation].append(bout)
        ranges = sorted((min(b.start for b in own), max(b.end for b in own)) for own in by_video.values())
        offsets = [self._observation(own[0]) for own in by_video.values()]
        unmoved = [each.offset for each in offsets if math.isfinite(each.date)]
        if len(set(unmoved)) < len(unmoved) or any(b[0] < a[1] for a, b in pairwise(ranges)):
            raise InputError(
                f"{self.notes.name} has several observations for {shown(tag)} ({listed(list(by_video), 5)}), "
                "and does not say where in the recording each begins. Put the date and time at which each "
                "video began in a column 'Observation date', or name each recording after its observation."
            )

    def few_landed(self, landing: Landing) -> str:
        bouts, dated = np.array(landing.bouts), landing.dated
        spans = (
            f"{len(landing.landed):,} of its {len(bouts):,} labels for {shown(landing.tag)} land on the "
            f"recording. The labels run from {moment(bouts.min(), dated)} to {moment(bouts.max(), dated)}, "
            f"and the recording from {moment(landing.first, dated)} to {moment(landing.last, dated)}."
        )
        if dated and (self.is_dated or self.diary.clock is TimeScale.TIME_OF_DAY):
            if early_s := _hours_out(bouts.mean(axis=1), landing.first, landing.last):
                return f"{spans} {self._zone_advice(early_s, landing.first)}"
            if self.diary.observations and self._zero is None and self.diary.clock is TimeScale.ELAPSED:
                start = moment(landing.first, True)
                return f"{spans} If the video began with the recording, pass --labels-offset {start}."
        if (
            not self.is_dated
            and 50 < (bouts.max() - landing.first) / max(landing.last - landing.first, 1) < 1100
        ):
            return f"{spans} If its times are milliseconds, head their columns 'start (ms)' and 'end (ms)'."
        bursts = " Without an end column, a label counts only within its own burst." * self.diary.open_ended
        return f"{spans} If the table's clock is out, pass --labels-timezone or --labels-offset.{bursts}"

    def _zone_advice(self, early_s: float, when: float) -> str:
        shift = f"They would land {duration(abs(early_s))} {'earlier' if early_s > 0 else 'later'}"
        east_s = float(LocalClock(self.options.timezone).to_local(np.array([when]))[0]) - when + early_s
        if self.diary.names_zone or self._zero is not None or abs(east_s) > ZONES_S:
            return f"{shift}: pass --labels-offset {self._later_s - early_s:g}."
        hours, minutes = divmod(round(abs(east_s) / 60), 60)
        zone = f"{'-' if east_s < 0 else '+'}{hours:02}:{minutes:02}"
        return f"{shift}. If the table has a time zone of its own, pass --labels-timezone {zone} or its name."


def _hours_out(middles: np.ndarray, first: float, last: float) -> float:
    """The difference between zones that would bring most labels within the recording, or 0."""
    shifts = sorted(np.arange(-96, 97) * HOUR_S / 4, key=lambda shift: (shift % HOUR_S != 0, abs(shift)))
    inside = [np.mean((middles - shift >= first) & (middles - shift <= last)) for shift in shifts]
    return float(shifts[int(np.argmax(inside))]) if max(inside) > 0.5 else 0.0
