"""Publishing to an MQTT broker, under PREFIX/STATION/TAG/TYPE."""

import re
import select
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import Any
from urllib.parse import quote, urlsplit

import msgspec

from rtclassify.errors import InputError, import_extra
from rtclassify.service.counters import Counters
from rtclassify.station.config import MqttSettings
from rtclassify.station.outputs.outbox import Letter
from rtclassify.station.records import Message

PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE_S = 30
PATIENCE_S = 30.0
MAX_WAITING_DECISIONS = 20_000


def topic_level(name: str) -> str:
    """A name as one level of a topic, never a wildcard or several."""
    return re.sub(r"[%/+#\x00-\x1f\x7f-\x9f]", lambda found: quote(found[0], safe=""), name)


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"{settings.ca_file} is not a certificate in PEM form: {error.strerror}.") from None


class Mqtt:
    """Each connection is a new client, driven from the courier's thread: the outbox is the only queue."""

    name = "mqtt"
    letters_at_once = 100

    def __init__(self, settings: MqttSettings, station: str, counters: Counters) -> None:
        self._paho = import_extra("paho.mqtt.client", "mqtt")
        self._settings, self._counters, self._url = settings, counters, urlsplit(settings.url)
        self._tls = tls_context(settings) if self._url.scheme == "mqtts" else None
        self._root = f"{settings.prefix.rstrip('/')}/{topic_level(station)}"
        self._decisions: deque[Message] = deque()
        self._client: Any = None
        self.idle_s = KEEPALIVE_S / 6

    def offer(self, messages: list[Message]) -> None:
        """From the station's loop. Decisions are too many for the outbox, so an outage drops them."""
        decisions = [message for message in messages if message["type"] == "decision"]
        if self._client is not None and len(self._decisions) < MAX_WAITING_DECISIONS:
            self._decisions += decisions
        else:
            self._counters.add("mqtt_decisions_dropped", len(decisions))

    def deliver(self, letters: list[Letter]) -> None:
        try:
            if self._client is None:
                self._connect()
            sent = [self._publish(letter.tag, letter.type, letter.payload, 1) for letter in letters]
            for _ in range(len(self._decisions)):
                decision = self._decisions.popleft()
                self._publish(decision["tag"], "decision", msgspec.json.encode(decision), 0)
            self._work_until(
                lambda: not self._client.want_write() and all(each.is_published() for each in sent)
            )
        except (OSError, RuntimeError, ValueError) as error:
            self._abandon()
            raise OSError(str(error).rstrip(".")) from None

    def close(self) -> None:
        if self._client is not None:
            self._client.publish(f"{self._root}/status", "offline", retain=True)
            self._client.disconnect()
            self._abandon()

    def _publish(self, tag: str, kind: str, payload: bytes, qos: int) -> Any:
        return self._client.publish(f"{self._root}/{topic_level(tag)}/{kind}", payload, qos)

    def _connect(self) -> None:
        answers: list[Any] = []
        client = self._paho.Client(self._paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
        client.max_inflight_messages = self.letters_at_once + 1
        client.username_pw_set(self._settings.username, self._settings.password)
        client.will_set(f"{self._root}/status", "offline", qos=1, retain=True)
        if self._tls is not None:
            client.tls_set_context(self._tls)
        client.connect(self._url.hostname, self._url.port or PORTS[self._url.scheme], KEEPALIVE_S)
        self._client = client
        try:
            self._work_until(lambda: bool(answers))
        finally:
            if answers and answers[0].is_failure:
                raise OSError(f"the broker says: {answers[0]}. Check username and password")
        client.publish(f"{self._root}/status", "online", qos=1, retain=True)

    def _work_until(self, finished: Callable[[], bool]) -> None:
        deadline, wait_s = time.monotonic() + PATIENCE_S, 0.0
        while (code := self._turn(wait_s)) == self._paho.MQTT_ERR_SUCCESS:
            if finished():
                return
            if time.monotonic() > deadline:
                raise OSError("the broker does not answer")
            wait_s = 0.1
        raise OSError(self._paho.error_string(code))

    def _turn(self, wait_s: float) -> Any:
        """paho's own loop uses select(), which fails once the station has a thousand descriptors open."""
        client, poll = self._client, select.poll()
        if (socket := client.socket()) is None:
            return self._paho.MQTT_ERR_NO_CONN
        decrypted = isinstance(socket, ssl.SSLSocket) and socket.pending()
        poll.register(socket, select.POLLIN | select.POLLOUT * client.want_write())
        ready = sum(events for _, events in poll.poll(0 if decrypted else 1000 * wait_s))
        if (decrypted or ready & ~select.POLLOUT) and (code := client.loop_read()):
            return code
        if ready & select.POLLOUT and (code := client.loop_write()):
            return code
        return client.loop_misc()

    def _abandon(self) -> None:
        client, self._client = self._client, None
        if client is not None and (socket := client.socket()) is not None:
            socket.close()
