"""A tag's stored decisions as a stream of bouts, for time budgets over any range in bounded memory."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from rtclassify.budgets import Bouts, find_bouts, whole_bouts
from rtclassify.station.storage.history import StoredDecisions

PARTS_PER_BATCH = 32


class StoredBouts:
    """Iterate once. States of the same name in successive models are one state."""

    def __init__(self, parts: Iterable[StoredDecisions], states: Iterable[str] = ()) -> None:
        self._parts = parts
        self.states = list(states)
        """What the bouts' states index. It grows as further models are met."""

    def __iter__(self) -> Iterator[Bouts]:
        return whole_bouts(self._batches())

    def _batches(self) -> Iterator[tuple[Bouts, float]]:
        for model, parts in itertools.groupby(self._parts, key=lambda part: part.model):
            self.states += [state for state in model.states if state not in self.states]
            index = np.array([self.states.index(state) for state in model.states])
            while batch := [part.rows for part in itertools.islice(parts, PARTS_PER_BATCH)]:
                time, state, odba = (
                    np.concatenate([rows[name] for rows in batch]) for name in ("time", "state", "odba")
                )
                yield find_bouts(time, index[state], model.step_s, odba), model.step_s
