"""Hands each message to every output that the settings ask for."""

import os
import time

import msgspec
import zmq

from rtclassify.links.sockets import Socket
from rtclassify.service.counters import Counters
from rtclassify.station.config import Config
from rtclassify.station.outputs.lines import JsonLines
from rtclassify.station.outputs.mqtt import Mqtt
from rtclassify.station.outputs.outbox import Courier, Transport
from rtclassify.station.records import Alert, Bout, Dive, Gap, Message, Period

STDOUT = 1
COURIERS_CLOSING_S = 0.3
PUBLISHER_CLOSING_MS = 300
MORE = int(zmq.SNDMORE)
OUTBOX_KINDS: dict[str, tuple[type, ...]] = {"mqtt": (Alert, Bout, Dive, Gap, Period), "webhook": (Alert,)}

pack = msgspec.msgpack.Encoder().encode


class Outputs:
    """Making one checks the settings, and opens nothing."""

    def __init__(self, config: Config, counters: Counters) -> None:
        self._config, self._counters = config, counters
        self.lines = None if os.isatty(STDOUT) else JsonLines(STDOUT, counters)
        self.publisher: Socket | None = None
        self.couriers: list[Courier] = []
        self._mqtt = config.mqtt and Mqtt(config.mqtt, config.name, counters)
        self._transports: list[Transport] = [self._mqtt] if self._mqtt else []
        if config.webhook:
            from rtclassify.station.outputs.webhook import Webhook

            self._transports.append(Webhook(config.webhook, config.name, counters))
        self.outbox_kinds = {transport.name: OUTBOX_KINDS[transport.name] for transport in self._transports}

    def start_couriers(self) -> None:
        if self._config.state_dir is not None:
            self.couriers = [
                Courier(each, self._config.state_dir, self._counters) for each in self._transports
            ]

    def send(self, messages: list[Message]) -> None:
        if self.publisher is not None:
            send = self.publisher.send
            for message in messages:
                send(message["tag"].encode(), MORE)
                send(pack(message))
        if self.lines is not None:
            self.lines.send(messages)
        if self._mqtt and self._config.mqtt and self._config.mqtt.decisions:
            self._mqtt.offer(messages)
            self.couriers[0].nudge()

    def delivered(self) -> list[tuple[str, list[int]]]:
        return [each.delivered.popleft() for each in self.couriers for _ in range(len(each.delivered))]

    def nudge_couriers(self) -> None:
        for courier in self.couriers:
            courier.nudge()

    def stop_couriers(self) -> None:
        deadline = time.monotonic() + COURIERS_CLOSING_S
        for courier in self.couriers:
            courier.close(deadline)

    def finish(self, deadline: float) -> None:
        """Gives slow readers until `deadline`."""
        if self.publisher is not None:
            self.publisher.close(linger=PUBLISHER_CLOSING_MS)
        if self.lines is not None:
            self.lines.close(deadline - time.monotonic())
