"""Local times to UTC, across changes of the clocks."""

import datetime
import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.clocktime import DAY_S, find_zone
from rtclassify.recordings.notes import Notes

QUARTER_S = 900  # clocks change on a quarter of an hour
_EPOCH = datetime.datetime(1970, 1, 1)


def local_midnight(utc: float, zone: str | None) -> float:
    """The start of that moment's day, on the local clock."""
    return float(LocalClock(zone).to_local(np.array([utc]))[0] // DAY_S * DAY_S)


def chosen_zone(stated: str | None, given: str | None, notes: Notes) -> str | None:
    """Of a file whose header may state one. Loggers are often left on another zone, so the user's wins."""
    if stated and given and find_zone(stated) != find_zone(given):
        notes.warn(
            "zone",
            f"its header gives the time zone {stated}, but --timezone {given} is used. To trust the header, "
            "leave that out.",
        )
    return given or stated


class LocalClock:
    """Converts a file's stamps in order. In autumn's repeated hour, a step back starts the later one."""

    def __init__(self, zone: str | None) -> None:
        self._zone = find_zone(zone) if zone else None
        self._last = math.nan
        self._repeating = False

    def to_utc(self, local: Floats) -> Floats:
        known = np.isfinite(local)
        if self._zone is None or not known.any():
            return local
        times = local[known]
        quarters, index = np.unique(times // QUARTER_S, return_inverse=True)
        earlier, later = (np.array([self._offset(q, fold) for q in quarters])[index] for fold in (0, 1))
        twice = earlier > later
        rows = np.arange(1, len(times) + 1)
        stepped_back = twice & (np.diff(times, prepend=self._last) < -60)
        last_step = np.maximum.accumulate(np.where(stepped_back, rows, 0.5 * self._repeating))
        repeating = last_step > np.maximum.accumulate(np.where(twice, 0, rows))
        self._last, self._repeating = times[-1], bool(repeating[-1])
        utc = local.copy()
        utc[known] -= np.where(repeating, later, earlier)
        return utc

    def to_local(self, utc: Floats) -> Floats:
        if self._zone is None:
            return utc
        quarters, index = np.unique(utc // QUARTER_S, return_inverse=True)
        moments = (
            _EPOCH.replace(tzinfo=datetime.UTC) + datetime.timedelta(seconds=q * QUARTER_S) for q in quarters
        )
        offsets = [moment.astimezone(self._zone).utcoffset() or datetime.timedelta() for moment in moments]
        seconds: Floats = np.array([offset.total_seconds() for offset in offsets])
        return utc + seconds[index]

    def _offset(self, quarter: float, fold: int) -> float:
        try:
            moment = _EPOCH + datetime.timedelta(seconds=quarter * QUARTER_S)
        except OverflowError:
            return 0.0
        offset = moment.replace(tzinfo=self._zone, fold=fold).utcoffset()
        return offset.total_seconds() if offset else 0.0
