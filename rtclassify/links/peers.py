"""Telling a peer that lost its power or network from one that hung up, which ZeroMQ reports alike."""

import contextlib
import itertools
import socket
import struct
import sys

from rtclassify.links.sockets import PROBE_AFTER_S, PROBE_EVERY_S

UNANSWERED_S = PROBE_AFTER_S + 2 * PROBE_EVERY_S
TICKS_PER_ROUND = 5  # Each connection is looked at between its falling silent and the system closing it.
REMEMBERED_S = 86400.0
MAX_REMEMBERED = 20
MAX_COMPARED = 100
SILENCES_MS = struct.Struct("=52xII")  # Linux's tcp_info, up to the times since data and an answer came


def inspect(descriptor: int) -> tuple[str, float] | None:
    """The peer's host and the seconds since it last answered; None if the system does not say."""
    if sys.platform == "linux":
        with (
            contextlib.suppress(OSError, struct.error),
            socket.fromfd(descriptor, socket.AF_INET6, socket.SOCK_STREAM) as link,
        ):
            info = link.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, SILENCES_MS.size)
            return link.getpeername()[0], min(SILENCES_MS.unpack(info)) / 1000
    return None


class Peers:
    def __init__(self) -> None:
        self._connections: dict[int, str] = {}
        """The link of each descriptor, next to be looked at first."""
        self._unanswered: set[int] = set()
        self._dead: dict[tuple[str, str], float] = {}
        """Since when, by link and host."""

    def note(self, link: str, descriptor: int, is_open: bool) -> None:
        if is_open:
            self._connections[descriptor] = link
            self._unanswered.discard(descriptor)
            if self._dead and (peer := inspect(descriptor)):
                self._dead.pop((link, peer[0]), None)
        elif self._connections.get(descriptor) == link:  # Another link may have the number by now.
            del self._connections[descriptor]

    def tick(self, now: float) -> list[str]:
        """Call about once a second. Returns the problems that are new."""
        found = []
        for descriptor in list(self._connections)[: 16 + len(self._connections) // TICKS_PER_ROUND]:
            link = self._connections[descriptor] = self._connections.pop(descriptor)
            if (peer := inspect(descriptor)) is None:
                continue
            host, silent_s = peer
            if silent_s > UNANSWERED_S and descriptor not in self._unanswered:
                self._unanswered.add(descriptor)
                if not self._came_back(link, host):
                    self._dead[link, host] = now
                    found.append(describe(link, host))
            elif silent_s <= UNANSWERED_S and descriptor in self._unanswered:
                self._unanswered.remove(descriptor)
                self._dead.pop((link, host), None)
        newest = list(self._dead.items())[-MAX_REMEMBERED:]
        self._dead = {peer: since for peer, since in newest if now - since < REMEMBERED_S}
        return found

    def _came_back(self, link: str, host: str) -> bool:
        """A host that restarted quickly has a new connection before its old one is missed."""
        newest = itertools.islice(reversed(self._connections.items()), MAX_COMPARED)
        others = (inspect(descriptor) for descriptor, own in newest if own == link)
        return any(peer and peer[0] == host and peer[1] < PROBE_AFTER_S + 1 for peer in others)

    def problems(self) -> list[str]:
        return [describe(*peer) for peer in self._dead]


def describe(link: str, host: str) -> str:
    return (
        f"The peer of --{link} at {host} stopped answering without hanging up. Check its power and network."
    )
