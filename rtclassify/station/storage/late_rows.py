"""Putting backfilled decisions and bouts back among the live ones, as they are read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtclassify.budgets.bouts import adjoins
from rtclassify.station.records import Bout
from rtclassify.station.storage.schema import ModelInfo


@dataclass(frozen=True)
class StoredDecisions:
    """Consecutive decisions about one tag by one model. There may be gaps between them."""

    tag: str
    model: ModelInfo
    dated: bool
    clock_set: bool
    """False if the times came from a computer whose clock had not been set."""
    rows: NDArray[np.void]
    """With the fields time, state, coarse_state (-1 for none), odba and probs."""
    backfilled: bool = False


def unbroken(rows: NDArray[np.void], step_s: float) -> list[NDArray[np.void]]:
    """Cuts backfilled rows wherever others could belong between them."""
    return np.split(rows, np.flatnonzero(~adjoins(np.diff(rows["time"]), step_s, False)) + 1)


def interleave(live: Iterable[StoredDecisions], late: Iterator[StoredDecisions]) -> Iterator[StoredDecisions]:
    """Both are by time, and each late part is unbroken."""
    waiting = next(late, None)
    for part in live:
        while waiting is not None and len(part.rows) and waiting.rows["time"][0] < part.rows["time"][-1]:
            cut = int(np.argmax(part.rows["time"] > waiting.rows["time"][0]))
            if cut:
                yield replace(part, rows=part.rows[:cut])
            yield waiting
            part, waiting = replace(part, rows=part.rows[cut:]), next(late, None)
        yield part
    if waiting is not None:
        yield waiting
        yield from late


def mended(bouts: Iterable[Bout], models: dict[str, ModelInfo]) -> Iterator[Bout]:
    """Joins the bouts of one tag that only the edge of a backfill had parted."""
    held, held_ends_late = None, False
    for bout in bouts:
        if held is not None and (held_ends_late or bout.backfilled) and _continues(held, bout, models):
            held = _joined(held, bout)
        else:
            if held is not None:
                yield held
            held = bout
        held_ends_late = bout.backfilled
    if held is not None:
        yield held


def _continues(before: Bout, after: Bout, models: dict[str, ModelInfo]) -> bool:
    step_s = models[after.model].step_s
    alike = (before.state, before.model, before.dated) == (after.state, after.model, after.dated)
    return alike and bool(adjoins(after.start - before.end + step_s, step_s, False))


def _joined(before: Bout, after: Bout) -> Bout:
    share = (after.end - after.start) / (after.end - after.start + before.end - before.start)
    odba = before.odba if after.odba is None else after.odba
    if before.odba is not None and after.odba is not None:
        odba = before.odba + share * (after.odba - before.odba)
    probability = before.probability + share * (after.probability - before.probability)
    return msgspec.structs.replace(before, end=after.end, probability=probability, odba=odba, backfilled=True)
