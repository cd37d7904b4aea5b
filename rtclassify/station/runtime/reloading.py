"""Reading new settings, models and covariates in the background, while the station works on."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path

from rtclassify.blocks import CovariateReading
from rtclassify.covariates.shared import read_covariate_file
from rtclassify.errors import InputError
from rtclassify.station.config import Config
from rtclassify.station.runtime.prepare import Prepared, prepare

logger = logging.getLogger(__name__)

NEED_A_RESTART = ("name", "state_dir", "zmq", "http", "mqtt", "webhook", "uplinks.http", "uplinks.mqtt")


def signature_of(path: Path) -> tuple[int, int] | None:
    try:
        return (path.stat().st_mtime_ns, path.stat().st_size)
    except OSError:
        return None


class Reloader:
    def __init__(self, load: Callable[[], Config], started_with: Config, wake: Callable[[], None]) -> None:
        self._load, self._started_with, self._wake = load, started_with, wake
        self._thread: threading.Thread | None = None
        self._signature: tuple[int, int] | None = None
        self.finished: deque[Prepared | list[CovariateReading] | str] = deque()
        """New settings, new readings, or what was wrong with either."""

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def reload(self) -> None:
        self._start(self._prepare, "The old settings stay in force.")

    def watch_covariates(self, prepared: Prepared, names: set[str]) -> None:
        path, options = prepared.config.covariates, prepared.covariate_options
        if path and not self.busy and (signature := signature_of(path)) not in (None, self._signature):
            self._signature = signature
            self._start(
                lambda: read_covariate_file(path, names, options), "The readings so far stay in force."
            )

    def _prepare(self) -> Prepared:
        prepared = prepare(self._load())
        for name in NEED_A_RESTART:
            if attrgetter(name)(prepared.config) != attrgetter(name)(self._started_with):
                logger.warning("The change to %r takes effect when the station is restarted.", name)
        return prepared

    def _start(self, job: Callable[[], Prepared | list[CovariateReading]], consequence: str) -> None:
        def run() -> None:
            try:
                self.finished.append(job())
            except (InputError, OSError) as error:
                self.finished.append(f"{error} {consequence}")
            self._wake()

        # Not a pool's thread, for which the exit would wait until a compilation ends.
        self._thread = threading.Thread(target=run, name="reload", daemon=True)
        self._thread.start()
