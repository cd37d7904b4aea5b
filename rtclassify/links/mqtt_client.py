"""One connection to an MQTT broker, for publishing or subscribing, driven by the thread that opened it.

It queues nothing and never reconnects. Every failure is an OSError, after which the owner opens another.
"""

import contextlib
import hashlib
import select
import ssl
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from rtclassify.errors import InputError, import_extra

PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE_S = 30
PATIENCE_S = 30.0
MOST_IN_FLIGHT = 100
SESSION_S = 30 * 86_400
UNSUPPORTED_VERSION = 0x84
MACHINE_ID = Path("/etc/machine-id")

Receiver = Callable[[str, bytes], None]


class OldBroker(OSError):
    """It may not speak version 5."""


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file} is not a certificate in PEM form: {error.strerror}.") from None
    if ca_file:
        # Python 3.13 demands extensions that home-made authorities lack. Chain and name are still checked.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def client_id(purpose: str) -> str:
    """The same at every start, so that a broker ends our last connection, with its will, before the next.

    It is short and plain enough for any broker, and differs between computers that share a name.
    """
    machine = b""
    with contextlib.suppress(OSError):
        machine = MACHINE_ID.read_bytes()
    return "rtclassify" + hashlib.sha256(machine + purpose.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Broker:
    url: str
    client_id: str
    username: str | None = None
    password: str | None = None
    tls: ssl.SSLContext | None = None

    @classmethod
    def checked(
        cls, url: str, purpose: str, username: str | None, password: str | None, ca_file: Path | None
    ) -> "Broker":
        """Opens nothing. Each `purpose` may have one connection at a time."""
        import_extra("paho.mqtt.client", "mqtt")
        tls = tls_context(ca_file) if urlsplit(url).scheme == "mqtts" else None
        return cls(url, client_id(purpose), username, password, tls)

    def connect(
        self, *, will: tuple[str, str] | None = None, receiver: Receiver | None = None, lasting: bool = False
    ) -> "Connection":
        """By version 5 if it can: only that says when a message is denied. `will` is a topic and a text.

        A `lasting` session asks the broker to keep messages for our subscriptions while we are away.
        """
        try:
            return Connection(self, 5, will, receiver, lasting)
        except OldBroker:
            return Connection(self, 4, will, receiver, lasting)


class Connection:
    def __init__(
        self,
        broker: Broker,
        version: int,
        will: tuple[str, str] | None,
        receiver: Receiver | None,
        lasting: bool,
    ) -> None:
        paho = self._paho = import_extra("paho.mqtt.client", "mqtt")
        self.reports_denials = version == 5
        self._answers: dict[int | None, Any] = {}
        self._in_flight = MOST_IN_FLIGHT
        client = self._client = paho.Client(
            paho.CallbackAPIVersion.VERSION2,
            broker.client_id,
            clean_session=None if version == 5 else not lasting,
            protocol=paho.MQTTProtocolVersion(version),
            reconnect_on_failure=False,
        )
        client.on_connect = self._on_connect
        client.on_publish = client.on_subscribe = self._on_answer
        if receiver:
            client.on_message = lambda _client, _data, message: receiver(message.topic, message.payload)
        client.max_inflight_messages = MOST_IN_FLIGHT
        client.username_pw_set(broker.username, broker.password)
        if will:
            client.will_set(*will, qos=1, retain=True)
        if broker.tls is not None:
            client.tls_set_context(broker.tls)
        url = urlsplit(broker.url)
        session = {}
        if lasting and version == 5:
            properties = paho.Properties(paho.PacketTypes.CONNECT)
            properties.SessionExpiryInterval = SESSION_S
            session = {"clean_start": False, "properties": properties}
        try:
            client.connect(url.hostname, url.port or PORTS[url.scheme], KEEPALIVE_S, **session)
        except ValueError as error:
            raise OSError(str(error).rstrip(".")) from None
        self._await_welcome()

    def _await_welcome(self) -> None:
        try:
            self.work_until(lambda: None in self._answers)
        except OSError as error:
            self.abandon()
            reason = self._answers.get(None)
            if reason is not None and reason.value != UNSUPPORTED_VERSION:
                raise OSError(f"the broker says: {reason}. Check username and password") from None
            # Some old brokers just hang up.
            raise (error if isinstance(error, TimeoutError) else OldBroker(str(error))) from None

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, properties: Any) -> None:
        self._answers[None] = reason
        self._in_flight = min(getattr(properties, "ReceiveMaximum", MOST_IN_FLIGHT), MOST_IN_FLIGHT)

    def _on_answer(self, _client: Any, _data: Any, number: int, reason: Any, _properties: Any) -> None:
        if number in self._answers:
            self._answers[number] = reason

    def publish(self, messages: Sequence[tuple[str, bytes]], *, retain: bool = False) -> list[str | None]:
        """Waits for the broker's answers. For each message: None if it was taken, or why it was not."""
        reasons = []
        for start in range(0, len(messages), self._in_flight):
            some = messages[start : start + self._in_flight]
            reasons += self._answers_to([self._send(*message, 1, retain) for message in some])
        return [str(reason) if reason.is_failure else None for reason in reasons]

    def publish_unconfirmed(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._send(topic, payload, 0, retain)

    def subscribe(self, topics: Sequence[str]) -> None:
        """Messages then reach the receiver during `work` and every other wait."""
        (reasons,) = self._answers_to([self._client.subscribe([(topic, 1) for topic in topics])[1]])
        for topic, reason in zip(topics, reasons, strict=False):
            if reason.is_failure:
                raise OSError(f"the broker refuses a subscription to {topic}: {reason}")

    def _send(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        try:
            return int(self._client.publish(topic, payload, qos, retain).mid)
        except ValueError as error:
            raise OSError(str(error).rstrip(".")) from None

    def _answers_to(self, numbers: list[int]) -> list[Any]:
        self._answers = dict.fromkeys(numbers)
        self.work_until(lambda: all(answer is not None for answer in self._answers.values()))
        answers, self._answers = list(self._answers.values()), {}
        return answers

    def flush(self) -> None:
        self.work_until(lambda: not self._client.want_write())

    def work_until(self, finished: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        self.work(0.0)
        while not finished():
            if time.monotonic() > deadline:
                raise TimeoutError("the broker does not answer")
            self.work(0.1)

    def work(self, wait_s: float) -> None:
        """Reads, writes and keeps the connection alive. Call it at least every few seconds."""
        if code := self._turn(wait_s):
            raise OSError(self._paho.error_string(code).rstrip("."))

    def _turn(self, wait_s: float) -> Any:
        """paho's own loop uses select(), which fails once the station has a thousand descriptors open."""
        client, poll = self._client, select.poll()
        if (socket := self.socket()) is None:
            return self._paho.MQTT_ERR_NO_CONN
        decrypted = isinstance(socket, ssl.SSLSocket) and socket.pending()
        poll.register(socket, select.POLLIN | select.POLLOUT * client.want_write())
        ready = sum(events for _, events in poll.poll(0 if decrypted else 1000 * wait_s))
        if (decrypted or ready & ~select.POLLOUT) and (code := client.loop_read()):
            return code
        if ready & select.POLLOUT and (code := client.loop_write()):
            return code
        return client.loop_misc()

    def socket(self) -> Any:
        return self._client.socket()

    def close(self) -> None:
        """Says goodbye, so the will is not sent."""
        self._client.disconnect()
        self.abandon()

    def abandon(self) -> None:
        if (socket := self.socket()) is not None:
            socket.close()
