"""Publishing to an MQTT broker, under PREFIX/STATION/TAG/TYPE."""

import contextlib
import re
from collections import deque
from urllib.parse import quote

import msgspec

from rtclassify.links.mqtt_client import KEEPALIVE_S, MOST_IN_FLIGHT, Broker, Connection
from rtclassify.service.counters import Counters
from rtclassify.station.config import MqttSettings
from rtclassify.station.outputs.outbox import Letter
from rtclassify.station.records import Message

MAX_WAITING_DECISIONS = 20_000


def topic_level(name: str) -> str:
    """A name as one level of a topic, never a wildcard or several."""
    return re.sub(r"[%/+#\x00-\x1f\x7f-\x9f]", lambda found: quote(found[0], safe=""), name)


class Mqtt:
    """Driven from the courier's thread. The outbox is the only queue."""

    name = "mqtt"
    letters_at_once = MOST_IN_FLIGHT
    idle_s = KEEPALIVE_S / 6

    def __init__(self, settings: MqttSettings, station: str, counters: Counters) -> None:
        self._root = f"{settings.prefix.rstrip('/')}/{topic_level(station)}"
        self._status = f"{self._root}/status"
        self._broker = Broker.checked(
            settings.url, self._root, settings.username, settings.password, settings.ca_file
        )
        self._counters = counters
        self._decisions: deque[Message] = deque()
        self._client: Connection | None = None

    def offer(self, messages: list[Message]) -> None:
        """From the station's loop. Decisions are too many for the outbox, so an outage drops them."""
        decisions = [message for message in messages if message["type"] == "decision"]
        if self._client is not None and len(self._decisions) < MAX_WAITING_DECISIONS:
            self._decisions += decisions
        else:
            self._counters.add("mqtt_decisions_dropped", len(decisions))

    def deliver(self, letters: list[Letter]) -> dict[int, str]:
        topics = [self._topic(letter.tag, letter.type) for letter in letters]
        try:
            client = self._client or self._connect()
            answers = client.publish(
                [(topic, letter.payload) for topic, letter in zip(topics, letters, strict=True)]
            )
            for _ in range(len(self._decisions)):
                decision = self._decisions.popleft()
                client.publish_unconfirmed(
                    self._topic(decision["tag"], "decision"), msgspec.json.encode(decision)
                )
            client.flush()
        except OSError:
            if self._client is not None:
                self._client.abandon()
            self._client = None
            raise
        return {
            letter.id: f"the broker says of {topic}: {answer}. Let this user write there, in its access list"
            for letter, topic, answer in zip(letters, topics, answers, strict=True)
            if answer
        }

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with contextlib.closing(client), contextlib.suppress(OSError):
                client.publish_unconfirmed(self._status, b"offline", retain=True)

    def _topic(self, tag: str, kind: str) -> str:
        return f"{self._root}/{topic_level(tag)}/{kind}"

    def _connect(self) -> Connection:
        client = self._client = self._broker.connect(will=(self._status, "offline"))
        if not client.reports_denials:
            why = "The MQTT broker speaks only 3.1.1, which does not report what its access list denies."
            self._counters.warn("mqtt_old_connections", why)
        if denial := client.publish([(self._status, b"online")], retain=True)[0]:
            self._counters.warn("mqtt_status_denied", f"The MQTT broker says of {self._status}: {denial}.")
        return client
