"""Turns recordings into tables that hold them all. A file that fails part way leaves no rows behind."""

import logging
import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtclassify.batch.workers import Workers
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.output import Column, TableWriter, open_table_writer

log = logging.getLogger(__name__)

Columns = Mapping[str, Column]
Tabulate = Callable[[Recording], Iterator[Sequence[Columns]]]
"""Gives rows for each of the outputs, a piece at a time. The first output has a `time`."""


@contextmanager
def table_writers(outputs: Sequence[str | Path], inputs: Sequence[str | Path]) -> Iterator[list[TableWriter]]:
    with ExitStack() as stack:
        yield [stack.enter_context(open_table_writer(output, inputs)) for output in outputs]


def write_pieces(pieces: Iterator[Sequence[Columns]], writers: Sequence[TableWriter]) -> int:
    """Returns the number of rows in the first table."""
    rows = 0
    for piece in pieces:
        rows += len(piece[0]["time"])
        for writer, columns in zip(writers, piece, strict=True):
            writer.write(columns)
    return rows


def is_dates(column: Column) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind == "M"


class WaitingRows(NamedTuple):
    """One recording's rows, waiting on disk for their turn."""

    recording: str
    path: Path
    dated: frozenset[bool]
    spans: dict[str, tuple[float, float]]
    """Each tag's first and last time."""

    def pieces(self, as_seconds: bool) -> Iterator[Sequence[Columns]]:
        with self.path.open("rb") as file:
            while file.peek(1):
                piece = pickle.load(file)
                yield list(map(in_seconds, piece)) if as_seconds else piece
        self.path.unlink()


def in_seconds(columns: Columns) -> Columns:
    return {
        name: np.asarray(column).view(np.int64) / 1e6 if is_dates(column) else column
        for name, column in columns.items()
    }


@dataclass(frozen=True)
class Spooler:
    tabulate: Tabulate
    folder: Path
    """Private to this run, which is what makes its pickles safe to load."""

    def __call__(self, recording: Recording) -> WaitingRows:
        dated = set()
        spans: dict[str, tuple[float, float]] = {}
        with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as file:
            for piece in self.tabulate(recording):
                dated.add(is_dates(piece[0]["time"]))
                tag, times = piece[0]["tag"], np.asarray(in_seconds(piece[0])["time"])
                if isinstance(tag, str) and len(times):
                    first, last = spans.get(tag, (np.inf, -np.inf))
                    spans[tag] = min(first, float(times.min())), max(last, float(times.max()))
                pickle.dump(piece, file)
        return WaitingRows(recording.name, Path(file.name), frozenset(dated), spans)


def write_tables(
    tabulate: Tabulate,
    recordings: Sequence[Recording],
    outputs: Sequence[str],
    inputs: Sequence[str | Path],
    workers: Workers,
    *,
    one_kind_of_time: bool,
) -> int:
    """Returns the number of rows. A Parquet file always has one kind of time."""
    with table_writers(outputs, inputs) as writers:
        if len(recordings) == 1:
            return write_pieces(tabulate(recordings[0]), writers)
        first = Path(outputs[0])
        # Beside the output, where there is room for it and a cluster's workers can reach.
        beside = (
            None if outputs[0] == "-" or (first.exists() and not first.is_file()) else first.resolve().parent
        )
        with tempfile.TemporaryDirectory(
            prefix=".rtclassify-", dir=beside, ignore_cleanup_errors=True
        ) as folder:
            spools = workers.each_file(Spooler(tabulate, Path(folder)), recordings, "Working")
            as_seconds = one_kind_of_time or any(name.lower().endswith(".parquet") for name in outputs)
            warn_if_overlapping(spools)
            mixed = warn_if_mixed(spools, as_seconds)
            return sum(write_pieces(spool.pieces(mixed and as_seconds), writers) for spool in spools)


def warn_if_overlapping(spools: Sequence[WaitingRows]) -> None:
    spans = sorted((tag, *span, spool.recording) for spool in spools for tag, span in spool.spans.items())
    for (tag, _, last, one), (next_tag, first, _, other) in pairwise(spans):
        if tag == next_tag and first <= last:
            log.warning(
                "%s and %s are both of %r and overlap in time, so the table has several rows for one moment, "
                "which `budget` refuses. Check their dates, or give -o FOLDER/ for a table for each file.",
                one,
                other,
                tag,
            )
            return


def warn_if_mixed(spools: Sequence[WaitingRows], as_seconds: bool) -> bool:
    examples = {dated: spool.recording for spool in reversed(spools) for dated in spool.dated}
    if len(examples) == 2:
        log.warning(
            "%s has dates and %s has none, so %s. For a table for each file, give -o FOLDER/.",
            examples[True],
            examples[False],
            "all times are written as seconds, from 1970 where there were dates"
            if as_seconds
            else "the time column holds both dates and seconds",
        )
    return len(examples) == 2
