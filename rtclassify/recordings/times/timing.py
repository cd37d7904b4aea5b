"""Rows to blocks: each tag gets one rate, and each row a time of its own."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.clocktime import duration
from rtclassify.errors import InputError
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.rows import Rows, join_rows
from rtclassify.recordings.times.rates import JITTER_S, measure_rate, stamp_changes
from rtclassify.recordings.times.repairs import NEIGHBOURS, find_wild, is_stray, spread
from rtclassify.recordings.times.series import FileBlock, SeenTime

BLOCK_ROWS = 65_536
LOOKAHEAD_ROWS = 16_384  # enough to see the end of a minute's rows under one stamp
MAX_WAITING_ROWS = 500_000  # of all tags together
MAX_TAGS = 10_000
MAX_RATE_HZ = 50_000
LEAST_STAMPS = 10  # to show a rate
MAX_EVEN_RUNS = 16  # a block with more gaps is cheaper as one, with `times`
WILD = "its time is out of step with its neighbours', and was replaced"
EXACT_S = 1.5e-6  # stamps are written to the microsecond


def to_blocks(parts: Iterable[Rows], rate: float | None, notes: Notes) -> Iterator[FileBlock]:
    """`rate` is the user's, which overrules all stamps but the first."""
    clocks: dict[str, CountingClock | StampClock] = {}
    waiting = 0
    for rows in parts:
        if rows.tag not in clocks:
            if len(clocks) == MAX_TAGS:
                raise InputError(
                    f"{notes.name} has more than {MAX_TAGS:,} tags, such as {shown(rows.tag)}. "
                    "If that column is not the tag, pass --columns tag=NAME, or tag=- for none."
                )
            counted = (rate and not rows.rate_applied) or rows.counted
            clocks[rows.tag] = (
                CountingClock(rate or notes.stated_rate, notes) if counted else StampClock(notes)
            )
            notes.counted = bool(counted)
        clock = clocks[rows.tag]
        waiting -= clock.waiting
        yield from clock.push(rows)
        waiting += clock.waiting
        if waiting > MAX_WAITING_ROWS:
            for clock in clocks.values():
                yield from clock.release()
            waiting = sum(clock.waiting for clock in clocks.values())
    for clock in clocks.values():
        if len(clocks) == 1 or not clock.discard_if_unstamped():
            yield from clock.flush()


def _block(rows: Rows, rate: float | None, t: float | None, times: Floats | None = None) -> FileBlock:
    samples = np.ascontiguousarray(rows.samples)
    return FileBlock(rows.tag, rows.channels, samples, t, rate, times, rows.dated, text=rows.text)


class CountingClock:
    """Rows are evenly spaced from the first stamp. Without a rate they have no times at all."""

    waiting = 0

    def __init__(self, rate: float | None, notes: Notes) -> None:
        self._rate, self._notes = rate, notes
        self._start = math.nan
        self._count = 0

    def push(self, rows: Rows) -> Iterator[FileBlock]:
        if self._rate is None:
            yield _block(rows, None, None)
            return
        if not self._count:
            stamped = np.flatnonzero(np.isfinite(rows.stamps))
            if is_stray(rows.stamps[stamped]):
                self._notes.count_bad(rows.lines, np.arange(len(rows)) == stamped[0], lambda _: WILD)
                stamped = stamped[1:]
            first = int(stamped[0]) if len(stamped) else 0
            self._start = float(np.nan_to_num(rows.stamps[first] - first / self._rate))
            self._compare(rows.stamps[first:], self._rate)
        yield _block(rows, self._rate, self._start + self._count / self._rate)
        self._count += len(rows)

    def _compare(self, stamps: Floats, rate: float) -> None:
        """Warn if the user's rate is not the file's. Stamps that stumble are why it was given."""
        shown_rate, who = self._notes.stated_rate, "the file states"
        steps = np.diff(stamps[stamp_changes(stamps)])
        if len(steps) >= LEAST_STAMPS and steps.min() > 0 and (measured := measure_rate(stamps)):
            usual = np.median(steps)
            if np.mean(np.abs(steps / usual - 1) < 0.3) > 0.95:
                shown_rate, who = measured, "its stamps show"
        if shown_rate and abs(shown_rate / rate - 1) > 0.1:
            self._notes.warn(
                "rate",
                f"--rate is {rate:g} Hz, but {who} {shown_rate:.4g} Hz. If that is right, leave out --rate: "
                "every time and frequency would be wrong.",
            )

    def release(self) -> Iterator[FileBlock]:
        return iter(())

    flush = release

    def discard_if_unstamped(self) -> bool:
        return False


