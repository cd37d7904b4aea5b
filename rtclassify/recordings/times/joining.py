"""The numbered parts of a deployment, as one stream of blocks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from rtclassify.recordings.notes import Notes
from rtclassify.recordings.times.series import FileBlock, pause_s

SAME_RATE = 0.01  # each part's rate is measured anew


@dataclass
class _Tail:
    """Where a tag's stream has got to."""

    origin: float
    rate: float | None
    dated: bool
    time: float | None = None
    series: int = 0


def joined(parts: Iterable[Iterable[FileBlock]], notes: Notes) -> Iterator[FileBlock]:
    tails: dict[str, _Tail] = {}
    for part in parts:
        seams: dict[str, tuple[float, int]] = {}
        for block in part:
            tail = tails.setdefault(block.tag, _Tail(block.origin, block.rate, block.dated))
            if block.tag not in seams:
                seams[block.tag] = _seam(tail, block, notes)
            later_s, first_series = seams[block.tag]
            moved = replace(block, origin=tail.origin, series=first_series + block.series)
            if later_s:
                moved.t = None if block.t is None else block.t + later_s
                moved.times = None if block.times is None else block.times + later_s
            times = moved.row_times()
            if block.rate and tail.rate and 0 < abs(block.rate / tail.rate - 1) < SAME_RATE:
                moved.rate, moved.times = tail.rate, times
            tail.time, tail.series = None if times is None else float(times[-1]), moved.series
            yield moved


def _seam(tail: _Tail, first: FileBlock, notes: Notes) -> tuple[float, int]:
    """What to add to a part's times, and to the numbers of its series."""
    times = first.row_times()
    if tail.time is None or times is None:
        return 0.0, tail.series
    if first.dated != tail.dated:
        return 0.0, tail.series + 1
    if not first.dated and first.rate and times[0] <= tail.origin:
        notes.warn("parts", "its parts have no dates and each counts afresh, so they were put end to end.")
        return tail.time + 1 / first.rate - float(times[0]), tail.series
    return 0.0, tail.series + int(times[0] < tail.time - pause_s(first.rate))
