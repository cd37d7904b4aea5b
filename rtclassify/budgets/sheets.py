"""Budgets as they are shown: of a tag, of an animal's tags together, or across animals."""

import datetime
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.budgets.bouts import ratio
from rtclassify.budgets.intervals import Margins
from rtclassify.budgets.periods import UNOBSERVED
from rtclassify.budgets.tables import TagBouts
from rtclassify.clocktime import DAY_S
from rtclassify.recordings.tables.output import Column, format_times
from rtclassify.systems import moment_at

ALL_ANIMALS = "(all)"


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """Arrays have an entry for each period, or are periods x states."""

    name: str
    dated: bool
    states: list[str]
    period: Ints
    """The same number in every sheet that has this day or hour."""
    start: Floats
    end: Floats
    span_s: Floats
    """Observed or not, and added up over tags."""
    seconds: Floats
    bouts: Floats
    longest_s: Floats
    odba_sum: Floats
    odba_steps: Floats
    shares: Floats
    """Of the observed time."""
    interval: tuple[Floats, Floats] | None = None
    animals: Floats | None = None
    share_sd: Floats | None = None

    @property
    def unobserved_s(self) -> Floats:
        return np.asarray((self.span_s - self.seconds.sum(axis=1)).round(3).clip(min=0.0))


def shares_of(seconds: Floats) -> Floats:
    return ratio(seconds, seconds.sum(axis=1, keepdims=True))


