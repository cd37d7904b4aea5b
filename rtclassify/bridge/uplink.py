"""Relays serial ports to a station elsewhere, through a spool on disk, so that an outage loses nothing."""

import contextlib
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import zmq

from rtclassify.blocks import Block
from rtclassify.bridge.commentary import Commentary, amount
from rtclassify.bridge.pace import Pace
from rtclassify.bridge.spool import Spool
from rtclassify.errors import InputError
from rtclassify.links import relay, security
from rtclassify.links.serial_messages import read_messages
from rtclassify.links.serial_ports import SerialPorts, SerialSettings
from rtclassify.links.sockets import HANDSHAKE_FAILURES, Context, Watched, connect
from rtclassify.service.counters import Counters
from rtclassify.service.host_clock import HostClock
from rtclassify.service.notify import Notifier
from rtclassify.service.waker import Waker
from rtclassify.wire.compact import encode_smallest
from rtclassify.wire.messages import decode_message
from rtclassify.wire.rejected import Rejected

logger = logging.getLogger(__name__)

RETRY_S = 0.5
FAREWELL_S = 2.0


@dataclass(frozen=True)
class BridgeSettings:
    serial: Sequence[SerialSettings]
    station: str
    spool: Path
    spool_bytes: int
    secret_key: Path | None = None
    station_key: Path | None = None


class Uplink:
    """Sends the spool in order. Each connection starts again from the oldest unacknowledged record."""

    def __init__(self, context: Context, settings: BridgeSettings, spool: Spool, counters: Counters) -> None:
        self._context, self._settings, self._spool, self._counters = context, settings, spool, counters
        self._pace = Pace()
        self._connect()
        self.commentary = Commentary(settings.station, self._waiting_bytes, time.monotonic())

    def _connect(self) -> None:
        self.link = Watched.open(self._context, zmq.DEALER)
        self.connected = False
        self._reconnect_at: float | None = None
        self._pace = Pace(self._pace.failures)
        self._last_sent = 0
        self._unsent: list[relay.Spooled] = []
        self._spool.rewind()
        if self._settings.secret_key and self._settings.station_key:
            security.act_as_client(self.link.socket, self._settings.secret_key, self._settings.station_key)
        connect(self.link.socket, self._settings.station)

    @property
    def idle(self) -> bool:
        return not self._pace.bytes_in_flight and not self._unsent

    def _waiting_bytes(self) -> int:
        return self._spool.unread_bytes() + self._pace.bytes_in_flight

    def work(self, now: float) -> None:
        self._watch_connection(now)
        self._read_acknowledgements(now)
        if self.connected and self._pace.is_overdue(now):
            why = (
                f"The station has acknowledged nothing for {self._pace.patience_s:.0f} s. Connecting afresh."
            )
            self._counters.warn("deliveries_timed_out", why)
            self._pace.failures += 1
            self._reconnect_at = now
        if self._reconnect_at is not None and now >= self._reconnect_at:
            # A new socket, because ZeroMQ gives up for good after a refused key or an oversized frame.
            self.link.close()
            self._connect()
        while self.connected and self._pace.room and self._send(now):
            pass
        if self.connected and self.idle:
            self.commentary.caught_up(now)
        self.commentary.tick(now, connected=self.connected)

    def _watch_connection(self, now: float) -> None:
        station = self._settings.station
        for event in self.link.events():
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED and self._reconnect_at is None:
                self.connected = True
                waiting = self._waiting_bytes()
                backlog = f" Sending the {amount(waiting)} in the spool." if waiting else ""
                logger.info("Connected to the station at %s.%s", station, backlog)
                self.commentary.restart(now)
                continue
            if event & HANDSHAKE_FAILURES:
                self._counters.warn(
                    "handshakes_failed",
                    f"{station} turned this bridge away. Is that the station's --zmq-bridge address, does "
                    "the station list this bridge's public key, and is --station-key the station's?",
                )
            elif self.connected:
                logger.warning("Lost the station at %s. Spooling until it is back.", station)
                self.commentary.restart(now)
            self.connected, self._reconnect_at = False, self._reconnect_at or now + RETRY_S

    def _read_acknowledgements(self, now: float) -> None:
        while self.link.socket.poll(0):
            with contextlib.suppress(msgspec.DecodeError):
                answer = relay.decode_acknowledgement(self.link.socket.recv())
                if answer.spool == self._spool.name:
                    self._spool.acknowledge(answer.number)
                    self.commentary.delivered(self._pace.acknowledged(answer.number, now))

    def _send(self, now: float) -> bool:
        self._unsent = self._unsent or self._spool.read(self._pace.room)
        if not self._unsent:
            return False
        data = relay.encode(relay.Delivery(relay.VERSION, self._spool.name, self._last_sent, self._unsent))
        try:
            self.link.socket.send(data, zmq.NOBLOCK)
        except zmq.Again:
            return False
        self._last_sent, self._unsent = self._unsent[-1].number, []
        self._pace.sent(self._last_sent, len(data), now)
        return True


def shrunk(message: bytes) -> bytes:
    """A tag's counts have become float64 on the way here, which would need a link four times as fast."""
    with contextlib.suppress(Rejected):
        if isinstance(block := decode_message(message), Block):
            return encode_smallest(block)
    return message


def run_bridge(settings: BridgeSettings) -> None:
    security.check_endpoint(settings.station)
    if (settings.secret_key is None) != (settings.station_key is None):
        raise InputError("Encryption needs both --secret-key (this bridge's) and --station-key (public).")
    counters, notifier, clock = Counters(), Notifier(), HostClock()
    with contextlib.ExitStack() as stack:
        waker = stack.enter_context(contextlib.closing(Waker()))
        waker.catch_signals()
        spool = stack.enter_context(contextlib.closing(Spool(settings.spool, settings.spool_bytes, counters)))
        clock.remember(settings.spool)
        context: Context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        uplink = Uplink(context, settings, spool, counters)
        ports = stack.enter_context(contextlib.closing(SerialPorts(settings.serial)))
        ports.scan()
        notifier.send("READY=1", f"STATUS=Relaying to {settings.station}")
        logger.info("Ready: relaying to %s, with a spool in %s.", settings.station, settings.spool)

        def turn(wait_s: float) -> None:
            descriptors = ports.descriptors()
            sources: list[Any] = [waker.fileno(), uplink.link.socket, uplink.link.monitor, *descriptors]
            ready = dict(zmq.zmq_poll([(source, zmq.POLLIN) for source in sources], round(1000 * wait_s)))
            waker.clear()
            for descriptor in filter(ready.__contains__, descriptors):
                for message in read_messages(ports, descriptor, counters):
                    spool.append(shrunk(message), clock.now())
            uplink.work(time.monotonic())

        next_tick, status = 0.0, uplink.commentary.status
        while not waker.stop_wanted:
            turn(RETRY_S)
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + 1
                spool.sync()
                ports.scan()
                clock.check()
                notifier.ping(now)
                if status != (status := uplink.commentary.status):
                    notifier.send(f"STATUS={status}")
        notifier.send("STOPPING=1")
        turn(0)
        ports.close()
        deadline = time.monotonic() + FAREWELL_S
        while uplink.connected and not uplink.idle and time.monotonic() < deadline:
            turn(0.1)
