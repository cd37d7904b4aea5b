"""A tag's ethogram, time budgets, bouts, dives and periods over a range, in bounded memory."""

import datetime
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.budgets.bouts import Bouts, concatenate, find_bouts
from rtclassify.budgets.periods import Budget, period_edges, time_budget
from rtclassify.clocktime import DAY_S
from rtclassify.station.records import Period
from rtclassify.station.storage.history import History, StoredDecisions
from rtclassify.station.storage.schema import ModelInfo
from rtclassify.station.storage.stored_bouts import StoredBouts
from rtclassify.station.storage.stored_shares import stored_shares
from rtclassify.station.web.shapes import Shape

ETHOGRAM_CELLS = 360
LATEST_BOUTS = 100
LATEST_DIVES = 500
LATEST_PERIODS = 100


@dataclass(frozen=True)
class Question:
    tag: str
    model: ModelInfo
    dated: bool
    start: float
    end: float
    open_ended: bool
    """The range stops at the last final decision, so that the undecided lag is not called unobserved."""
    zone: datetime.tzinfo


def answer(history: History, question: Question, rest: Callable[[], None]) -> Shape:
    """`rest` is called between pieces of work."""
    tag, step_s, end = question.tag, question.model.step_s, question.end
    start, finest_s = start_and_resolution(history, question)
    cells = min(math.ceil((end - start) / finest_s), ETHOGRAM_CELLS)
    grids = [
        np.array([start, end]),
        period_edges(start, end, DAY_S, question.zone if question.dated else datetime.UTC),
        cell_edges(start, end, finest_s * math.ceil((end - start) / cells / finest_s)),
    ]

    def parts() -> Iterator[StoredDecisions]:
        for part in history.decisions(tag, start - step_s, end):
            rest()
            if part.dated == question.dated:
                yield part

    latest_periods: deque[Period] = deque(maxlen=LATEST_PERIODS)

    def summarised() -> Iterator[Period]:
        for period in history.periods(tag, start, end) if question.dated else ():
            latest_periods.append(period)
            yield period

    stream = StoredBouts(parts(), question.model.states)
    latest = find_bouts(np.empty(0), np.empty(0, np.int64), step_s)
    sums = [time_budget(latest, len(stream.states), edges) for edges in grids]
    for bouts in stream:
        count = len(stream.states)
        sums = [time_budget(bouts, count, budget.edges).plus(budget) for budget in sums]
        latest = concatenate([latest, bouts]).take(slice(-LATEST_BOUTS, None))
    for shares in stored_shares(history, summarised(), stream.states):
        rest()
        sums = [shares.budget(len(stream.states), budget.edges).plus(budget) for budget in sums]
    known_until = max([start, *latest.end.tolist(), *(period.end for period in latest_periods)])
    if question.open_ended and known_until > start:
        sums = [budget.until(known_until) for budget in sums]
    whole, days, ethogram = sums
    dives = deque(history.dives(tag, start, end), maxlen=LATEST_DIVES) if question.model.coarse_states else ()
    return {
        "tag": tag,
        "dated": question.dated,
        "states": stream.states,
        "total": periods(whole)[0],
        "days": periods(days),
        "ethogram": {"edges": ethogram.edges.tolist(), "seconds": ethogram.seconds.round(3).tolist()},
        "bouts": bout_shapes(latest, stream.states),
        "dives": list(reversed(dives)),
        "periods": list(reversed(latest_periods)),
    }


def start_and_resolution(history: History, question: Question) -> tuple[float, float]:
    """No earlier than the tag's first result. If it has only periods, cells are whole ones of those."""
    tag, start, end = question.tag, question.start, question.end
    decided = next(history.decisions(tag, end=end), None)
    first = next(history.periods(tag, end=end), None) if question.dated else None
    firsts = [*([float(decided.rows["time"][0])] if decided else []), *([first.start] if first else [])]
    start = max(start, min(firsts, default=start))
    if decided or first is None:
        return start, question.model.step_s
    period = next(history.periods(tag, start, end), first)
    length_s = period.end - period.start
    return period.start + math.floor((start - period.start) / length_s + 1e-6) * length_s, length_s


def cell_edges(start: float, end: float, cell_s: float) -> Floats:
    return np.append(np.arange(start, max(end - cell_s / 1000, start + 1e-6), cell_s), end)


def periods(budget: Budget) -> list[Shape]:
    columns = {
        "start": budget.edges[:-1],
        "end": budget.edges[1:],
        "unobserved_s": budget.unobserved_s,
        "seconds": budget.seconds.round(3),
        "bouts": budget.bouts,
        "longest_bout_s": budget.longest_s.round(3),
        "mean_odba": budget.mean_odba.round(6),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def bout_shapes(bouts: Bouts, states: list[str]) -> list[Shape]:
    """Newest first."""
    columns = (bouts.start, bouts.end, bouts.state, bouts.mean_odba.round(6))
    return [
        {"start": start, "end": end, "state": states[state], "odba": odba}
        for start, end, state, odba in zip(*(column.tolist()[::-1] for column in columns), strict=True)
    ]