def period_number(time: float, period_s: int | None, zone: datetime.tzinfo) -> int:
    if period_s is None:
        return 0
    offset_s = (moment_at(time, zone).utcoffset() or datetime.timedelta()).total_seconds()
    return int((time + (offset_s if period_s == DAY_S else offset_s % period_s)) // period_s)


def sheet_of(series: TagBouts, period_s: int | None, zone: datetime.tzinfo) -> Sheet:
    budget, zone = series.budget(period_s, zone), zone if series.dated else datetime.UTC
    start, end = budget.edges[:-1], budget.edges[1:]
    return Sheet(
        name=series.tag,
        dated=series.dated,
        states=series.states,
        period=np.array([period_number(middle, period_s, zone) for middle in ((start + end) / 2).tolist()]),
        start=start,
        end=end,
        span_s=end - start,
        seconds=budget.seconds,
        bouts=budget.bouts.astype(np.float64),
        longest_s=budget.longest_s,
        odba_sum=budget.odba_sum,
        odba_steps=budget.odba_steps,
        shares=shares_of(budget.seconds),
    )


class Pile:
    """Several sheets, on the periods and states that any of them has."""

    def __init__(self, sheets: Sequence[Sheet]) -> None:
        self.sheets = sheets
        self.states = list(dict.fromkeys(name for each in sheets for name in each.states))
        self.period, self.row = np.unique(
            np.concatenate([each.period for each in sheets]), return_inverse=True
        )

    def stacked(self, values: Callable[[Sheet], Floats]) -> Floats:
        """Every sheet's periods, one after another. A state that a sheet lacks has 0."""

        def widened(sheet: Sheet) -> Floats:
            if (own := values(sheet)).ndim == 1:
                return own
            wide = np.zeros((len(own), len(self.states)))
            wide[:, [self.states.index(name) for name in sheet.states]] = own
            return wide

        return np.concatenate(list(map(widened, self.sheets)))

    def gathered(self, rows: Floats, how: np.ufunc = np.add, empty: float = 0.0) -> Floats:
        table = np.full((len(self.period), *rows.shape[1:]), empty)
        how.at(table, self.row, rows)
        return table

    def total(self, name: str) -> Sheet:
        def summed(field: str) -> Floats:
            return self.gathered(self.stacked(attrgetter(field)))

        return Sheet(
            name=name,
            dated=self.sheets[0].dated,
            states=self.states,
            period=self.period,
            start=self.gathered(self.stacked(attrgetter("start")), np.minimum, np.inf),
            end=self.gathered(self.stacked(attrgetter("end")), np.maximum, -np.inf),
            longest_s=self.gathered(self.stacked(attrgetter("longest_s")), np.maximum),
            shares=shares_of(summed("seconds")),
            span_s=summed("span_s"),
            seconds=summed("seconds"),
            bouts=summed("bouts"),
            odba_sum=summed("odba_sum"),
            odba_steps=summed("odba_steps"),
        )

    def mean(self) -> Sheet:
        """Each animal that was observed in a period counts alike.

        A model may err the same way on them all, so the interval's ends are the means of theirs.
        """
        seen = self.stacked(attrgetter("seconds")).sum(axis=1, keepdims=True) > 0
        count = self.gathered(seen.astype(np.float64))

        def averaged(rows: Floats, less: int = 0) -> Floats:
            return ratio(self.gathered(np.where(seen, rows, 0)), np.maximum(count - less, 0))

        def end_of_interval(side: int) -> Floats:
            return averaged(self.stacked(lambda each: each.interval[side] if each.interval else each.shares))

        shares = self.stacked(attrgetter("shares"))
        means = averaged(shares)
        return replace(
            self.total(ALL_ANIMALS),
            shares=means,
            interval=(end_of_interval(0), end_of_interval(1)) if self.sheets[0].interval else None,
            animals=count[:, 0],
            share_sd=np.sqrt(averaged((shares - means[self.row]) ** 2, less=1)),
        )


def piled(sheets: Iterable[Sheet], name_of: Callable[[str], str]) -> Iterator[tuple[str, Pile]]:
    """Times with dates and times without have no periods in common."""
    piles: dict[tuple[str, bool], list[Sheet]] = defaultdict(list)
    for sheet in sheets:
        piles[name_of(sheet.name), sheet.dated].append(sheet)
    return ((name, Pile(piles[name, dated])) for name, dated in sorted(piles))


@dataclass(frozen=True, kw_only=True)
class Arrangement:
    animal_of: Callable[[str], str] | None = None
    across: bool = False
    margins: Margins | None = None

    def sheets(
        self, found: Iterable[TagBouts], period_s: int | None, zone: datetime.tzinfo
    ) -> Iterator[Sheet]:
        sheets = (sheet_of(series, period_s, zone) for series in found)
        if self.animal_of or self.across:
            sheets = (pile.total(name) for name, pile in piled(sheets, self.animal_of or str))
        sheets = (self.with_interval(sheet) for sheet in sheets)
        return (pile.mean() for _, pile in piled(sheets, lambda _: ALL_ANIMALS)) if self.across else sheets

    def with_interval(self, sheet: Sheet) -> Sheet:
        if not self.margins:
            return sheet
        return replace(
            sheet, interval=self.margins.around(sheet.states, sheet.shares, sheet.seconds.sum(axis=1))
        )


def budget_columns(sheet: Sheet, with_interval: bool = False) -> dict[str, Column]:
    """A row for each period and state, and one more for the period's unobserved time."""
    periods, names = len(sheet.period), [*sheet.states, UNOBSERVED]

    def rows(values: Floats, digits: int) -> Floats:
        return np.column_stack([values, np.full(periods, np.nan)]).round(digits).ravel()

    seconds = np.column_stack([sheet.seconds, sheet.unobserved_s])
    columns: dict[str, Column] = {
        "tag": sheet.name,
        "start": format_times(sheet.start.repeat(len(names)), sheet.dated),
        "end": format_times(sheet.end.repeat(len(names)), sheet.dated),
        "state": names * periods,
        "seconds": seconds.round(3).ravel(),
        "share": (seconds / sheet.span_s[:, None]).round(6).ravel(),
        "share_of_observed": rows(sheet.shares, 6),
        "bouts": rows(sheet.bouts, 0),
        "mean_bout_s": rows(ratio(sheet.seconds, sheet.bouts), 3),
        "longest_bout_s": rows(np.where(sheet.bouts > 0, sheet.longest_s, np.nan), 3),
        "mean_odba": rows(ratio(sheet.odba_sum, sheet.odba_steps), 6),
    }
    if with_interval:
        low, high = sheet.interval or (np.full(sheet.shares.shape, np.nan),) * 2
        columns |= {"share_low": rows(low, 6), "share_high": rows(high, 6)}
    if sheet.animals is not None and sheet.share_sd is not None:
        columns |= {"animals": sheet.animals.repeat(len(names)), "share_sd": rows(sheet.share_sd, 6)}
    return columns
