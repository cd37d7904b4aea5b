"""Every link that a station listens on, as one source of messages."""

import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec
import zmq

from rtclassify.clocktime import MAX_TIME_S
from rtclassify.links import relay, security
from rtclassify.links.peers import Peers
from rtclassify.links.serial_messages import read_messages
from rtclassify.links.serial_ports import SerialPorts
from rtclassify.links.sockets import HANDSHAKE_FAILURES, Context, Socket, Watched, bind, connect, new_socket
from rtclassify.service.counters import Counters
from rtclassify.service.host_clock import HostClock
from rtclassify.station.config import Config
from rtclassify.station.tags.reception import Reception

if TYPE_CHECKING:
    from rtclassify.station.uplinks.networks import Networks

logger = logging.getLogger(__name__)

# One link's share of a turn, after which the others, and the outputs, have theirs.
MESSAGES_PER_TURN = 128
BYTES_PER_TURN = 128 * 1024
REBUILD_S = 1.0
PUBLISHER_QUEUE = 20_000  # messages for each subscriber, beyond which ZeroMQ drops them
MAX_SPOOL_NAME = 64
NOBLOCK = int(zmq.NOBLOCK)

Handlers = dict[Any, Callable[[], object]]


class Intake:
    def __init__(
        self, context: Context, config: Config, reception: Reception, clock: HostClock, counters: Counters
    ) -> None:
        self._context, self._settings = context, config.zmq
        self._reception, self._herd = reception, reception.herd
        self._clock, self._counters = clock, counters
        self.ports = SerialPorts(config.serial)
        self.peers = Peers()
        self.addresses: list[tuple[str, str]] = []
        self.backlog = False
        """Whether a link had more than its share waiting."""
        self._handlers: Handlers = {}
        self._subscriptions: dict[str, Watched] = {}
        self._rebuild_at: dict[str, float] = {}
        self._router: Socket | None = None
        self._bridge_peers: dict[str, bytes] = {}
        self._gatekeeper: security.Gatekeeper | None = None
        self._networks: Networks | None = None

    def open(self) -> None:
        settings = self._settings
        if settings.secret_key and settings.allowed_keys:
            self._gatekeeper = security.Gatekeeper(self._context, self._refuse)
            self._gatekeeper.allowed = security.read_allowed_keys(settings.allowed_keys)
            self._handlers[self._gatekeeper.socket] = self._gatekeeper.answer
        if settings.pull:
            link = self._listen(zmq.PULL, "zmq-pull", settings.pull)
            self._handlers[link] = partial(self._read_messages, link, topics=False)
        if settings.bridge:
            self._router = self._listen(zmq.ROUTER, "zmq-bridge", (settings.bridge,))
            self._handlers[self._router] = partial(self._read_deliveries, self._router)
        for endpoint in settings.sub:
            self._subscribe(endpoint)
            self.addresses.append(("zmq-sub", endpoint))
            logger.info("Subscribed to %s", endpoint)
        self.ports.scan()

    def add_networks(self, networks: "Networks") -> None:
        self._networks = networks
        self._handlers |= networks.inbox.handlers()
        self.addresses += networks.addresses

    def problems(self) -> list[str | None]:
        return [*self.peers.problems(), *(self._networks.problems() if self._networks else ())]

    def open_publisher(self, endpoint: str) -> Socket:
        """Here because it shares the keys of the sockets that listen."""
        socket = new_socket(self._context, zmq.PUB)
        socket.sndhwm = PUBLISHER_QUEUE
        self._bind(socket, "zmq-pub", (endpoint,))
        return socket

    def reconfigure(self, config: Config, allowed: frozenset[bytes]) -> None:
        self.ports.configure(config.serial)
        if self._networks is not None:
            self._networks.inbox.configure(config.uplinks)
        if self._gatekeeper is not None:
            self._gatekeeper.allowed = allowed

    def handlers(self) -> Handlers:
        """What to poll, and what to call when it is readable."""
        return self._handlers | {
            number: partial(self._read_port, number) for number in self.ports.descriptors()
        }

    def tick(self, now: float) -> None:
        self.ports.scan()
        for problem in self.peers.tick(now):
            self._counters.warn("peers_dead", problem)
        for endpoint, due in list(self._rebuild_at.items()):
            link = self._subscriptions[endpoint]
            if now >= due and not link.socket.poll(0):
                del self._rebuild_at[endpoint], self._handlers[link.socket], self._handlers[link.monitor]
                link.close()
                self._subscribe(endpoint)

    def acknowledge(self, positions: dict[str, int]) -> None:
        for spool, peer in self._bridge_peers.items():
            if self._router is not None and spool in positions:
                answer = relay.Acknowledgement(relay.VERSION, spool, positions[spool])
                self._router.send_multipart([peer, relay.encode(answer)])
        self._bridge_peers = {
            spool: peer
            for spool, peer in self._bridge_peers.items()
            if positions.get(spool) != self._herd.bridges.get(spool) and spool in self._herd.bridges
        }

    @property
    def owes_acknowledgement(self) -> bool:
        return bool(self._bridge_peers)

    def _listen(self, kind: int, name: str, endpoints: tuple[str, ...]) -> Socket:
        link = Watched.open(self._context, kind)
        if kind == zmq.ROUTER:
            link.socket.router_handover = 1
        self._handlers[link.monitor] = partial(self._count_events, link, name)
        self._bind(link.socket, name, endpoints)
        return link.socket

    def _bind(self, socket: Socket, name: str, endpoints: tuple[str, ...]) -> None:
        if self._settings.secret_key:
            socket.curve_secretkey = security.read_key(self._settings.secret_key, "secret")
            socket.curve_server = True
        for endpoint in endpoints:
            address = bind(socket, endpoint)
            self.addresses.append((name, address))
            logger.info("Listening on %s (--%s)", address, name)

    def _subscribe(self, endpoint: str) -> None:
        link = self._subscriptions[endpoint] = Watched.open(self._context, zmq.SUB)
        if self._settings.secret_key and self._settings.publisher_key:
            security.act_as_client(link.socket, self._settings.secret_key, self._settings.publisher_key)
        link.socket.subscribe(b"")
        connect(link.socket, endpoint)
        self._handlers[link.socket] = partial(self._read_messages, link.socket, topics=True)
        self._handlers[link.monitor] = partial(self._watch_subscription, endpoint)

    def _watch_subscription(self, endpoint: str) -> None:
        """After an oversized frame or a refused key ZeroMQ never reconnects, so the socket is replaced."""
        for event in self._count_events(self._subscriptions[endpoint], "zmq-sub"):
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._rebuild_at.pop(endpoint, None)
            else:
                self._rebuild_at.setdefault(endpoint, self._herd.now + REBUILD_S)

    def _count_events(self, link: Watched, name: str) -> list[int]:
        events = link.events(partial(self.peers.note, name))
        for event in events:
            if event & HANDSHAKE_FAILURES:
                advice = "Does it use the matching kind of socket, and the right keys?"
                self._counters.warn("handshakes_failed", f"A peer of --{name} could not connect. {advice}")
            else:
                self._counters.add(
                    "peers_disconnected" if event == zmq.EVENT_DISCONNECTED else "peers_connected"
                )
        return events

    def _refuse(self, address: str) -> None:
        self._counters.warn(
            "keys_refused", f"Refused {address}: its key is not in {self._settings.allowed_keys}."
        )

    def _read_port(self, descriptor: int) -> None:
        arrival = self._clock.now()
        for message in read_messages(self.ports, descriptor):
            self._reception.receive(message, arrival)

    def _read_messages(self, socket: Socket, *, topics: bool) -> None:
        arrival, receive, size = self._clock.now(), self._reception.receive, 0
        for _ in range(MESSAGES_PER_TURN):
            try:
                message = socket.recv(NOBLOCK)
            except zmq.Again:
                return
            if not (topics and socket.get(zmq.RCVMORE)):
                receive(message, arrival)
            if (size := size + len(message)) > BYTES_PER_TURN:
                break
        self.backlog = True

    def _read_deliveries(self, socket: Socket) -> None:
        self.backlog, size = True, 0
        for _ in range(MESSAGES_PER_TURN):
            try:
                frames = socket.recv_multipart(NOBLOCK)
            except zmq.Again:
                return
            self._take_delivery(frames[0], frames[-1])
            if (size := size + len(frames[-1])) > BYTES_PER_TURN:
                return

    def _take_delivery(self, peer: bytes, data: bytes) -> None:
        try:
            delivery = relay.decode_delivery(data)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            delivery = None
        if delivery is None or delivery.version != relay.VERSION or not is_plausible(delivery):
            advice = "It is for 'rtclassify bridge' of this version; other senders use --zmq-pull."
            self._counters.warn("rejected_delivery", f"Rejected a message on --zmq-bridge. {advice}")
            return
        position = self._herd.bridges.get(delivery.spool, 0)
        if delivery.after > position:  # Some were lost on the way. Unanswered, the bridge starts again.
            self._counters.add("deliveries_out_of_turn")
            return
        for record in delivery.records:
            if record.number > position:
                position = record.number
                self._reception.receive(record.message, record.arrival, (delivery.spool, position))
            else:
                self._counters.add("packets_resent")
        self._bridge_peers[delivery.spool] = peer


def is_plausible(delivery: relay.Delivery) -> bool:
    return len(delivery.spool) <= MAX_SPOOL_NAME and all(
        abs(record.arrival.time) + abs(record.arrival.stepped_s) < MAX_TIME_S for record in delivery.records
    )
