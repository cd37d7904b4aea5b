"""Putting a station together, and taking it apart again in the right order."""

import contextlib
import gc
import logging
import os
import sqlite3
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import zmq

from rtclassify.errors import InputError
from rtclassify.links.sockets import Context, allow_many_connections
from rtclassify.service.background import repeating
from rtclassify.service.counters import Counters
from rtclassify.service.host_clock import HostClock
from rtclassify.service.notify import Notifier
from rtclassify.service.waker import Waker
from rtclassify.station.config import Config
from rtclassify.station.outputs.hub import STDOUT, Outputs
from rtclassify.station.outputs.logs import STDERR, LogThread
from rtclassify.station.runtime.archive import Archive
from rtclassify.station.runtime.intake import Intake
from rtclassify.station.runtime.loop import Station
from rtclassify.station.runtime.prepare import Prepared, compile_for_stored, prepare
from rtclassify.station.runtime.reloading import Reloader
from rtclassify.station.storage import status
from rtclassify.station.storage.opening import mark_damaged
from rtclassify.station.storage.store import is_damage
from rtclassify.station.tags.herd import Herd
from rtclassify.station.tags.reception import Reception
from rtclassify.station.tags.view import StationView

logger = logging.getLogger(__name__)

STATUS_S = 3.0
STATUS_TAGS_PER_S = 300
# The loop lets go of the interpreter for every packet. At Python's 5 ms, a busy page would ration it to a few
# hundred a second.
SWITCH_INTERVAL_S = 0.0002


def check_station(config: Config) -> Prepared:
    """Opens neither the links nor the state directory, so it is safe beside a running station."""
    Outputs(config, Counters())
    for settings in config.uplinks.mqtt:
        from rtclassify.station.uplinks.subscription import broker_of

        broker_of(settings, config)
    return prepare(config)


def run_station(config: Config, load: Callable[[], Config], waker: Waker) -> None:
    """Runs until stopped. `load` reads the settings again, on SIGHUP."""
    allow_many_connections()
    counters, notifier = Counters(), Notifier()
    with notifier.busy("Loading the models"):
        prepared = prepare(config)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    logs = LogThread(counters)

    def serve() -> bool:
        """Says whether it ended because the database turned out to be damaged."""
        nonlocal prepared
        with open_station(prepared, load, waker, counters, notifier) as station, watchers(station, logs):
            gc.freeze()  # Or each full collection would walk all of numba.
            waker.catch_signals()
            notifier.send("READY=1", "STATUS=Classifying")
            logger.info("Ready.")
            station.run()
            damaged = station.archive is not None and station.archive.damaged and not waker.stop_wanted
            if not damaged:
                notifier.send("STOPPING=1")
            station.stop()
        prepared = station.prepared
        return damaged

    with logs.installed():
        while serve():
            waker.exit_on_signals()
        logger.info("Stopped. %s", summary(counters.copy()))


def recover(
    prepared: Prepared, outputs: Outputs, counters: Counters, waker: Waker, now: float, *, again: bool = False
) -> tuple[Herd, Archive | None]:
    config = prepared.config
    archive = Archive(config.state_dir, config.limits, counters, waker.wake) if config.state_dir else None
    herd = Herd(counters, archive, traced=config.http is not None)
    herd.now, herd.models.loaded = now, dict(prepared.models)
    if archive is not None:
        try:
            archive.outputs = outputs.outbox_kinds
            archive.recover(herd, prepared.plan)
        except BaseException as error:
            archive.close()
            if not isinstance(error, sqlite3.Error):
                raise
            if again or not is_damage(error):
                raise InputError(f"Cannot read the database in {config.state_dir}: {error}.") from None
            mark_damaged(archive.retention.state_dir)
            return recover(prepared, outputs, counters, waker, now, again=True)
    return herd, archive


@contextlib.contextmanager
def open_station(
    prepared: Prepared,
    load: Callable[[], Config],
    waker: Waker,
    counters: Counters,
    notifier: Notifier,
    clock: HostClock | None = None,
) -> Iterator[Station]:
    config, clock = prepared.config, clock or HostClock()
    with contextlib.ExitStack() as stack:
        context: Context = zmq.Context()
        stack.callback(context.destroy)
        outputs = Outputs(config, counters)
        with notifier.busy("Recovering from the journal"):
            herd, archive = recover(prepared, outputs, counters, waker, clock.steady())
            if archive is not None:
                stack.callback(archive.close)
                clock.remember(archive.retention.state_dir)
                compile_for_stored(herd)
        reception = Reception(herd)
        intake = Intake(context, config, reception, clock, counters)
        stack.callback(intake.ports.close)
        intake.open()
        if config.uplinks.wanted:
            from rtclassify.station.uplinks.networks import open_networks

            journal = archive.journal if archive else None
            intake.add_networks(stack.enter_context(open_networks(config, reception, journal, clock)))
        outputs.publisher = intake.open_publisher(config.zmq.pub) if config.zmq.pub else None
        outputs.start_couriers()
        reloader = Reloader(load, config, waker.wake)
        station = Station(
            prepared, reception, intake, outputs, archive, reloader, clock, counters, waker, notifier
        )
        if archive is not None:
            archive.on_commit += [intake.acknowledge, lambda _: outputs.nudge_couriers()]
            station.view.recent_alerts.extendleft(archive.recent_alerts)
        yield station


@contextlib.contextmanager
def watchers(station: Station, logs: LogThread) -> Iterator[None]:
    """The page, the terminal's table and the status file."""
    config, view = station.prepared.config, station.view
    with contextlib.ExitStack() as stack:
        if config.http is not None:
            from rtclassify.station.web.server import serve

            stack.enter_context(serve(config.http, view))
        if config.state_dir is not None:
            stack.enter_context(status_file(config.state_dir, view))
        if station.outputs.lines is None:
            from rtclassify.station.outputs.table import live_table

            stack.enter_context(live_table(view, STDOUT, logs if os.isatty(STDERR) else None))
        yield


@contextlib.contextmanager
def status_file(state_dir: Path, view: StationView) -> Iterator[None]:
    def write() -> float:
        current = status.StatusFile(status.VERSION, True, view.station(), view.tags(), view.alerts())
        with contextlib.suppress(OSError):  # The journal and the database report a full disk.
            status.write_status(state_dir, current)
        return max(STATUS_S, len(current.tags) / STATUS_TAGS_PER_S)

    try:
        with repeating("status", write):
            yield
    finally:
        write()


def summary(counts: dict[str, int]) -> str:
    counts = {"packets": 0, "decisions": 0} | counts
    return (
        ", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in counts.items()).capitalize() + "."
    )
