"""Station-wide covariates, such as wind or tide: from messages, and from a file that may grow."""

import logging
from collections import deque
from pathlib import Path

from rtclassify.blocks import CovariateReading
from rtclassify.covariates.series import CovariateSeries, Readings
from rtclassify.recordings.options import ReadOptions

logger = logging.getLogger(__name__)

MAX_READINGS = 20_000  # of each covariate: more than two years of hourly values


class SharedCovariates:
    """The series that classifiers read, and a copy of their readings for the head of each journal segment."""

    def __init__(self) -> None:
        self._series: dict[str, CovariateSeries] = {}
        self._readings: dict[str, deque[tuple[float, float | str]]] = {}

    def series(self, name: str) -> CovariateSeries:
        if name not in self._series:
            self._series[name] = CovariateSeries(capacity=2 * MAX_READINGS)
            self._readings[name] = deque(maxlen=MAX_READINGS)
        return self._series[name]

    def add(self, name: str, t: float, value: float | str) -> None:
        self.series(name).add(t, value)
        self._readings[name].append((t, value))

    def readings(self) -> Readings:
        return {name: list(readings) for name, readings in self._readings.items()}

    def unknown(self, readings: list[CovariateReading]) -> list[CovariateReading]:
        known = {(name, t): value for name, held in self._readings.items() for t, value in held}
        return [reading for reading in readings if known.get((reading.name, reading.t)) != reading.value]


def read_covariate_file(path: Path, names: set[str], options: ReadOptions) -> list[CovariateReading]:
    from rtclassify.covariates.tables import read_covariates

    readings = []
    for name, own in read_covariates(path, sorted(names), options).items():
        if len(own) > MAX_READINGS:
            logger.warning("%s: only the last %d values of %r are used.", path, MAX_READINGS, name)
        readings += [CovariateReading(name, t, value) for t, value in own[-MAX_READINGS:]]
    return readings
