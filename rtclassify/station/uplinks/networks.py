"""All of a station's uplinks, opened and closed together."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from rtclassify.service.host_clock import HostClock
from rtclassify.station.config import Config
from rtclassify.station.storage.journal import Journal
from rtclassify.station.tags.reception import Reception
from rtclassify.station.uplinks.inbox import Inbox
from rtclassify.station.uplinks.subscription import Subscription


@dataclass
class Networks:
    inbox: Inbox
    addresses: list[tuple[str, str]] = field(default_factory=list)
    subscriptions: list[Subscription] = field(default_factory=list)

    def problems(self) -> list[str | None]:
        return [each.problem for each in self.subscriptions]


@contextlib.contextmanager
def open_networks(
    config: Config, reception: Reception, journal: Journal | None, clock: HostClock
) -> Iterator[Networks]:
    networks = Networks(inbox := Inbox(config.uplinks, reception, journal, clock))
    # The inbox closes first, so that those who wait on it are answered.
    with contextlib.ExitStack() as stack, contextlib.closing(inbox):
        if config.uplinks.http is not None:
            from rtclassify.station.uplinks.webhooks import take_webhooks

            url = stack.enter_context(take_webhooks(config.uplinks.http, inbox, reception.herd.counters))
            networks.addresses.append(("uplink-http", url))
        for settings in config.uplinks.mqtt:
            subscription = Subscription(settings, config, inbox, reception.herd.counters)
            stack.callback(subscription.close)
            networks.subscriptions.append(subscription)
            networks.addresses.append(("uplink-mqtt", subscription.address))
        yield networks
