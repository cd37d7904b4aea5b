"""Delivering from the outbox on disk: in order, at least once, and on a thread for each output."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from rtclassify.service.counters import Counters
from rtclassify.station.storage.schema import connect_read_only

logger = logging.getLogger(__name__)

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 30.0


@dataclass(frozen=True)
class Letter:
    id: int
    type: str
    tag: str
    payload: bytes


class Transport(Protocol):
    name: str
    letters_at_once: int
    idle_s: float
    """How often `deliver` wants calling, even with nothing to deliver."""

    def deliver(self, letters: list[Letter]) -> None:
        """Returns once the other side has them all, or raises OSError."""

    def close(self) -> None: ...


class Courier:
    def __init__(self, transport: Transport, state_dir: Path, counters: Counters) -> None:
        self.transport, self._state_dir, self._counters = transport, state_dir, counters
        self.delivered: deque[tuple[str, list[int]]] = deque()
        """For the station to strike from the outbox."""
        self.problem: str | None = None
        self._news, self._done = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=transport.name, daemon=True)
        self._thread.start()

    def nudge(self) -> None:
        self._news.set()

    def close(self, deadline: float) -> None:
        self._done.set()
        self._news.set()
        self._thread.join(max(deadline - time.monotonic(), 0.05))

    def _run(self) -> None:
        transport, newest, retry_s = self.transport, 0, FIRST_RETRY_S
        query = "SELECT id, type, tag, payload FROM outbox WHERE output = ? AND id > ? ORDER BY id LIMIT ?"
        with contextlib.closing(transport), contextlib.closing(connect_read_only(self._state_dir)) as outbox:
            while not self._done.is_set():
                self._news.clear()
                try:
                    rows = outbox.execute(
                        query, (transport.name, newest, transport.letters_at_once)
                    ).fetchall()
                    letters = [Letter(*row) for row in rows]
                    transport.deliver(letters)
                except (OSError, sqlite3.Error) as error:
                    self.problem = (
                        f"Cannot deliver by {transport.name}: {error}. Messages wait in the outbox."
                    )
                    self._counters.warn(f"{transport.name}_failures", self.problem)
                    self._done.wait(retry_s)
                    retry_s = min(2 * retry_s, LONGEST_RETRY_S)
                    continue
                if self.problem:
                    logger.info("Delivering by %s again.", transport.name)
                self.problem, retry_s = None, FIRST_RETRY_S
                if letters:
                    newest = letters[-1].id
                    self.delivered.append((transport.name, [letter.id for letter in letters]))
                    self._counters.add(f"{transport.name}_delivered", len(letters))
                elif not self._done.is_set():
                    self._news.wait(transport.idle_s)
