"""Sends packets when they are due."""

import heapq
import itertools
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from operator import attrgetter

from rtclassify.blocks import Block
from rtclassify.errors import InputError
from rtclassify.recordings.sources import Recording
from rtclassify.replay.schedule import Scheduled, TagNames, packets_of, rows_of
from rtclassify.replay.targets import Target
from rtclassify.wire.frames import MAX_FRAMED_MESSAGE_BYTES
from rtclassify.wire.messages import encode_block

log = logging.getLogger(__name__)

MAX_FILES_AT_ONCE = 100  # each holds a few megabytes, a thread and a descriptor
READ_AHEAD_ROWS = 1_000_000  # of all files together
LONG_WAIT_S = 120.0
BEHIND_S = 10.0


@dataclass
class Sent:
    tags: int = 0
    rows: int = 0


def parse_speed(text: str) -> float:
    """A multiple of real time; infinity for "max"."""
    try:
        speed = math.inf if text.lower() == "max" else float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed >= 1e-3:
        raise InputError(
            f"--speed is {text!r}. Give a multiple of real time from 0.001 up, such as 10, or max."
        )
    return speed


def messages_of(block: Block) -> Iterator[bytes]:
    message = encode_block(block, compact=True)
    if len(message) <= MAX_FRAMED_MESSAGE_BYTES or len(block) == 1:
        yield message
    else:
        yield from messages_of(rows_of(block, 0, len(block) // 2))
        yield from messages_of(rows_of(block, len(block) // 2, len(block)))


class Replay:
    """Files play side by side, each tag from its own first row. Flat out, they play one after another."""

    def __init__(self, recordings: Sequence[Recording], speed: float, copies: int = 1) -> None:
        self._speed, self._names = speed, TagNames(copies)
        paced = math.isfinite(speed)
        if paced and len(recordings) > MAX_FILES_AT_ONCE:
            raise InputError(
                f"{len(recordings)} files are more than the {MAX_FILES_AT_ONCE} that can play at once. "
                "Pass fewer, or --speed max."
            )
        ahead = READ_AHEAD_ROWS // len(recordings) if paced else 0
        files = [packets_of(recording, self._names, ahead, paced) for recording in recordings]
        self._packets = heapq.merge(*files, key=attrgetter("due_s")) if paced else itertools.chain(*files)
        # Read now, so that a bad file is reported before any wait for a station.
        self._next: Scheduled | None = next(self._packets, None)
        self._behind = False

    def play(
        self,
        target: Target,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> Sent:
        if self._next is None:
            return Sent()
        start, rows = clock() - self._next.due_s / self._speed, 0
        while packet := self._next:
            if math.isfinite(self._speed):
                self._wait(start + packet.due_s / self._speed - clock(), sleep)
            *others, last = messages_of(packet.block)
            for message in others:
                target.send(message)
            rows += len(packet.block)
            try:
                self._next = next(self._packets, None)
            except InputError:
                target.finish(last)  # what came before the damage is good
                raise
            (target.send if self._next else target.finish)(last)
        return Sent(len(self._names.used), rows)

    def _wait(self, wait_s: float, sleep: Callable[[float], None]) -> None:
        if wait_s > LONG_WAIT_S:
            log.info(
                "The next row is due in %s. A higher --speed shortens gaps.", timedelta(0, round(wait_s))
            )
        if wait_s > 0:
            sleep(wait_s)
        elif wait_s < -BEHIND_S and not self._behind:
            self._behind = True
            log.warning(
                "The link or the station cannot keep up with this speed. Slowing down; nothing is lost."
            )
