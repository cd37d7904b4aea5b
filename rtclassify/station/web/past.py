"""A tag's ethogram, time budgets, bouts and dives over a range, from the store, in bounded memory."""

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
from rtclassify.station.storage.history import History, StoredDecisions
from rtclassify.station.storage.schema import ModelInfo
from rtclassify.station.storage.stored_bouts import StoredBouts
from rtclassify.station.web.shapes import Shape

ETHOGRAM_CELLS = 360
LATEST_BOUTS = 100
LATEST_DIVES = 500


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
    first = next(history.decisions(tag, end=end), None)
    start = question.start if first is None else max(question.start, float(first.rows["time"][0]))
    cells = min(math.ceil((end - start) / step_s), ETHOGRAM_CELLS)
    grids = [
        np.array([start, end]),
        period_edges(start, end, DAY_S, question.zone if question.dated else datetime.UTC),
        cell_edges(start, end, step_s * math.ceil((end - start) / cells / step_s)),
    ]

    def parts() -> Iterator[StoredDecisions]:
        for part in history.decisions(tag, start - step_s, end):
            rest()
            if part.dated == question.dated:
                yield part

    stream = StoredBouts(parts(), question.model.states)
    latest = find_bouts(np.empty(0), np.empty(0, np.int64), step_s)
    sums = [time_budget(latest, len(stream.states), edges) for edges in grids]
    for bouts in stream:
        count = len(stream.states)
        sums = [time_budget(bouts, count, budget.edges).plus(budget) for budget in sums]
        latest = concatenate([latest, bouts]).take(slice(-LATEST_BOUTS, None))
    if question.open_ended and len(latest.end) and latest.end[-1] > start:
        sums = [budget.until(float(latest.end.max())) for budget in sums]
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
    }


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
