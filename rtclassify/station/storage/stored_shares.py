"""A tag's stored periods as a stream of shares, for time budgets over any range in bounded memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from rtclassify.budgets.bouts import concatenate
from rtclassify.budgets.shares import Shares
from rtclassify.station.records import Period
from rtclassify.station.storage.history import History
from rtclassify.station.storage.period_rows import in_batches
from rtclassify.station.storage.stored_bouts import StoredBouts


def stored_shares(history: History, periods: Iterable[Period], states: list[str]) -> Iterator[Shares]:
    """Adds to `states` as further models are met. Time that also has decisions is left to those."""
    for batch in in_batches(periods):
        start, end, observed = np.array([(each.start, each.end, each.observed) for each in batch]).T
        decided = history.decisions(batch[0].tag, start.min(), end.max())
        stream = StoredBouts((part for part in decided if part.dated), states)
        bouts = list(stream)
        states[:] = dict.fromkeys([*stream.states, *(state for each in batch for state in each.shares)])
        told = np.array([[each.shares.get(state, 0.0) for state in states] for each in batch])
        shares = Shares(start, end, told * (observed * (end - start))[:, None])
        yield shares.beyond(concatenate(bouts), len(states)) if bouts else shares