class StampClock:
    """Times one tag's rows by their stamps, in blocks that do not depend on how the file was read."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._parts: list[Rows] = []
        self.waiting = 0
        self._rate: float | None = None
        self._earlier = np.empty(0)
        """The last few stamps that were handed on."""
        self._last = math.nan
        """The time given to the last row that was handed on."""
        self._seen, self._series = SeenTime(), 0

    def push(self, rows: Rows) -> Iterator[FileBlock]:
        self._parts.append(rows)
        self.waiting += len(rows)
        while self.waiting >= BLOCK_ROWS + LOOKAHEAD_ROWS:
            yield from self._emit(BLOCK_ROWS)

    def release(self) -> Iterator[FileBlock]:
        """Hand on most of what waits, to save memory."""
        if self.waiting > MAX_WAITING_ROWS // MAX_TAGS // 2:
            yield from self._emit(self.waiting - NEIGHBOURS)
            self._parts = [part[np.arange(len(part))] for part in self._parts]  # copies free the rest

    def flush(self) -> Iterator[FileBlock]:
        if self.waiting:
            yield from self._emit(self.waiting)

    def discard_if_unstamped(self) -> bool:
        """A row of totals under a table looks like a tag whose rows have no time."""
        if len(self._earlier) or any(np.isfinite(part.stamps).any() for part in self._parts):
            return False
        for part in self._parts:
            self._notes.count_bad(
                part.lines, np.ones(len(part), bool), lambda _: "skipped, as it has no time"
            )
        return True

    def _emit(self, count: int) -> Iterator[FileBlock]:
        waiting = join_rows(self._parts)
        rows = waiting[: count + LOOKAHEAD_ROWS]
        times, tolerance = rows.stamps, EXACT_S
        orderly = bool(
            np.all(np.diff(times, prepend=self._earlier[-1:] if len(self._earlier) else -np.inf) > 0)
        )
        if orderly and (len(self._earlier) or not is_stray(times)):
            self._settle_rate(rows, times)
            self._earlier = times[:count][-NEIGHBOURS:].copy()
        else:
            times, count, tolerance = self._repair(rows, count)
        self._parts = [waiting[count:]]
        self.waiting -= count
        fresh = self._seen.add(times[:count], self._rate)
        if self._rate and not orderly:
            self._check_order(rows, times[:count], 1 / self._rate, fresh)
        for first, stop in pairwise(sorted({0, *fresh, count})):
            self._series += first in fresh
            for block in self._cut(rows[first:stop], times[first:stop], tolerance):
                block.series = self._series
                yield block

    def _repair(self, rows: Rows, count: int) -> tuple[Floats, int, float]:
        """The rows' times, how many of them to hand on now, and how uncertain they are."""
        wild = find_wild(rows.stamps, self._earlier)
        stamps = np.where(wild, np.nan, rows.stamps)
        self._settle_rate(rows, stamps)
        changes = stamp_changes(stamps)
        if self._rate is None or not len(changes):
            raise InputError(
                f"{self._notes.name}: from line {rows.lines[0]} the stamps are missing or do not advance. "
                "Pass --rate HZ if the rows are evenly spaced."
            )
        if count < len(rows):  # keep the rows of one stamp together
            count = int(
                changes[changes <= count].max(initial=0) or changes[changes > count].min(initial=len(rows))
            )
        self._notes.count_bad(rows.lines[:count], wild[:count], lambda _: WILD)
        step = 1 / self._rate
        times = spread(stamps, self._rate, abs(stamps[changes[0]] - self._last) < JITTER_S + 2 * step)
        self._earlier = np.concatenate([self._earlier, stamps[:count][np.isfinite(stamps[:count])]])[
            -NEIGHBOURS:
        ]
        if len(changes) > 0.95 * len(rows):
            return times, count, EXACT_S
        resolution = float(np.median(np.diff(stamps[changes]))) if len(changes) > 1 else 0.0
        self._notes.facts["Stamps"] = f"shared by several rows, {resolution:.3g} s apart; spread at the rate"
        if resolution > 1.5 and self._rate != self._notes.stated_rate:
            self._notes.warn(
                "coarse",
                f"the stamps change only every {resolution:g} s, and the rows between were evenly "
                f"spaced, at {self._rate:.4g} Hz. If they are short bursts, that rate is wrong.",
            )
        return times, count, max(EXACT_S, min(resolution, JITTER_S))

    def _settle_rate(self, rows: Rows, stamps: Floats) -> None:
        if self._rate is not None:
            return
        name, stated = self._notes.name, self._notes.stated_rate
        steps = np.diff(stamps[stamp_changes(stamps)])
        if len(steps) > 1 and np.mean(steps < 0) > 0.8:
            raise InputError(
                f"{name}: the times run backwards. Sort the rows so that the oldest comes first."
            )
        rate = measure_rate(stamps)
        shared = len(steps) < len(stamps) / 2
        self._rate = stated if rate is None or (stated and shared and rate < stated / 2) else rate
        if rate and rate > MAX_RATE_HZ:
            raise InputError(
                f"{name}: the times give {rate:.3g} rows a second. Pass --rate HZ, "
                "or name their unit, as in --columns 'time=NAME[days]'."
            )
        if self._rate and stated and abs(self._rate / stated - 1) > 0.1:
            self._notes.warn(
                "rate", f"it states {stated:g} Hz but its stamps show {rate:.4g} Hz, which is used."
            )

    def _check_order(self, rows: Rows, times: Floats, step: float, fresh: list[int]) -> None:
        steps = np.diff(times, prepend=self._last)
        if fresh:
            self._notes.warn(
                "series",
                f"at line {rows.lines[fresh[0]]} time goes back by {duration(-steps[fresh[0]])}. Each "
                "stretch that comes out of order is a series of its own.",
            )
            steps[fresh] = step
        back = np.flatnonzero(steps < -max(JITTER_S, step / 2))
        if not len(back):
            return
        jump = -steps[back[0]]
        if len(back) > 3:
            advice = "If the rows are evenly spaced and the stamps are at fault, pass --rate HZ."
        elif abs(jump - 3600) < 2 * step + 1 and rows.dated:
            advice = "If the clocks changed there, pass --timezone with a name such as Europe/Oslo."
        else:
            advice = "If another animal or deployment begins there, split the file or add a tag column."
        self._notes.warn(
            "order",
            f"at line {rows.lines[back[0]]} time goes back by {jump:.6g} s. "
            f"Rows that go over the same time again are not classified. {advice}",
        )

    def _cut(self, rows: Rows, times: Floats, tolerance: float) -> Iterator[FileBlock]:
        """One block for each even run, or else one with `times`."""
        rate, last = self._rate, self._last
        if rate is None:
            self._last = times[-1]
            yield _block(rows, None, float(times[0]), times)
            return
        drift = times - np.arange(len(times)) / rate
        edges = [0, *(np.flatnonzero(np.abs(np.diff(drift)) > 2 * tolerance)[:MAX_EVEN_RUNS] + 1), len(times)]
        runs = [(a, b, float(times[a])) for a, b in pairwise(edges)]
        if tolerance > EXACT_S and abs(last + 1 / rate - times[0]) <= tolerance:
            runs[0] = (0, edges[1], last + 1 / rate)
        if len(runs) <= min(MAX_EVEN_RUNS, 1 + len(times) // 8) and all(
            np.abs(drift[a:b] - (t - a / rate)).max() <= tolerance for a, b, t in runs
        ):
            for a, b, t in runs:
                self._last = t + (b - a - 1) / rate
                yield _block(rows[a:b], rate, t)
            return
        if (
            tolerance > EXACT_S and 0 <= last - times[0] <= tolerance
        ):  # the even run before ended a little late
            times = np.maximum(
                times, np.where(times < last + 1, last + np.arange(1, len(times) + 1) / rate / 4, times)
            )
        self._watch_rate(rows, times, rate)
        self._last = times[-1]
        yield _block(rows, rate, float(times[0]), np.ascontiguousarray(times))

    def _watch_rate(self, rows: Rows, times: Floats, rate: float) -> None:
        steps = np.diff(times)
        stumbles = np.count_nonzero((steps > max(JITTER_S, 1.5 / rate)) & (steps < 1))
        if stumbles > max(10, len(steps) / 50):
            self._notes.warn(
                "uneven",
                f"the stamps are uneven: {stumbles / len(steps):.0%} of the rows follow a brief gap. "
                "If the rows are evenly spaced and the stamps are at fault, pass --rate HZ.",
            )
        latest = measure_rate(times[-4096:]) if len(times) > 200 else None
        if latest and abs(latest / rate - 1) > 0.15:
            self._notes.warn(
                "rate",
                f"the rate is {rate:.4g} Hz at first but {latest:.4g} Hz by line {rows.lines[-1]}, and a tag "
                "can have only one. Split the file there, or pass --rate if the stamps are wrong.",
            )
