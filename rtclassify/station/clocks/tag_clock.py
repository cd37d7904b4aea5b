"""One tag's packets in, and where each belongs in time out. The same calls always give the same answers."""

import math
from dataclasses import dataclass
from typing import Literal

import msgspec

from rtclassify.blocks import Block
from rtclassify.recordings.formats.journal import Arrival, Correction, Placement
from rtclassify.station.clocks.backlog import TOO_LATE, Backlog
from rtclassify.station.clocks.counter import SampleCounter
from rtclassify.station.clocks.earlier_boot import EarlierBoot
from rtclassify.station.clocks.holes import Hole, Holes
from rtclassify.station.clocks.host_fit import LONGEST_OUTAGE_S, REAL_TIME_SLOPES, HostFit
from rtclassify.station.clocks.pieces import FAR_S, Piece, counted_piece, decode_block, split_at_leaps
from rtclassify.station.clocks.rate import SAME_RATE, RateSource, RateTrial, RateWatch
from rtclassify.station.clocks.sequencer import Sequencer
from rtclassify.station.ledger import Books
from rtclassify.wire.messages import encode_block

ClockChoice = Literal["auto", "tag", "host"]
Kind = Literal["dates", "seconds", "uptime", "counter", "none"]
"""What a tag's packets carry. The first two stand as they are; the rest are mapped to the host's clock."""

TAKEOVER_S = 300.0  # Late data that keep pace with time for this long, with no live ones, are the live ones.


@dataclass(frozen=True, slots=True)
class ClockRules:
    choice: ClockChoice = "auto"
    rate: float | None = None
    """For packets that state none."""
    model_rate: float = 25.0
    reorder_s: float = 2.0
    bursts: bool = False
    """Whether the tag pauses between bursts, so that its pace says nothing of its rate."""


