"""A network's uplinks from its MQTT broker, on a thread that connects again for as long as it takes."""

import contextlib
import logging
import re
import threading

from rtclassify.links.mqtt_client import Broker
from rtclassify.service.counters import Counters
from rtclassify.station.config import Config, UplinkMqttSettings
from rtclassify.station.outputs.outbox import FIRST_RETRY_S, LONGEST_RETRY_S
from rtclassify.station.uplinks.inbox import STOPPING, Inbox

logger = logging.getLogger(__name__)

POLL_S = 0.2
FIRST_TRY_S = 2.0


def topic_of(settings: UplinkMqttSettings) -> str:
    if settings.topic:
        return settings.topic
    if settings.network == "chirpstack":
        return "application/+/device/+/event/up"
    # On its own broker, the user's name is the application's.
    application = re.fullmatch(r"[\w-]+@[\w-]+", settings.username or "")
    return f"v3/{application[0] if application else '+'}/devices/+/up"


def broker_of(settings: UplinkMqttSettings, config: Config) -> Broker:
    folder = config.state_dir and config.state_dir.absolute()
    purpose = f"{config.name} {folder} {settings.username} {topic_of(settings)}"
    return Broker.checked(settings.url, purpose, settings.username, settings.password, settings.ca_file)


class Subscription:
    def __init__(
        self, settings: UplinkMqttSettings, config: Config, inbox: Inbox, counters: Counters
    ) -> None:
        self._broker, self._topic = broker_of(settings, config), topic_of(settings)
        self._inbox, self._counters, self._lasting = inbox, counters, config.state_dir is not None
        self.address = f"{settings.url} {self._topic}"
        self.problem: str | None = None
        self._tried, self._done = threading.Event(), threading.Event()
        self._retry_s = FIRST_RETRY_S
        self._thread = threading.Thread(target=self._run, name="uplinks", daemon=True)
        self._thread.start()
        self._tried.wait(FIRST_TRY_S)  # So that "Ready" means subscribed, unless the broker is slow.

    def close(self) -> None:
        self._done.set()
        self._thread.join(2 * POLL_S)

    def _run(self) -> None:
        while not self._done.is_set():
            try:
                self._listen()
            except OSError as error:
                if self._done.is_set():
                    return
                self.problem = f"Cannot take uplinks from {self._broker.url}: {error}. Trying again."
                self._counters.warn("uplink_mqtt_failures", self.problem)
                self._tried.set()
                self._done.wait(self._retry_s)
                self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _listen(self) -> None:
        connection = self._broker.connect(receiver=self._receive, lasting=self._lasting)
        with contextlib.closing(connection):
            connection.subscribe([self._topic])
            logger.info("Subscribed to %s", self.address)
            self.problem, self._retry_s = None, FIRST_RETRY_S
            self._tried.set()
            while not self._done.is_set():
                connection.work(POLL_S)

    def _receive(self, _topic: str, body: bytes) -> None:
        """The broker is acknowledged when this returns, so it keeps what a crash would lose."""
        self._tried.set()
        if self._inbox.put(body).result() is STOPPING:
            self._done.set()
            raise OSError(STOPPING.why)
