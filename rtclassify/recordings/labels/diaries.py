"""The rows of a diary, or of an export from BORIS or ELAN, as labelled spans of time."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.clocktime import DAY_S
from rtclassify.errors import InputError
from rtclassify.recordings.cells import ZONE_HOURS, Kind
from rtclassify.recordings.labels import boris, habits
from rtclassify.recordings.labels.elan import is_elan, with_headings
from rtclassify.recordings.labels.headings import (
    LABEL_NAMES,
    Headings,
    IsAnimal,
    find_headings,
    is_named_start,
    status_mark,
)
from rtclassify.recordings.labels.spans import MAX_BURST_S, Diary, LabelledSpan, Subject, TimeScale
from rtclassify.recordings.labels.spellings import Spellings, label_key
from rtclassify.recordings.notes import Notes, listed, shown
from rtclassify.recordings.notices import say
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.tables.delimited import Batch
from rtclassify.recordings.tables.names import split_unit, words
from rtclassify.recordings.tables.side_tables import holds_day_numbers, read_whole, words_in
from rtclassify.recordings.tables.table import Table
from rtclassify.recordings.times.stamps import Parts, settle_order, split_stamps
from rtclassify.recordings.times.time_columns import TimePlan, TimeReader, plan_for, seconds_in

_ZONED = re.compile(rf"(?i):\d\d(?:[.,]\d+)? ?(?:z|utc|gmt|{'|'.join(ZONE_HOURS)}|[-+]\d\d?:?\d*)$")


def read_diary(table: Table, options: ReadOptions, notes: Notes, video: str, is_animal: IsAnimal) -> Diary:
    """`video` names the observation, in a table that is one of several and names none itself."""
    from_video, table = is_elan(table), with_headings(table, options, notes)
    table = habits.with_ticks_as_numbers(table)
    columns = find_headings(table, options, is_animal)
    if columns.ticks:
        say(
            notes,
            "its columns of 0 and 1 were read as the labels "
            f"{listed([table.names[i] for i in columns.ticks])}.",
        )
    elif columns.label is not None and columns.label != table.find(options.label or "", *LABEL_NAMES):
        say(
            notes,
            f"its labels were taken from {table.title(columns.label)}. For another column, pass --label.",
        )
    table, plans = _plans(table, columns)
    if columns.end is not None and not options.columns and not is_named_start(table.names[columns.start]):
        say(notes, f"its labels run from {table.title(columns.start)} to {table.title(columns.end)}.")
    timed = [column for plan in plans for column in plan.columns]
    batch = read_whole(table, {*columns.words, *timed, *boris.observation_columns(table)}, notes)
    (starts, *given_ends), clock = _read_times(table, batch, plans, options, from_video)
    series = _series(batch, columns, boris.in_head(table, "observation id") or video)
    labels, marks = _labels(table, batch, columns, series, options), words_in(batch, columns.status)
    marks = [status_mark(mark) for mark in marks]
    headed_zone = {"utc", "gmt"} & {word for i in plans[0].columns for word in words(table.names[i])}
    names_zone = plans[0].absolute or bool(headed_zone or _ZONED.search(table.cells(columns.start)[0]))
    diary = Diary([], clock, names_zone=names_zone)
    if clock is TimeScale.ELAPSED:
        diary.observations = boris.read_observations(table, batch, series, starts, options, notes)

    if given_ends:
        ends = given_ends[0]
    elif columns.duration is not None:
        ends = starts + _durations(table, batch, columns.duration, notes)
    elif "START" in marks:
        ends = boris.ends_at_stops(starts, series, labels, marks)
    else:
        ends, last_rows = _ends_at_next(starts, series)
        if columns.ticks:
            ends = _one_step_each(starts, ends)
        else:
            notes.warn(
                "no ends",
                "it has no end column, so a label covers its own burst. In a continuous recording it lasts "
                "until the next, and the last is unused.",
            )
            diary.open_ended = True
            diary.lasts = [
                LabelledSpan(series[i], float(starts[i]), float(starts[i]) + MAX_BURST_S, labels[i])
                for i in last_rows
                if labels[i]
            ]
    labelled = np.array(labels) != "" if not columns.ticks else np.ones(len(starts), bool)
    why = "skipped, as its start or end is missing or unreadable, or it ends before it starts"
    notes.count_bad(batch.lines, labelled & ~(ends >= starts), lambda _: why)
    lasting = labelled & (ends > starts)  # a point event lasts no time
    for column in columns.ticks:
        rows = np.flatnonzero(lasting & (table.numbers(batch, column, notes) > 0)).tolist()
        diary.spans += _merged(
            [LabelledSpan(series[i], starts[i], ends[i], table.names[column]) for i in rows]
        )
    if not columns.ticks:
        rows = np.flatnonzero(lasting).tolist()
        diary.spans = [LabelledSpan(series[i], float(starts[i]), float(ends[i]), labels[i]) for i in rows]
    return diary


def joined_diaries(diaries: list[Diary], notes: Notes) -> Diary:
    """With one spelling for each label."""
    if len({each.clock for each in diaries}) > 1:
        raise InputError(f"{notes.name}: the tables do not all tell the time alike. Give all or none dates.")
    spellings = Spellings(notes)
    spellings.learn(Counter(span.label for each in diaries for span in (*each.spans, *each.lasts)))

    def respelled(spans: list[LabelledSpan]) -> list[LabelledSpan]:
        labels = spellings.unify(np.array([span.label for span in spans], object))
        return [
            s if s.label == label else replace(s, label=label) for s, label in zip(spans, labels, strict=True)
        ]

    return Diary(
        respelled([span for each in diaries for span in each.spans]),
        diaries[0].clock,
        {name: own for each in diaries for name, own in each.observations.items()},
        respelled([span for each in diaries for span in each.lasts]),
        open_ended=any(each.open_ended for each in diaries),
        names_zone=all(each.names_zone for each in diaries),
    )


def _labels(
    table: Table, batch: Batch, columns: Headings, series: list[Subject], options: ReadOptions
) -> list[str]:
    labels = words_in(batch, columns.label)
    if columns.tier is None:
        return labels
    tiers = [own.tier for own in series]
    if options.label and table.find(options.label) is None and not options.label.isdecimal():
        wanted = label_key(options.label)
        if wanted not in map(label_key, tiers):
            raise InputError(
                f"{table.name} has no tier {options.label!r}, only {listed(sorted(set(tiers)))}."
            )
        return [label if label_key(tier) == wanted else "" for label, tier in zip(labels, tiers, strict=True)]
    # Some make a tier for each behaviour, and write nothing in its annotations.
    return labels if any(labels) else tiers


def _merged(spans: list[LabelledSpan]) -> list[LabelledSpan]:
    """Rows that follow on, as one bout."""
    bouts: list[LabelledSpan] = []
    for span in spans:
        if bouts and (bouts[-1].series, bouts[-1].end) == (span.series, span.start):
            span = replace(span, start=bouts.pop().start)
        bouts.append(span)
    return bouts


def _one_step_each(starts: Floats, ends: Floats) -> Floats:
    """A row of ticks stands for the table's usual step, and never for a gap."""
    lengths = ends - starts
    step = float(np.median(lengths[lengths > 0])) if np.any(lengths > 0) else 1.0
    return np.where((lengths > 0) & (lengths < 1.5 * step), ends, starts + step)