def kind_of(block: Block, choice: ClockChoice) -> Kind:
    if block.t is None:
        return "none" if block.seq is None else "counter"
    since_boot = not block.dated and block.boot is not None and block.seq is None
    if choice == "host" or (choice == "auto" and since_boot):
        return "uptime"
    return "dates" if block.dated else "seconds"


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
    holes: Holes = msgspec.field(default_factory=Holes)
    backlog: Backlog = msgspec.field(default_factory=Backlog)
    earlier: EarlierBoot | None = None
    only_late: tuple[float, float, float] | None = None
    """Where the live stream has stood since a late piece arrived, with that piece's arrival and start."""
    watch: RateWatch | None = None
    """None while the packets state their rate."""

    @property
    def waiting(self) -> bool:
        """Whether packets are held that `release` would place."""
        return bool(self.order.held) or (self.trial is not None and self.rate is None)

    @property
    def unsettled(self) -> bool:
        """Whether packets are held that `settle` would place."""
        return self.trial is not None or bool(self.backlog.pending)

    @property
    def progress(self) -> tuple[int, int]:
        """Changes with every packet that is late, or held to measure the rate."""
        return self.backlog.taken, self.trial.rows if self.trial else 0

    @property
    def rows_waiting(self) -> int:
        held = sum(piece.rows for piece in self.order.pieces)
        return held + sum(late.rows for late in self.backlog.pending) + (self.trial.rows if self.trial else 0)

    def rate_source(self, rules: ClockRules) -> RateSource:
        if self.watch is None:
            return "packets"
        return "settings" if rules.rate else "model" if self.watch.assumed else "measured"

    def place(
        self, block: Block, message: bytes, arrival: Arrival, rules: ClockRules, books: Books
    ) -> list[Placement]:
        """The packets that are now ready, in order. A placement with no message stands for `message`."""
        if block.rate:
            self.watch = None
        elif self.watch is None:
            self.watch = RateWatch()
        if self.watch is not None and not rules.rate and self.trial is None:
            self._check_rate(self.watch, block, rules)
        if self.trial is not None:
            return self._end_trial(rules, books) if self.trial.add(block, message, arrival) else []
        return self._place(block, message, arrival, rules, books, message)

    def release(self, rules: ClockRules, books: Books, *, everything: bool = False) -> list[Placement]:
        """Stops waiting for a live packet that is missing."""
        due = self.trial is not None and (everything or self.rate is None)
        placed = self._end_trial(rules, books) if due else []
        if everything or not placed:
            placed += self._placements(self.order.release(books, everything=everything), None)
        return placed + self.backlog.release(books, final=True) if everything else placed

    def settle(self, rules: ClockRules, books: Books, *, final: bool) -> list[Placement]:
        """Stops waiting for more late packets, and for more to measure the rate by."""
        placed = self._end_trial(rules, books) if self.trial is not None else []
        return placed + self.backlog.release(books, final=final)

    def retime(self, arrival: Arrival) -> Correction | None:
        """Follows an unset clock that has stepped or been set, and says what that means for earlier times."""
        if self.fit is None or not self.fit.lags_behind(arrival):
            return None
        self.order.heard += arrival.stepped_s - self.fit.stepped_s
        correction = self.fit.follow_unset_clock(arrival)
        for piece in self.order.pieces:
            piece.arrival = piece.arrival.in_step_with(arrival)
        if self.trial is not None:
            self.trial.packets = [(message, own.in_step_with(arrival)) for message, own in self.trial.packets]
        self.holes.retime(correction)
        if self.earlier is not None:
            self.earlier.holes.retime(correction)
        return correction

    def _check_rate(self, watch: RateWatch, block: Block, rules: ClockRules) -> None:
        if self.rate is None:
            self.trial = RateTrial()
        elif block.t is not None and not rules.bursts:
            self.rate = watch.by_stamps(block, self.rate, rules.model_rate)
        elif self.fit is not None and not rules.bursts and watch.has_run_away(self.fit.late_s):
            self.trial = RateTrial()

    def _end_trial(self, rules: ClockRules, books: Books) -> list[Placement]:
        trial, self.trial = self.trial, None
        assert trial is not None
        watch, placed = self.watch or RateWatch(), []
        if self.rate is None:
            measured = trial.rate(decode_block(trial.packets[0][0]).t is not None, rules.model_rate)
            self.rate, watch.assumed = measured or rules.model_rate, measured is None
        elif self.fit is not None and (rate := watch.by_arrival(trial, self.rate, rules.model_rate)):
            placed = self._new_scale(books)
            self.rate = rate
            self.fit.rescale()
        for message, arrival in trial.packets:
            placed += self._place(decode_block(message), message, arrival, rules, books, None)
        watch.usual_late_s = self.fit.late_s if self.fit else 0.0
        return placed

    def _place(
        self,
        block: Block,
        message: bytes,
        arrival: Arrival,
        rules: ClockRules,
        books: Books,
        own: bytes | None,
    ) -> list[Placement]:
        rate = block.rate or rules.rate or self.rate
        assert rate is not None
        kind = kind_of(block, rules.choice)
        placed = [] if kind == self.kind else self._begin(kind, block, rate, books)
        if block.t is None:
            return placed + self._place_unstamped(block, message, arrival, rules, books, own)
        self.rate = rate
        if self.counter is not None and block.boot != self.counter.boot:
            if self.counter.is_of_earlier_boot(block):
                books.refuse("too_late", len(block), TOO_LATE)
                return placed
            placed += self._reboot(block, books)
        parts = None if block.times is None else split_at_leaps(block, rate)
        for part in parts or (block,):
            assert part.t is not None
            rows = len(part.samples)
            end = part.t + rows / rate if part.times is None else float(part.times[-1]) + 1 / rate
            encoded = encode_block(part, compact=True) if parts else message
            piece = Piece(part.t, max(end, part.t + 1 / rate), rows, rate, part.seq, arrival, encoded)
            placed += self._sort(piece, kind != "uptime", rules, books, own)
        return placed

    def _place_unstamped(
        self,
        block: Block,
        message: bytes,
        arrival: Arrival,
        rules: ClockRules,
        books: Books,
        own: bytes | None,
    ) -> list[Placement]:
        counter, rate = self.counter, self.rate
        assert counter is not None and rate is not None
        if counter.is_of_earlier_boot(block):
            earlier = self.earlier
            old = None if earlier is None else earlier.piece_of(block, message, arrival)
            if earlier and old and old.start < earlier.tail.end:
                return self.backlog.add(old, earlier.holes, books, mapped=True)
            if not (earlier and old and earlier.goes_on(old)):
                books.refuse("too_late", len(block), TOO_LATE)
                return []
        now = arrival.time - arrival.stepped_s
        if block.seq is not None:
            index = counter.index_of(block, rate, now)
        else:
            index = (counter.next or 0) if block.boot == counter.boot else None
        placed = []
        stated = block.rate or rules.rate or rate
        if index is None or abs(stated / rate - 1) > SAME_RATE:
            placed = self._reboot(block, books)
            index = block.seq or 0
            rate = self.rate = stated
        piece = counted_piece(block, index, rate, arrival, message)
        may_be_resent = block.boot is not None or counter.resending
        if not may_be_resent and piece.start < self.order.end:
            may_be_resent = not counter.could_have_rebooted(piece.start, now)
        return placed + self._sort(piece, may_be_resent, rules, books, own)

    def _sort(
        self, piece: Piece, may_be_resent: bool, rules: ClockRules, books: Books, own: bytes | None
    ) -> list[Placement]:
        """What reaches beyond the live stream is live. The rest is late, sent twice, or a clock put back."""
        order, placed = self.order, []
        if order.end - piece.start > 0.4 / piece.rate:
            live = piece.after(order.end)
            if live is None:
                return self._from_the_past(piece, may_be_resent, books)
            if live is not piece and (past := piece.between(-math.inf, order.end)):
                placed = self.backlog.add(past, self.holes, books, mapped=self.fit is not None)
            piece = live
        return placed + self._placements(order.add(piece, rules.reorder_s, books), own)

    def _from_the_past(self, piece: Piece, may_be_resent: bool, books: Books) -> list[Placement]:
        fills = self.holes.touches(piece)
        if self.order.went_back(piece, may_be_resent=may_be_resent, fills_a_hole=fills):
            pieces = self.order.go_back(piece, books)
            return self._restart(pieces, books) if pieces else []
        if (fills or self.fit is not None) and self._has_taken_over(piece):
            return self._restart([piece], books)
        return self.backlog.add(piece, self.holes, books, mapped=self.fit is not None)

    def _has_taken_over(self, piece: Piece) -> bool:
        now = piece.arrival.time - piece.arrival.stepped_s
        if self.only_late is not None and self.only_late[0] == self.order.end:
            _, since, start = self.only_late
            if now - since < TAKEOVER_S:
                return False
            if REAL_TIME_SLOPES[0] < (piece.start - start) / (now - since) < REAL_TIME_SLOPES[1]:
                return True
        self.only_late = self.order.end, now, piece.start
        return False

    def _restart(self, pieces: list[Piece], books: Books) -> list[Placement]:
        placed = self._placements(self.order.release(books, everything=True), None)
        books.counters.add("tag_clock_resets")
        if self.fit is None:
            self.holes.rewind(pieces[0].start, self.order.end)
        else:
            self.holes = Holes()
        self.order.restart(pieces)
        return placed + self._placements(pieces, None)

    def _new_scale(self, books: Books) -> list[Placement]:
        """From now on positions mean something else."""
        placed = self._placements(self.order.release(books, everything=True), None)
        self.order, self.holes, self.last_end, self.next_seq = Sequencer(), Holes(), None, None
        return placed

    def _begin(self, kind: Kind, block: Block, rate: float, books: Books) -> list[Placement]:
        placed = self._new_scale(books)
        mapped = kind not in ("dates", "seconds")
        self.new_series = self.kind is not None and not (mapped and self.fit is not None)
        self.kind, self.rate, self.earlier = kind, rate, None
        self.fit, self.counter = (self.fit or HostFit(), SampleCounter()) if mapped else (None, None)
        if self.fit is not None and self.counter is not None:
            self.fit.reboot()
            self.counter.begin(block)
        return placed

    def _reboot(self, block: Block, books: Books) -> list[Placement]:
        fit, counter, holes = self.fit, self.counter, self.holes
        assert fit is not None and counter is not None and self.rate is not None
        placed = self._new_scale(books)
        books.counters.add("tag_reboots")
        if self.kind == "counter" and fit.position is not None and counter.boot != block.boot:
            offset_s = fit.time - fit.slope * fit.position
            tail = Hole(fit.position, fit.position, offset_s, fit.slope, fit.doubt is None)
            self.earlier = EarlierBoot(msgspec.structs.replace(counter), self.rate, holes, tail)
        fit.reboot()
        counter.begin(block)
        return placed

    def _placements(self, pieces: list[Piece], own: bytes | None) -> list[Placement]:
        placed, fit = [], self.fit
        for piece in pieces:
            message = None if piece.message is own else piece.message
            if fit is None:
                placement, reached = Placement(message, piece.rate), 0.0
            else:
                reached = fit.time
                placement = fit.place(piece, message, counted=self.kind != "none")
                if self.counter is not None and piece.seq is not None:
                    self.counter.advance(piece.seq + piece.rows, piece.arrival.time - piece.arrival.stepped_s)
            if self.last_end is None:
                self._note_beginning(piece, placement, reached)
            elif piece.start - self.last_end > 0.5 / piece.rate and not piece.restart:
                self._note_hole(self.last_end, piece, placement, reached)
            self.rows_placed += piece.rows
            self.last_end, self.next_seq = piece.end, None if piece.seq is None else piece.seq + piece.rows
            if self.new_series or (piece.restart and fit is None):
                placement, self.new_series = msgspec.structs.replace(placement, restart=True), False
            placed.append(placement)
        return placed

    def _note_beginning(self, piece: Piece, placement: Placement, reached: float) -> None:
        """What the tag stored before it was first heard may yet come. `reached` is its last time so far."""
        if placement.t is None:
            self.holes.open(Hole(-math.inf, piece.start))
        elif self.kind == "counter":
            booted = placement.t - piece.start
            self.holes.open(Hole(max(reached - booted, 0), piece.start, booted, 1.0, placement.synced))
            if self.earlier is not None:
                self.earlier.ends_at(booted)

    def _note_hole(self, start: float, piece: Piece, placement: Placement, reached: float) -> None:
        """A counter shows loss exactly. Without one, short holes are loss and long ones are sleep."""
        length_s, is_hole = piece.start - start, not piece.follows(start)
        if piece.seq is not None and self.next_seq is not None:
            missing = piece.seq - self.next_seq
            self.rows_lost += missing if 0 < missing < LONGEST_OUTAGE_S * piece.rate else 0
        elif length_s <= FAR_S and is_hole:
            self.rows_lost += round(length_s * piece.rate)
        if is_hole and placement.t is None:
            self.holes.open(Hole(start, piece.start))
        elif is_hole and placement.t is not None:
            elapsed_s = placement.t - placement.shift_s - reached
            stretch = elapsed_s / length_s
            if not REAL_TIME_SLOPES[0] < stretch < REAL_TIME_SLOPES[1]:
                stretch = 1.0
            end = min(piece.start, start + elapsed_s / stretch)
            self.holes.open(Hole(start, end, reached - stretch * start, stretch, placement.synced))
