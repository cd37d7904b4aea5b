"""The station's working loop: read the links, journal, classify, publish. It never waits on an output."""

import logging
import math
import time
from dataclasses import dataclass

import msgspec
import zmq

from rtclassify.blocks import CovariateReading
from rtclassify.service.counters import Counters
from rtclassify.service.host_clock import HostClock
from rtclassify.service.notify import Notifier
from rtclassify.service.waker import Waker
from rtclassify.station.outputs.hub import Outputs
from rtclassify.station.records import Alert, Retimed
from rtclassify.station.runtime.archive import Archive
from rtclassify.station.runtime.intake import Intake
from rtclassify.station.runtime.prepare import Prepared
from rtclassify.station.runtime.refusals import RefusalWatch
from rtclassify.station.runtime.reloading import Reloader
from rtclassify.station.storage.status import StationStatus
from rtclassify.station.tags.reception import Reception
from rtclassify.station.tags.timers import next_release, release_overdue, watch_silence
from rtclassify.station.tags.view import StationView
from rtclassify.wire.messages import encode_covariate

logger = logging.getLogger(__name__)

TICK_S = 1.0
TAGS_SWEPT_PER_S = 2000
# Seconds into a stop by which each part must be done, so that the whole takes under three.
DRAINED_S, SNAPSHOTTED_S, WRITTEN_S = 1.0, 1.5, 2.0
DRAIN_QUIET_S = 0.05
GATHER_S = 0.003  # In a dense stream, packets are left to gather for this long, so that one turn serves many.
POLLIN, POLLOUT = int(zmq.POLLIN), int(zmq.POLLOUT)


