"""Where a replay goes: a serial port, or a station's PULL socket. Both wait rather than drop."""

import logging
import os
import select
import socket
import time
from pathlib import Path
from typing import NoReturn, Protocol

import zmq
from zmq.utils.monitor import recv_monitor_message

from rtclassify.errors import InputError
from rtclassify.links import security
from rtclassify.links.serial_ports import PORT_ERRORS, explain, open_port
from rtclassify.links.sockets import WATCHED_EVENTS, Context, connect, new_socket
from rtclassify.wire.frames import encode_frame

log = logging.getLogger(__name__)

GLANCE_MS = 100
QUIET_WAIT_MS = 1000
CALM_GLANCES = 2


class Target(Protocol):
    def send(self, message: bytes) -> None: ...

    def finish(self, last_message: bytes) -> None:
        """Sends it, and returns when everything has been delivered."""

    def close(self) -> None: ...


def open_target(to: str, baud: int, secret_key: Path | None, station_key: Path | None) -> Target:
    if (secret_key is None) != (station_key is None):
        raise InputError("Encryption needs both --secret-key (this computer's) and --station-key (public).")
    if ":" in to and not to.startswith(("/", ".")):
        security.check_endpoint(to)
        return PushTarget(to, (secret_key, station_key) if secret_key and station_key else None)
    if secret_key:
        raise InputError(f"Keys are for ZeroMQ addresses, and {to} is taken to be a serial port.")
    return SerialTarget(to, baud)


class SerialTarget:
    def __init__(self, path: str, baud: int) -> None:
        self._path = path
        try:
            self._port = open_port(path, baud)
        except PORT_ERRORS as error:
            raise InputError(
                f"Cannot open serial port {path}: {explain(error)}. "
                "For ZeroMQ, write an address like tcp://127.0.0.1:5555."
            ) from None

    def send(self, message: bytes) -> None:
        try:
            self._port.write(encode_frame(message))
        except PORT_ERRORS:
            self._gone()

    def finish(self, last_message: bytes) -> None:
        self.send(last_message)
        try:
            self._port.flush()
        except PORT_ERRORS:
            self._gone()

    def _gone(self) -> NoReturn:
        raise InputError(f"Serial port {self._path} has gone. Plug it in and replay again.") from None

    def close(self) -> None:
        self._port.close()


class PushTarget:
    """PUSH has no acknowledgements, and closing it can cut off what a busy station has yet to read.

    So this keeps its own handle on the connection, which outlives ZeroMQ's. The station hangs up only when it
    has read to the end of the stream, and that is the acknowledgement.
    """

    def __init__(self, endpoint: str, keys: tuple[Path, Path] | None) -> None:
        self._endpoint = endpoint
        self._context: Context = zmq.Context()
        self._socket = new_socket(self._context, zmq.PUSH)
        self._socket.sndtimeo = GLANCE_MS
        self._monitor = self._socket.get_monitor_socket(WATCHED_EVENTS | zmq.EVENT_CONNECTED)
        self._next_glance = 0.0
        try:
            if keys:
                security.act_as_client(self._socket, *keys)
            connect(self._socket, endpoint)
            self._connection = self._wait_for_station()
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def _wait_for_station(self) -> socket.socket:
        if not self._monitor.poll(QUIET_WAIT_MS):
            log.info(
                "Waiting for a station. Start one with: rtclassify run MODEL --zmq-pull %s", self._endpoint
            )
        connected, greeted = recv_monitor_message(self._monitor), recv_monitor_message(self._monitor)
        if greeted["event"] != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise InputError(
                f"{self._endpoint} turned this replay away. Is that the station's --zmq-pull address? If the "
                "station has keys, pass its --station-key and a --secret-key whose public key it lists."
            )
        try:
            return socket.socket(fileno=os.dup(connected["value"]))
        except OSError:
            self._gone()

    def send(self, message: bytes) -> None:
        self._send(message)

    def _send(self, message: bytes | zmq.Frame) -> None:
        while True:
            if (now := time.monotonic()) >= self._next_glance:
                self._next_glance = now + GLANCE_MS / 1000
                self._glance(0)
            try:
                self._socket.send(message)
            except zmq.Again:
                continue
            return

    def _glance(self, wait_ms: int) -> None:
        if self._monitor.poll(wait_ms):  # after the handshake, every event is bad news
            self._gone()

    def _gone(self) -> NoReturn:
        raise InputError(
            f"The station at {self._endpoint} went away, and may not have all that was sent. Replay again: "
            "a station with --state-dir recognises the packets that it has."
        ) from None

    def finish(self, last_message: bytes) -> None:
        frame = zmq.Frame(last_message, track=True, copy=False)
        taken = frame.tracker
        self._send(frame)
        del frame
        assert taken is not None
        # ZeroMQ has written out the last message once it has let go of it and the connection has room.
        calm = 0
        while calm < CALM_GLANCES:
            self._glance(GLANCE_MS // 4)
            calm = calm + 1 if taken.done and select.select([], [self._connection], [], 0)[1] else 0
        self._context.destroy(linger=0)
        try:
            self._connection.shutdown(socket.SHUT_WR)
            self._connection.settimeout(None)  # A busy station takes its time; keepalive finds a dead one.
            while self._connection.recv(4096):
                pass
        except OSError:
            self._gone()

    def close(self) -> None:
        self._context.destroy(linger=0)
        self._connection.close()