def _plans(table: Table, columns: Headings) -> tuple[Table, list[TimePlan]]:
    """For the start and any end, with the table rewritten to suit them."""
    timed = {"start": columns.start} | ({} if columns.end is None else {"end": columns.end})

    def flag(unit: str) -> str:
        entries = ",".join(f"{role}={_reference(table, i)}[{unit}]" for role, i in timed.items())
        return f"--columns '{entries}'"

    plans = []
    for column in timed.values():
        name, cells = table.names[column], table.cells(column) or [""]
        unit = (columns.units.get(column) or split_unit(name)[1]).casefold()
        if re.fullmatch(r"m+(?:in)?:s+(?:ec)?(?:\.\w+)?", unit):
            table, unit = habits.minutes_as_clock(table, column), ""
        elif (fps := re.fullmatch(r"([1-9]\d*(?:\.\d+)?) ?fps", unit)) is not None:
            table, unit = habits.frames_as_seconds(table, column, float(fps[1])), "s"
        elif {"frame", "frames"} & set(words(name)) and not seconds_in(unit):
            raise InputError(
                f"{table.name}: {table.title(column)} counts frames. Give the video's rate, as in "
                f"{flag('25fps')}."
            )
        plan = _plan(table, column, unit)
        if plan and not (plan.dated or unit) and habits.holds_day_fractions(table, column):
            table = habits.day_fractions_as_clock(table, column)
            plan = _plan(table, column, "")
        if plan is None:
            short = f" Or pass {flag('mm:ss')}, or the same with hh:mm." * (cells[0].count(":") == 1)
            raise InputError(
                f"{table.name}: {table.title(column)} holds times such as {shown(cells[0])}, which could "
                "mean several things. Write dates and times, hh:mm:ss, or seconds from the recording's "
                f"start.{short}"
            )
        plans.append(plan)
    dates = {plan.date[0] for plan in plans if len(plan.date) == 1}
    return habits.filled_down(table, dates) if dates else table, plans


def _reference(table: Table, column: int) -> str:
    """For --columns."""
    return table.names[column] if re.fullmatch(r"[^\W\d][\w .]*", table.names[column]) else str(column + 1)