@dataclass
class Station:
    prepared: Prepared
    reception: Reception
    intake: Intake
    outputs: Outputs
    archive: Archive | None
    reloader: Reloader
    clock: HostClock
    counters: Counters
    waker: Waker
    notifier: Notifier

    def __post_init__(self) -> None:
        self.herd = self.reception.herd
        self._name, self._started = self.prepared.config.name, time.time()
        self.view = StationView(self.herd, self._describe, self.prepared.config.state_dir)
        self._next_tick = self._next_sweep = self._wake_at = self._last_work = 0.0
        self._reload_problem: str | None = None
        self._refusals = RefusalWatch(self.counters)
        self._use(self.prepared)
        self.reception.watch_clock(self.clock.now())
        self._hand_over()

    def run(self) -> None:
        lines, archive = self.outputs.lines, self.archive
        while not self.waker.stop_wanted:
            self.turn(self._wake_at - self.clock.steady())
            if archive.damaged if archive else lines and lines.reader_gone:
                return

    def stop(self) -> None:
        """Takes what has already arrived. Then snapshots, or with nowhere to keep them, flushes."""
        began = time.monotonic()
        while self.turn(DRAIN_QUIET_S) and time.monotonic() < began + DRAINED_S:
            pass
        self.outputs.stop_couriers()
        with self.view.lock:
            if self.archive is None:
                self.herd.finish()
                self._hand_over()
            else:
                self.archive.batch.delivered += self.outputs.delivered()
                self.archive.stop(self.herd, began + SNAPSHOTTED_S)
        self.outputs.finish(began + WRITTEN_S)

    def turn(self, wait_s: float) -> bool:
        """Says whether anything was ready."""
        handlers, lines = self.intake.handlers(), self.outputs.lines
        handlers[self.waker.fileno()] = self.waker.clear
        sources = [(source, POLLIN) for source in handlers]
        if lines is not None and lines.waiting:
            handlers[lines.descriptor] = lines.write
            sources.append((lines.descriptor, POLLOUT))
        ready = zmq.zmq_poll(sources, max(math.ceil(1000 * wait_s), 0))
        with self.view.lock:
            now = self.herd.now = self.clock.steady()
            self.intake.backlog = False
            for source, _ in ready:
                handlers[source]()
            self._keep_house(now)
        if ready:
            dense, self._last_work = now - self._last_work < 2 * GATHER_S, now
            time.sleep(GATHER_S if dense and not self.intake.backlog else 0)  # 0 lets a reader have the lock.
        return bool(ready)

    def _keep_house(self, now: float) -> None:
        herd = self.herd
        if herd.waiting and not self.intake.backlog:
            release_overdue(herd)
        if self.waker.reload_wanted or self.reloader.finished:
            self._reload()
        if now >= self._next_tick:
            self._tick(now)
        self._hand_over()
        self._wake_at = min(self._next_tick, next_release(herd))
        if self.archive is not None:
            self._wake_at = min(
                self._wake_at, self.archive.work(herd, wanted=self.intake.owes_acknowledgement)
            )
        elif self.intake.owes_acknowledgement:
            self.intake.acknowledge(herd.bridges)
        self.notifier.ping(now)
        self._wake_at = min(self._wake_at, self.notifier.next_ping)

    def _tick(self, now: float) -> None:
        self._next_tick = now + TICK_S
        self.intake.tick(now)
        self.clock.check()
        self.reception.watch_clock(self.clock.now())
        self._refusals.tick(now)
        self.reloader.watch_covariates(self.prepared, self.herd.covariate_names)
        if self.archive is not None:
            self.archive.batch.delivered += self.outputs.delivered()
        if now >= self._next_sweep:
            self._next_sweep = now + len(self.herd.tags) / TAGS_SWEPT_PER_S
            watch_silence(self.herd, self.clock.now().time, self.prepared.config.limits.idle_s)
            if self.archive is not None:
                self.archive.evict_idle(self.herd)

    def _hand_over(self) -> None:
        """The journal has a packet before anything that it led to leaves the station."""
        results = self.herd.results
        if self.archive is not None:
            self.archive.journal.flush(self.herd.context)
        if results.messages or results.records:
            self.outputs.send(results.messages)
            self.counters.values["decisions"] += results.decisions
            for record in results.records:
                if isinstance(record, Alert):
                    self.view.recent_alerts.append(record)
                    self.counters.warn(f"alerts_{record.status}", f"Tag {record.tag!r}: {record.message}")
                elif isinstance(record, Retimed) and record.shift_s:
                    self._retime_alerts(record)
            if self.archive is not None:
                self.archive.take(results)
            results.clear()

    def _retime_alerts(self, change: Retimed) -> None:
        alerts = self.view.recent_alerts
        for index, alert in enumerate(list(alerts)):
            if alert.tag == change.tag and change.since <= alert.time <= change.until:
                alerts[index] = msgspec.structs.replace(alert, time=alert.time + change.shift_s)

    def _reload(self) -> None:
        while self.reloader.finished:
            outcome = self.reloader.finished.popleft()
            self._reload_problem = outcome if isinstance(outcome, str) else None
            if isinstance(outcome, str):
                self.counters.add("reloads_failed")
                logger.warning("%s", outcome)
            elif isinstance(outcome, Prepared):
                self._use(outcome)
                self.intake.reconfigure(outcome.config, outcome.allowed_keys)
                self.counters.add("reloads")
                logger.info("Reloaded the settings and models.")
            else:
                self._add_readings(outcome)
            self.notifier.send("READY=1")
        if self.waker.reload_wanted and not self.reloader.busy:
            self.waker.reload_wanted = False
            self.notifier.reloading()
            self.reloader.reload()

    def _use(self, prepared: Prepared) -> None:
        self.prepared, self.herd.max_tags = prepared, prepared.config.limits.max_tags
        self.herd.models.loaded = prepared.models | self.herd.models.loaded
        self.herd.adopt(prepared.plan)
        if self.archive is not None:
            self.archive.set_limits(prepared.config.limits)
            self.archive.journal.flush(self.herd.context)
        self._add_readings(prepared.covariates)

    def _add_readings(self, readings: list[CovariateReading]) -> None:
        arrival = self.clock.now()
        for reading in self.herd.covariates.unknown(readings):
            self.reception.receive(encode_covariate(reading), arrival)

    def _describe(self) -> StationStatus:
        archive = self.archive
        problems = [self._reload_problem, *(courier.problem for courier in self.outputs.couriers)]
        problems += [*self.intake.problems(), self._refusals.problem()]
        if archive is not None:
            problems += [archive.journal.problem, archive.problem]
        return StationStatus(
            name=self._name,
            time=time.time(),
            started=self._started,
            clock_set=self.clock.synced,
            tags=len(self.herd.tags),
            models={key: model.info for key, model in self.herd.models.loaded.items()},
            addresses=list(self.intake.addresses),
            ports=self.intake.ports.status(),
            counters=self.counters.copy(),
            problems=[problem for problem in problems if problem],
            disk_bytes=archive.retention.used_bytes if archive else None,
            quota_bytes=archive.retention.quota_bytes if archive else None,
            others=self.herd.others.copy(),
        )
