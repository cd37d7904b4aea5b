"""Opening ZeroMQ sockets with settings that are safe in the field."""

import contextlib
import errno
from collections.abc import Callable
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import recv_monitor_message

from rtclassify.errors import InputError
from rtclassify.wire.fields import MAX_MESSAGE_BYTES

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

OPEN_FILES = 65_536
# TCP keepalive finds dead peers. ZeroMQ's heartbeats make a departed sender's system reset the connection,
# losing what was still unread, and they abort the process when its reader stalls.
PROBE_AFTER_S, PROBE_EVERY_S, PROBES = 10, 5, 4
PATIENCE_MS = (
    180_000  # for a handshake, or for the answer to what was sent: enough for a stall or a slow link
)
# Up to twice the limit is read, so that the log can say what is wrong. Anything larger cuts the peer off.
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
QUEUED_PER_PEER = 32  # ZeroMQ counts messages, not bytes, so this times the above bounds a peer's memory.

HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
WATCHED_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILURES
OPENINGS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
BIND_REMEDIES = {
    errno.EADDRINUSE: "another program is listening there. Stop it, or choose another port",
    errno.ENODEV: "that is not an address of this computer. Use 127.0.0.1, or * for every interface",
    errno.EADDRNOTAVAIL: "that is not an address of this computer. Use 127.0.0.1, or * for every interface",
}


def allow_many_connections() -> None:
    """Each peer takes a descriptor.

    Shells and systemd allow 1,024 until asked, and the journal needs some too.
    """
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, OPEN_FILES)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def new_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = PROBE_AFTER_S
    socket.tcp_keepalive_intvl = PROBE_EVERY_S
    socket.tcp_keepalive_cnt = PROBES
    socket.maxmsgsize = MAX_FRAME_BYTES
    socket.rcvhwm = QUEUED_PER_PEER
    socket.reconnect_ivl_max = 2_000
    socket.backlog = 1024
    return socket


def bind(socket: Socket, endpoint: str) -> str:
    """Listen, and return the address with any wildcard port filled in."""
    socket.ipv6 = "[" in endpoint
    socket.handshake_ivl = PATIENCE_MS
    if socket.type == zmq.ROUTER:  # No probes are sent while an acknowledgement is on its way.
        socket.tcp_maxrt = PATIENCE_MS
    try:
        socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
    except zmq.ZMQError as error:
        why = BIND_REMEDIES.get(error.errno or 0, error.strerror)
        raise InputError(f"Cannot listen on {endpoint}: {why}.") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, endpoint: str) -> None:
    socket.ipv6 = "[" in endpoint
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(
            f"Cannot connect to {endpoint}: {error.strerror}. Name the other computer, as in tcp://10.0.0.2:5555."
        ) from None


@dataclass
class Watched:
    """A socket, and the monitor that tells of its peers coming and going."""

    socket: Socket
    monitor: Socket

    @classmethod
    def open(cls, context: Context, kind: int) -> "Watched":
        socket = new_socket(context, kind)
        address = f"inproc://monitor-{socket.underlying}"
        socket.monitor(address, WATCHED_EVENTS | OPENINGS)
        monitor = context.socket(zmq.PAIR)
        monitor.rcvhwm = 0  # A full monitor would hold up ZeroMQ's thread, and with it every link.
        monitor.connect(address)
        return cls(socket, monitor)

    def events(self, note: Callable[[int, bool], None] = lambda *_: None) -> list[int]:
        """`note` is told the descriptor of each connection that opens (True) or closes."""
        events = []
        while self.monitor.poll(0):
            message = recv_monitor_message(self.monitor)
            event = int(message["event"])
            if event & (OPENINGS | zmq.EVENT_DISCONNECTED):
                note(int(message["value"]), event != zmq.EVENT_DISCONNECTED)
            if not event & OPENINGS:
                events.append(event)
        return events

    def close(self, linger_ms: int = 0) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self.monitor.close(linger=0)
            self.socket.close(linger=linger_ms)
