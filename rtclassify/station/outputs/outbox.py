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

    def deliver(self, letters: list[Letter]) -> dict[int, str]:
        """Returns once the other side has answered for them all, or raises OSError.

        The result has the ids of those that it denies for now, each with why.
        """

    def close(self) -> None: ...


class Round:
    """Which letters are next. A tag's letters of one type wait behind one that was denied; others pass."""

    def __init__(self) -> None:
        self.after = 0
        self.denial: str | None = None
        self._newest = 0
        self._denied: dict[tuple[str, str], int] = {}
        self._retrying: dict[tuple[str, str], int] = {}
        """Both have the first id that still waits."""
        self._retry_at = 0.0

    def is_due(self, letter: Letter) -> bool:
        kind = (letter.tag, letter.type)
        return kind not in self._denied and letter.id >= self._retrying.get(kind, self._newest + 1)

    def settle(self, letters: list[Letter], denials: dict[int, str]) -> None:
        for letter in letters:
            if letter.id in denials:
                self._denied.setdefault((letter.tag, letter.type), letter.id)
                self.denial = denials[letter.id]
        self.after = letters[-1].id
        self._newest = max(self._newest, self.after)

    def begin_again(self) -> bool:
        """At the end of the outbox: whether it is time to try the denied again."""
        if not self._denied:
            self.denial, self._retrying = None, {}
        if not self._denied or time.monotonic() < self._retry_at:
            return False
        self._retrying, self._denied = self._denied, {}
        self.after, self._retry_at = min(self._retrying.values()) - 1, time.monotonic() + LONGEST_RETRY_S
        return True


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
        transport, walk, retry_s = self.transport, Round(), FIRST_RETRY_S
        with contextlib.closing(transport), contextlib.closing(connect_read_only(self._state_dir)) as outbox:
            while not self._done.is_set():
                self._news.clear()
                try:
                    busy = self._deliver_some(outbox, walk)
                except (OSError, sqlite3.Error) as error:
                    self._report(str(error))
                    self._done.wait(retry_s)
                    retry_s = min(2 * retry_s, LONGEST_RETRY_S)
                    continue
                retry_s = FIRST_RETRY_S
                if self.problem and not walk.denial:
                    logger.info("Delivering by %s again.", transport.name)
                self.problem = walk.denial and self._problem_of(walk.denial)
                if not busy and not self._done.is_set():
                    self._news.wait(transport.idle_s)

    def _deliver_some(self, outbox: sqlite3.Connection, walk: Round) -> bool:
        """Returns whether there may be more."""
        name = self.transport.name
        query = "SELECT id, type, tag, payload FROM outbox WHERE output = ? AND id > ? ORDER BY id LIMIT ?"
        rows = outbox.execute(query, (name, walk.after, self.transport.letters_at_once)).fetchall()
        letters = [Letter(*row) for row in rows]
        due = list(filter(walk.is_due, letters))
        denials = self.transport.deliver(due)
        if not letters:
            return walk.begin_again()
        walk.settle(letters, denials)
        if denials:
            self._report(next(iter(denials.values())))
        if taken := [letter.id for letter in due if letter.id not in denials]:
            self.delivered.append((name, taken))
            self._counters.add(f"{name}_delivered", len(taken))
        return True

    def _problem_of(self, cause: str) -> str:
        return f"Cannot deliver by {self.transport.name}: {cause}. Messages wait in the outbox."

    def _report(self, cause: str) -> None:
        self.problem = self._problem_of(cause)
        self._counters.warn(f"{self.transport.name}_failures", self.problem)
