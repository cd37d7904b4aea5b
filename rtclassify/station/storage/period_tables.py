"""The periods that tags have summarised, and the slots of their ethograms, as tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.recordings.tables.output import Column, TableWriter, format_times
from rtclassify.station.records import Period
from rtclassify.station.storage.period_rows import in_batches


def write_periods(writer: TableWriter, periods: Iterable[Period], states: list[str]) -> int:
    """There is a share column for every state of every model; those of other models stay empty."""

    def write(batch: list[Period]) -> int:
        def column(field: str, kind: type = np.float64) -> NDArray[Any]:
            return np.array([getattr(each, field) for each in batch], dtype=kind)

        def shares(state: str) -> Column:
            return np.array(
                [each.shares.get(state) if each.observed else None for each in batch], float
            ).round(6)

        writer.write(
            {
                "tag": column("tag", object),
                "start": format_times(column("start"), True),
                "end": format_times(column("end"), True),
                "observed": np.round(column("observed"), 6),
                **{f"share_{state}": shares(state) for state in states},
                "mean_odba": np.round(column("odba"), 6),
                "last_state": column("last_state", object),
                **{field: column(field) for field in ("battery", "rssi", "snr")},
                **{field: column(field, object) for field in ("device", "model")},
                **{field: column(field, np.int64) for field in ("clock_set", "backfilled")},
            }
        )
        return len(batch)

    return sum(map(write, in_batches(periods))) or write([])


def write_slots(writer: TableWriter, periods: Iterable[Period]) -> int:
    """A slot with no decision has no row."""

    def write(batch: list[Period]) -> int:
        rows = [
            (each.tag, edges[slot], edges[slot + 1], state, each.model)
            for each in batch
            for edges in [np.linspace(each.start, each.end, len(each.ethogram) + 1).round(3)]
            for slot, state in enumerate(each.ethogram)
            if state is not None
        ]
        tag, start, end, state, model = np.array(rows, dtype=object).reshape(-1, 5).T
        times = {"start": format_times(start, True), "end": format_times(end, True)}
        writer.write({"tag": tag, **times, "commonest_state": state, "model": model})
        return len(rows)

    return sum(map(write, in_batches(periods))) or write([])
