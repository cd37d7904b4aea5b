"""Decisions and periods in the columns that Movebank imports."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.recordings.tables.output import Column, TableWriter, format_times
from rtclassify.station.records import Period
from rtclassify.station.storage.history import History
from rtclassify.station.storage.period_rows import in_batches

logger = logging.getLogger(__name__)


def write_movebank(
    writer: TableWriter, history: History, tags: Iterable[str], start: float, end: float
) -> int:
    count = 0
    for tag in tags:
        undated = 0
        for part in history.decisions(tag, start, end):
            if part.dated:
                states = np.array(part.model.states, dtype=object)[part.rows["state"]]
                writer.write(columns_of(tag, tag, part.rows["time"], states))
            count, undated = count + part.dated * len(part.rows), undated + (not part.dated) * len(part.rows)
        if undated:
            logger.warning("Left out %d decisions of %r: their times have no dates.", undated, tag)
        for batch in in_batches(each for each in history.periods_from(tag, start, end) if each.observed):
            devices = np.array([each.device or tag for each in batch], dtype=object)
            texts = np.array([described(each) for each in batch], dtype=object)
            writer.write(columns_of(devices, tag, np.array([each.start for each in batch]), texts))
            count += len(batch)
    if not count:
        writer.write(columns_of("", "", np.empty(0), np.empty(0, object)))
    return count


def columns_of(device: Column, animal: str, time: NDArray[Any], behaviour: Column) -> dict[str, Column]:
    stamps = np.datetime_as_string(format_times(time, True), unit="ms").tolist()
    return {
        "tag-local-identifier": device,
        "individual-local-identifier": animal,
        "timestamp": np.array([stamp.replace("T", " ") for stamp in stamps], dtype=object),
        "behavioural-classification": behaviour,
    }


def described(period: Period) -> str:
    """In words that no one could take for the state at one moment."""
    largest_first = sorted(period.shares.items(), key=lambda item: -item[1])
    shares = " + ".join(f"{state} {share:.1%}" for state, share in largest_first if share)
    length_s = period.end - period.start
    return f"{shares} of {period.observed * length_s:.0f} s observed in {length_s:.0f} s"
