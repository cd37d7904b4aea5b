"""Where other threads leave a network's messages for the station's loop, and learn when they are on disk."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from http import HTTPStatus
from typing import NamedTuple

from rtclassify.clocktime import HOUR_S
from rtclassify.service.host_clock import HostClock
from rtclassify.service.segments import sync_and_close
from rtclassify.service.waker import Waker
from rtclassify.station.config import UplinkSettings
from rtclassify.station.storage.journal import Journal
from rtclassify.station.tags.reception import Reception
from rtclassify.station.tags.state import SummaryState
from rtclassify.station.uplinks.allowance import Allowance
from rtclassify.wire.rejected import Rejected
from rtclassify.wire.summary.message import head_of
from rtclassify.wire.summary.networks import OtherEvent, Uplink, parse_uplink
from rtclassify.wire.summary.reports import SummaryReport, encode_report


class Receipt(NamedTuple):
    """Networks send again after anything but a 200, so what can never be of use gets one too."""

    status: HTTPStatus
    outcome: str
    why: str = ""


TAKEN = Receipt(HTTPStatus.OK, "taken")
STOPPING = Receipt(HTTPStatus.SERVICE_UNAVAILABLE, "not_taken", "The station is stopping.")

Answers = list[tuple[Future[Receipt], Receipt]]


class Inbox:
    """Each connection has one message in it at a time, which bounds it."""

    def __init__(
        self, settings: UplinkSettings, reception: Reception, journal: Journal | None, clock: HostClock
    ) -> None:
        self._reception, self._herd = reception, reception.herd
        self._journal, self._clock = journal, clock
        self._bell, self._lock = Waker(), threading.Lock()
        self._waiting: list[tuple[bytes, Future[Receipt]]] = []
        self._closed = False
        self._new_devices = Allowance(HOUR_S)
        self._syncing = ThreadPoolExecutor(1, "uplinks")
        self.configure(settings)

    def configure(self, settings: UplinkSettings) -> None:
        self.settings = settings
        self._animals = {device.casefold(): animal for device, animal in settings.devices.items()}

    def put(self, body: bytes) -> Future[Receipt]:
        """From any thread."""
        receipt: Future[Receipt] = Future()
        receipt.set_running_or_notify_cancel()  # A sender that hangs up cannot withdraw it.
        with self._lock:
            if self._closed:
                receipt.set_result(STOPPING)
            else:
                self._waiting.append((body, receipt))
                self._bell.wake()
        return receipt

    def handlers(self) -> dict[int, Callable[[], None]]:
        return {self._bell.fileno(): self._empty}

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._bell.close()
        for _, receipt in self._take_all():
            receipt.set_result(STOPPING)
        self._syncing.shutdown()

    def _take_all(self) -> list[tuple[bytes, Future[Receipt]]]:
        with self._lock:
            waiting, self._waiting = self._waiting, []
        return waiting

    def _empty(self) -> None:
        self._bell.clear()
        answers = [(receipt, self._admit(body)) for body, receipt in self._take_all()]
        if (journal := self._journal) is None:
            answer(answers, None, None)
            return
        journal.flush(self._herd.context)
        try:
            self._syncing.submit(answer, answers, journal.writer.duplicate(), journal.problem)
        except OSError as error:
            answer(answers, None, f"Cannot sync the journal: {error.strerror}.")

    def _admit(self, body: bytes) -> Receipt:
        try:
            uplink = parse_uplink(body)
        except Rejected as rejected:
            self._reception.reject(rejected)
            return Receipt(HTTPStatus.BAD_REQUEST, "refused", str(rejected))
        self._herd.counters.add("uplinks")
        if isinstance(uplink, OtherEvent):
            self._herd.counters.add("uplinks_of_other_events")
            return Receipt(HTTPStatus.OK, "skipped", "It is not an uplink with a payload.")
        name = self._name_of(uplink)
        return self._skip_port(name, uplink) or self._cap_devices(name) or self._hand_over(name, uplink)

    def _name_of(self, uplink: Uplink) -> str:
        """Two devices may have been given the same name, and two animals must not be merged."""
        for device in reversed(uplink.devices):
            if animal := self._animals.get(device.casefold()):
                return animal
        name, identity = uplink.devices[0], uplink.devices[-1]
        owner = (summaries := self._summaries_of(name)) and summaries.device
        return name if not owner or owner.casefold() == identity.casefold() else identity

    def _summaries_of(self, name: str) -> SummaryState | None:
        return tag.state.summaries if (tag := self._herd.tags.get(name)) else None

    def _skip_port(self, name: str, uplink: Uplink) -> Receipt | None:
        """Where the settings name no ports, a device's is the one on which it first sent a summary."""
        ports, known = self.settings.ports, self._summaries_of(name)
        if not ports and known and known.port is not None and known.device == uplink.devices[-1]:
            ports = (known.port,)
        if uplink.port is None or not ports or uplink.port in ports:
            return None
        advice = "If those are summaries, list all their ports under [uplinks]."
        why = f"Skipping what {name!r} sends on port {uplink.port}. {advice}"
        if self.settings.ports:
            self._herd.counters.add("uplinks_on_other_ports")
        else:
            self._herd.counters.warn("uplinks_on_other_ports", why)
        return Receipt(HTTPStatus.OK, "skipped", why)

    def _cap_devices(self, name: str) -> Receipt | None:
        herd, most = self._herd, self.settings.new_devices_per_hour
        if name in herd.tags or not herd.is_listed(name):
            return None
        if not herd.has_room_for(name):
            why = self._reception.refuse(name, 1)
        elif name in self._animals.values() or self._new_devices.take(most, herd.now):
            return None
        else:
            why = f"{most} devices were new in the last hour. Raise new_devices_per_hour under [uplinks]."
            self._reception.ignore(name, 1, "too_many_tags", why)
        return Receipt(HTTPStatus.TOO_MANY_REQUESTS, "refused", f"Ignoring {name!r}: {why}")

    def _hand_over(self, name: str, uplink: Uplink) -> Receipt:
        try:
            head_of(uplink.payload)
        except Rejected as rejected:
            self._reception.reject(
                Rejected(rejected.reason, f"Device {uplink.devices[0]!r}: {rejected}", tag=name)
            )
            return Receipt(HTTPStatus.OK, "refused", str(rejected))
        report = SummaryReport(
            tag=name,
            t=uplink.time,
            data=uplink.payload,
            rssi=uplink.rssi,
            snr=uplink.snr,
            device=uplink.devices[-1],
            port=uplink.port,
        )
        self._reception.receive(encode_report(report), self._clock.now())
        if not self._herd.is_listed(name):
            return Receipt(HTTPStatus.OK, "refused", f"No [[tags]] rule gives {name!r} a model.")
        summaries = self._summaries_of(name)
        return TAKEN._replace(why=(summaries and summaries.problem) or "")


def answer(answers: Answers, journal: int | None, problem: str | None) -> None:
    """Once the journal's descriptor, if any, is synced."""
    try:
        if journal is not None:
            sync_and_close(journal)
    except OSError as error:
        problem = f"Cannot sync the journal: {error.strerror}."
    for future, receipt in answers:
        unsafe = problem and receipt.outcome == TAKEN.outcome
        future.set_result(
            Receipt(HTTPStatus.SERVICE_UNAVAILABLE, "not_stored", problem or "") if unsafe else receipt
        )
