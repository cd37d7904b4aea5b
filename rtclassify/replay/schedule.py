"""Cuts recordings into packets, and says how far into the replay each is due."""

import heapq
import itertools
import logging
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import LABEL, Block
from rtclassify.errors import InputError
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.sources import Recording
from rtclassify.wire.fields import MAX_TEXT_LENGTH, fit_as_tag

log = logging.getLogger(__name__)

PACKET_S = 1.0
ROUNDING_S = 1e-5  # more than a Unix time's rounding error, less than any sampling period


class Scheduled(NamedTuple):
    due_s: float
    """When its last row had been taken, in seconds since its tag began."""
    block: Block


def rows_of(block: Block, start: int, stop: int) -> Block:
    t, times = block.t, None if block.times is None else block.times[start:stop]
    if times is not None:
        t = float(times[0])
    elif t is not None and block.rate:
        t += start / block.rate
    text = {name: values[start:stop] for name, values in block.text.items()}
    seq = None if block.seq is None else block.seq + start
    return replace(block, samples=block.samples[start:stop], t=t, times=times, seq=seq, text=text)


class TagNames:
    """Keeps names within the wire's limits, and one file's tag apart from its namesake in another."""

    def __init__(self, copies: int) -> None:
        self._endings = [""] if copies == 1 else [f"-{copy}" for copy in range(1, copies + 1)]
        self.used: set[str] = set()

    def claim(self, tag: str, recording: Recording) -> list[str]:
        for attempt in itertools.count(1):
            stem = tag if attempt == 1 else f"{tag} ({attempt})"
            names = [fit_as_tag(stem + ending) for ending in self._endings]
            if self.used.isdisjoint(names):
                break
        if names[0] != tag + self._endings[0]:
            why = "is another recording's too" if attempt > 1 else "is too long or unprintable"
            log.warning("%s: the tag %r %s, so it is sent as %r.", recording.name, tag, why, names[0])
        self.used.update(names)
        return names


@dataclass
class Playhead:
    """One tag of one recording."""

    names: list[str]
    elapsed_s: float
    last_time: float | None = None
    rows: int = 0
    boot: int | None = None

    def packets(self, block: Block) -> Iterator[Scheduled]:
        """The timeline moves on at once; the packets are made only as they are wanted."""
        times = block.row_times()
        if times is None:
            # With no times to go by, a station would take a second replay for packets sent again.
            self.boot = self.boot or 1 + secrets.randbelow(2**31)
            elapsed = self.elapsed_s + PACKET_S * np.arange(1.0, len(block) + 1)
        else:
            steps = np.diff(times, prepend=times[0] if self.last_time is None else self.last_time)
            elapsed = self.elapsed_s + np.cumsum(np.maximum(steps, 0))
            self.last_time = float(times[-1])
        text = {
            name: np.array([value[:MAX_TEXT_LENGTH] for value in values], dtype=object)
            for name, values in block.text.items()
            if name != LABEL
        }
        numbered = replace(block, boot=self.boot, seq=self.rows, text=text)
        self.elapsed_s, self.rows = float(elapsed[-1]), self.rows + len(block)
        cuts = np.flatnonzero(np.diff((elapsed + ROUNDING_S) // PACKET_S)) + 1
        return (
            Scheduled(float(elapsed[stop - 1]), replace(part, tag=name))
            for start, stop in itertools.pairwise([0, *cuts.tolist(), len(block)])
            for part in [rows_of(numbered, start, stop)]
            for name in self.names
        )


def packets_of(
    recording: Recording, names: TagNames, read_ahead_rows: int, paced: bool
) -> Iterator[Scheduled]:
    """In the order due. Tags that share a file play side by side, as far as reading ahead shows them."""
    notes = Notes(recording.name)
    timelines: dict[str, Playhead] = {}
    waiting: list[tuple[float, int, Scheduled, Iterator[Scheduled]]] = []
    waiting_rows, now_s = 0, 0.0

    def line_up(order: int, packets: Iterator[Scheduled]) -> None:
        if packet := next(packets, None):
            heapq.heappush(waiting, (packet.due_s, order, packet, packets))

    def play(until_rows: int) -> Iterable[Scheduled]:
        nonlocal waiting_rows, now_s
        while waiting and waiting_rows > until_rows:
            now_s, order, packet, rest = heapq.heappop(waiting)
            waiting_rows -= len(packet.block)
            line_up(order, rest)
            yield packet

    for order, block in enumerate(recording.blocks(notes)):
        if paced and block.row_times() is None:
            raise InputError(f"{recording.name} has no times to play it by. Pass --rate HZ, or --speed max.")
        if block.tag not in timelines:
            timelines[block.tag] = Playhead(names.claim(block.tag, recording), now_s)
        timeline = timelines[block.tag]
        line_up(order, timeline.packets(block))
        waiting_rows += len(block) * len(timeline.names)
        yield from play(read_ahead_rows * len(timeline.names) if notes.names_tags else 0)
    yield from play(0)
