"""A tag's stored decisions as a stream of bouts, for time budgets over any range in bounded memory."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from rtclassify.budgets.bouts import Bouts, find_bouts, surface_among, whole_bouts
from rtclassify.station.storage.history import StoredDecisions

BATCH_ROWS = 10_000


class StoredBouts:
    """Iterate once. States of the same name in successive models are one state."""

    def __init__(self, parts: Iterable[StoredDecisions], states: Iterable[str] = ()) -> None:
        self._parts = parts
        self.states = list(states)
        """What the bouts' states index. It grows as further models are met."""

    def __iter__(self) -> Iterator[Bouts]:
        return whole_bouts(self._batches())

    def _batches(self) -> Iterator[tuple[Bouts, float, int]]:
        for model, parts in itertools.groupby(self._parts, key=lambda part: part.model):
            self.states += [state for state in model.states if state not in self.states]
            index = np.array([self.states.index(state) for state in model.states])
            surface = surface_among(self.states, bool(model.coarse_states))
            for batch in batched(part.rows for part in parts):
                time, state, odba = (
                    np.concatenate([rows[name] for rows in batch]) for name in ("time", "state", "odba")
                )
                yield find_bouts(time, index[state], model.step_s, odba, surface), model.step_s, surface


def batched(chunks: Iterable[NDArray[np.void]]) -> Iterator[list[NDArray[np.void]]]:
    """Gathers small chunks, for speed, and cuts large ones, for memory."""
    batch: list[NDArray[np.void]] = []
    count = 0
    for rows in chunks:
        for first in range(0, len(rows), BATCH_ROWS):
            batch.append(rows[first : first + BATCH_ROWS])
            count += len(batch[-1])
            if count >= BATCH_ROWS:
                yield batch
                batch, count = [], 0
    if batch:
        yield batch
