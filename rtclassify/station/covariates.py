"""Station-wide covariates, such as wind or tide: from messages, and from a file that may grow."""

import logging
from collections import deque
from pathlib import Path

from rtclassify.blocks import CovariateReading
from rtclassify.covariates import CovariateSeries
from rtclassify.errors import InputError

logger = logging.getLogger(__name__)

MAX_READINGS = 20_000  # of each covariate: more than two years of hourly values

Readings = dict[str, list[tuple[float, float | str]]]


class SharedCovariates:
    """The series that classifiers read, and a copy of their readings for the head of each journal segment."""

    def __init__(self) -> None:
        self._series: dict[str, CovariateSeries] = {}
        self._readings: dict[str, deque[tuple[float, float | str]]] = {}

    def series(self, name: str) -> CovariateSeries:
        if name not in self._series:
            self._series[name], self._readings[name] = (
                CovariateSeries(capacity=2 * MAX_READINGS),
                deque(maxlen=MAX_READINGS),
            )
        return self._series[name]

    def add(self, name: str, t: float, value: float | str) -> None:
        self.series(name).add(t, value)
        self._readings[name].append((t, value))

    def readings(self) -> Readings:
        return {name: list(readings) for name, readings in self._readings.items()}

    def unknown(self, readings: list[CovariateReading]) -> list[CovariateReading]:
        known = {(name, t): value for name, held in self._readings.items() for t, value in held}
        return [reading for reading in readings if known.get((reading.name, reading.t)) != reading.value]


def read_covariate_file(path: Path, names: set[str]) -> list[CovariateReading]:
    from rtclassify.recordings.covariate_tables import read_covariate_table
    from rtclassify.recordings.options import ReadOptions

    table, readings = read_covariate_table(path, ReadOptions()), []
    for name in sorted(names):
        own = [reading for reading in table if reading.name == name]
        if len(own) > MAX_READINGS:
            logger.warning("%s: only the last %d values of %r are used.", path, MAX_READINGS, name)
        readings += own[-MAX_READINGS:]
    if table and not readings:
        wanted = ", ".join(sorted(names)) or "they use none"
        raise InputError(f"{path} has no column named after a covariate of the models ({wanted}).")
    return readings
