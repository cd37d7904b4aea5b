"""One tag's packets in, and where each belongs in time out. The same calls always give the same answers."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import msgspec
import numpy as np

from rtclassify.blocks import Block
from rtclassify.recordings.formats.journal import Arrival, Placement
from rtclassify.service.counters import Counters
from rtclassify.station.clocks.counter import SampleCounter
from rtclassify.station.clocks.host_fit import LONGEST_OUTAGE_S, HostFit
from rtclassify.station.clocks.rate import SAME_RATE, RateTrial
from rtclassify.station.clocks.sequencer import ALREADY_SEEN, FAR_S, MAX_HELD_PACKETS, Piece, Sequencer
from rtclassify.wire.messages import decode_message, encode_block

ClockChoice = Literal["auto", "tag", "host"]
Kind = Literal["dates", "seconds", "uptime", "counter", "none"]
"""What a tag's packets carry. The first two stand as they are; the rest are mapped to the host's clock."""


@dataclass(frozen=True, slots=True)
class ClockRules:
    choice: ClockChoice = "auto"
    rate: float | None = None
    """For packets that state none."""
    model_rate: float = 25.0
    reorder_s: float = 2.0


def decode_block(message: bytes) -> Block:
    block = decode_message(message)
    assert isinstance(block, Block)
    return block


def kind_of(block: Block, choice: ClockChoice) -> Kind:
    if block.t is None:
        return "none" if block.seq is None else "counter"
    since_boot = not block.dated and block.boot is not None and block.seq is None
    if choice == "host" or (choice == "auto" and since_boot):
        return "uptime"
    return "dates" if block.dated else "seconds"


def split_at_wild_stamps(block: Block, rate: float) -> list[Block] | None:
    """Cuts where the stamps leap, so that each part is judged alone. None if they run on plausibly."""
    assert block.times is not None
    steps = np.diff(block.times)
    far_s = max(FAR_S, 10 / rate)
    if not len(steps) or (steps.min() > -far_s and max(steps[0], steps[-1]) < far_s):
        return None
    cuts = np.flatnonzero(np.abs(steps) >= far_s)[:MAX_HELD_PACKETS] + 1
    return [
        replace(
            block,
            samples=block.samples[start:end],
            t=float(block.times[start]),
            times=block.times[start:end],
            seq=None if block.seq is None else (block.seq + start) % 2**63,
            text={name: column[start:end] for name, column in block.text.items()},
        )
        for start, end in pairwise([0, *cuts.tolist(), len(block)])
    ]


class TagClock(msgspec.Struct, array_like=True, gc=False):
    kind: Kind | None = None
    rate: float | None = None
    order: Sequencer = msgspec.field(default_factory=Sequencer)
    fit: HostFit | None = None
    counter: SampleCounter | None = None
    trial: RateTrial | None = None
    new_series: bool = False
    last_end: float | None = None
    next_seq: int | None = None
    rows_placed: int = 0
    rows_lost: int = 0

    @property
    def waiting(self) -> bool:
        """Whether packets are held that `release` would place."""
        return bool(self.order.held) or self.trial is not None

    def place(
        self, block: Block, message: bytes, arrival: Arrival, rules: ClockRules, counters: Counters
    ) -> list[Placement]:
        """The packets that are now ready, in order. A placement with no message stands for `message`."""
        if self.trial is not None or not (block.rate or rules.rate or self.rate):
            self.trial = self.trial or RateTrial()
            return self._end_trial(rules, counters) if self.trial.add(block, message, arrival) else []
        return self._place(block, message, arrival, rules, counters, message)

    def release(self, rules: ClockRules, counters: Counters, *, everything: bool = False) -> list[Placement]:
        placed = self._end_trial(rules, counters) if self.trial is not None else []
        if everything or not placed:
            placed += self._placements(self.order.release(counters, everything=everything), None)
        return placed

    def _end_trial(self, rules: ClockRules, counters: Counters) -> list[Placement]:
        trial, self.trial = self.trial, None
        assert trial is not None
        self.rate = trial.rate(decode_block(trial.packets[0][0]).t is not None, rules.model_rate)
        return [
            placement
            for message, arrival in trial.packets
            for placement in self._place(decode_block(message), message, arrival, rules, counters, None)
        ]

    def _place(
        self,
        block: Block,
        message: bytes,
        arrival: Arrival,
        rules: ClockRules,
        counters: Counters,
        own: bytes | None,
    ) -> list[Placement]:
        rate = block.rate or rules.rate or self.rate
        assert rate is not None
        kind = kind_of(block, rules.choice)
        placed = [] if kind == self.kind else self._begin(kind, block, rate, counters)
        if block.t is None:
            return placed + self._place_unstamped(block, message, arrival, rules, counters, own)
        self.rate = rate
        if self.counter is not None and block.boot != self.counter.boot:
            if self.counter.is_of_earlier_boot(block):
                counters.warn(*ALREADY_SEEN)
                return placed
            placed += self._reboot(block, counters)
        parts = None if block.times is None else split_at_wild_stamps(block, rate)
        for part in parts or (block,):
            assert part.t is not None
            rows = len(part.samples)
            end = part.t + rows / rate if part.times is None else float(part.times[-1]) + 1 / rate
            encoded = encode_block(part, compact=True) if parts else message
            piece = Piece(part.t, max(end, part.t + 1 / rate), rows, rate, part.seq, arrival, encoded)
            placed += self._placements(
                self.order.add(piece, kind != "uptime", rules.reorder_s, counters), own
            )
        return placed

    def _place_unstamped(
        self,
        block: Block,
        message: bytes,
        arrival: Arrival,
        rules: ClockRules,
        counters: Counters,
        own: bytes | None,
    ) -> list[Placement]:
        counter, rate = self.counter, self.rate
        assert counter is not None and rate is not None
        if counter.is_of_earlier_boot(block):
            counters.warn(*ALREADY_SEEN)
            return []
        now = arrival.time - arrival.stepped_s
        if block.seq is not None:
            index = counter.index_of(block, rate, now)
        else:
            index = (counter.next or 0) if block.boot == counter.boot else None
        placed = []
        stated = block.rate or rules.rate or rate
        if index is None or abs(stated / rate - 1) > SAME_RATE:
            placed = self._reboot(block, counters)
            index = block.seq or 0
            rate = self.rate = stated
        rows = len(block.samples)
        piece = Piece(index / rate, (index + rows) / rate, rows, rate, index, arrival, message)
        ready = self.order.add(piece, block.boot is not None or counter.resending, rules.reorder_s, counters)
        return placed + self._placements(ready, own)

    def _begin(self, kind: Kind, block: Block, rate: float, counters: Counters) -> list[Placement]:
        placed = self._placements(self.order.release(counters, everything=True), None)
        mapped = kind not in ("dates", "seconds")
        self.new_series = self.kind is not None and not (mapped and self.fit is not None)
        self.kind, self.rate, self.order, self.last_end, self.next_seq = kind, rate, Sequencer(), None, None
        self.fit, self.counter = (self.fit or HostFit(), SampleCounter()) if mapped else (None, None)
        if self.fit is not None and self.counter is not None:
            self.fit.reboot()
            self.counter.begin(block)
        return placed

    def _reboot(self, block: Block, counters: Counters) -> list[Placement]:
        assert self.fit is not None and self.counter is not None
        placed = self._placements(self.order.release(counters, everything=True), None)
        counters.add("tag_reboots")
        self.order, self.last_end, self.next_seq = Sequencer(), None, None
        self.fit.reboot()
        self.counter.begin(block)
        return placed

    def _placements(self, pieces: list[Piece], own: bytes | None) -> list[Placement]:
        placed = []
        for piece in pieces:
            self._count(piece)
            message = None if piece.message is own else piece.message
            if self.fit is None:
                placement = Placement(message, piece.rate)
            else:
                placement = self.fit.place(piece, message, counted=self.kind != "none")
                if self.counter is not None and piece.seq is not None:
                    self.counter.advance(piece.seq + piece.rows, piece.arrival.time - piece.arrival.stepped_s)
            if self.new_series or (piece.restart and self.fit is None):
                placement, self.new_series = msgspec.structs.replace(placement, restart=True), False
            placed.append(placement)
        return placed

    def _count(self, piece: Piece) -> None:
        """A counter shows loss exactly. Without one, short holes are loss and long ones are sleep."""
        if self.last_end is not None and not piece.restart and piece.start - self.last_end > 0.5 / piece.rate:
            if piece.seq is not None and self.next_seq is not None:
                missing = piece.seq - self.next_seq
                self.rows_lost += missing if 0 < missing < LONGEST_OUTAGE_S * piece.rate else 0
            elif piece.start - self.last_end <= FAR_S and not piece.follows(self.last_end):
                self.rows_lost += round((piece.start - self.last_end) * piece.rate)
        self.rows_placed += piece.rows
        self.last_end = piece.end
        self.next_seq = None if piece.seq is None else piece.seq + piece.rows