def _plan(table: Table, column: int, unit: str) -> TimePlan | None:
    if table.kinds[column] is Kind.DATE:
        return TimePlan(text=column)
    plan = plan_for(table, column, fast=False, unit="days" if holds_day_numbers(table, column) else unit)
    if plan is None or plan.dated:
        return plan
    # Without a date, 12:30 may be hours and minutes or minutes and seconds.
    is_short = any(re.fullmatch(r"\d+:\d+", cell) for cell in table.cells(column))
    if (is_short and not re.fullmatch("h+:m+", unit)) or (plan.numbers and unit and not seconds_in(unit)):
        return None
    return plan


def _read_times(
    table: Table, batch: Batch, plans: list[TimePlan], options: ReadOptions, from_video: bool
) -> tuple[list[Floats], TimeScale]:
    if plans[0].dated and not plans[-1].dated and plans[-1].text is not None:
        plans = [plans[0], replace(plans[-1], date=(plans[0].columns[0],), dated=True)]
    if plans[0].dated != plans[-1].dated:
        raise InputError(f"{table.name}: only one of start and end has dates. Write both in the same way.")
    readers = [TimeReader(table, plan, options) for plan in plans]
    if plans[0].dated:
        order = options.date_order or settle_order(table.name, [_in_turn([r.parts(batch) for r in readers])])
        times = [TimeReader(table, plan, options, order).read(batch)[0] for plan in plans]
        if len(plans) == 2 and plans[1].date and plans[1].date[0] in plans[0].columns:
            # A night has one date, that of its evening.
            next_day = TimeReader(table, plans[1], options, order).read(batch, later_s=DAY_S)[0]
            times[1] = np.where(times[1] < times[0], next_day, times[1])
        return times, TimeScale.DATED
    times = [
        reader.read(batch)[0] if plan.text is None else reader.parts(batch).clock
        for plan, reader in zip(plans, readers, strict=True)
    ]
    # A video's counter begins in its first hour.
    is_elapsed = from_video or plans[0].text is None or times[0][np.argmax(np.isfinite(times[0]))] < 3600
    if not is_elapsed and (
        np.any(times[-1] < times[0] - DAY_S / 4) or np.any(np.diff(times[0]) < -DAY_S / 2)
    ):
        raise InputError(f"{table.name} has times of day that run past midnight. Add a date column.")
    return times, TimeScale.ELAPSED if is_elapsed else TimeScale.TIME_OF_DAY


def _in_turn(columns: list[Parts]) -> Parts:
    """Each row's start and then its end, so that a night shows which day follows which."""
    first, last = columns[0], columns[-1]
    return Parts(
        first.dates + last.dates,
        np.column_stack([first.date_index, last.date_index + len(first.dates)]).ravel(),
        np.column_stack([first.clock, last.clock]).ravel(),
        np.column_stack([first.offset, last.offset]).ravel(),
    )


def _series(batch: Batch, columns: Headings, video: str) -> list[Subject]:
    """A blank subject is the one above it, as people fill in sheets."""
    series, above = [], ("",)
    cells = [words_in(batch, column) for column in columns.subjects] or [words_in(batch, None)]
    names = zip(*cells, strict=True)
    others = zip(words_in(batch, columns.observation), words_in(batch, columns.tier), strict=True)
    for own, (observation, tier) in zip(names, others, strict=True):
        above = tuple(filter(None, own)) or (above if columns.tier is None else ("",))
        subject = "" if above[0].casefold() == boris.NOBODY else above[0]
        series.append(Subject(subject, observation or video, above[1:], tier))
    return series


def _durations(table: Table, batch: Batch, column: int, notes: Notes) -> Floats:
    if table.kinds[column] is Kind.CLOCK and all(cell.count(":") == 2 for cell in table.cells(column)):
        return split_stamps(batch.columns[column]).clock
    unit = split_unit(table.names[column])[1]
    if unit_s := seconds_in(unit or "s"):
        if not unit:
            notes.warn("duration", "its durations were read as seconds. If not, name it 'duration (min)'.")
        return table.numbers(batch, column, notes) * unit_s
    raise InputError(f"{table.name}: the unit of {table.title(column)} is unknown. Use s, min or h.")


def _ends_at_next(times: Floats, series: list[Subject]) -> tuple[Floats, list[int]]:
    """With the last row of each series, which lasts no time."""
    ends, rows = times.copy(), defaultdict(list)
    for row in np.argsort(times, kind="stable")[: np.isfinite(times).sum()].tolist():
        rows[series[row]].append(row)
    for own in rows.values():
        for row, following in pairwise(own):
            ends[row] = times[following]
    return ends, [own[-1] for own in rows.values()]
