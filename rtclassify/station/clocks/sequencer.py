"""Puts a tag's packets in order, drops those sent twice, and keeps one wild stamp from derailing the rest."""

import bisect
import math

import msgspec

from rtclassify.recordings.formats.journal import Arrival
from rtclassify.service.counters import Counters

MAX_HELD_PACKETS = 64
MAX_HELD_BYTES = 64 * 1024
JITTER_S = 0.1
FAR_S = 10.0  # Further back than this is no straggler.
ROUNDING_S = 1e-6

ALREADY_SEEN = (
    "packets_duplicate_or_late",
    "Dropped a packet that was sent twice or came too late. To play a recording again, give it another tag.",
)
WILD_TIME = ("packets_wild_time", "Dropped a packet whose time is far from those before and after it.")


class Piece(msgspec.Struct, array_like=True, gc=False):
    """A packet's extent on the tag's own scale of seconds: `end` is where the next one should start."""

    start: float
    end: float
    rows: int
    rate: float
    seq: int | None
    arrival: Arrival
    message: bytes
    restart: bool = False
    overtaken: int = 0

    def follows(self, end: float) -> bool:
        """Whether no packet can be missing between `end` and this one."""
        return self.start - end <= max(min(JITTER_S, 0.75 * (self.end - self.start)), 0.5 / self.rate)


class Sequencer(msgspec.Struct, array_like=True, gc=False):
    first: float = math.inf
    end: float = -math.inf
    hole: tuple[float, float] = (0.0, 0.0)
    """The newest jump forward."""
    since_hole: int = 0
    held: list[Piece] = []
    """Pieces that came early, by start."""
    stray: Piece | None = None
    """A piece from the past: a wild stamp, unless the next one follows it."""

    def add(self, piece: Piece, may_be_resent: bool, reorder_s: float, counters: Counters) -> list[Piece]:
        """The pieces that are now in order."""
        if piece.end <= self.end + ROUNDING_S:
            return self._from_the_past(piece, may_be_resent, counters)
        if self.stray is not None:
            self._drop_stray(counters)
        if self.first == math.inf:
            self.first = piece.start
        elif not piece.follows(self.end):
            return self._hold(piece, counters)
        self.end = piece.end
        self.since_hole += 1
        if not self.held:
            return [piece]
        counters.add("packets_reordered")
        ready = [piece, *self._take_following(counters)]
        self._drop_wild(piece, reorder_s, counters)
        return ready

    def release(self, counters: Counters, *, everything: bool = False) -> list[Piece]:
        """Give up on what is missing. A last piece that stands alone may be wild, and waits once more."""
        ready: list[Piece] = []
        while self.held and (everything or not ready or len(self.held) > 1):
            ready += self._jump(counters)
        return ready

    def _jump(self, counters: Counters) -> list[Piece]:
        first = self.held[0]
        if len(self.held) == 1 and first.overtaken >= 2 and first.start - self.end > FAR_S:
            self.held.clear()
            counters.warn(*WILD_TIME)
            return []
        self.hole, self.since_hole = (self.end, self.held[0].start), 0
        self.end = self.held[0].start
        return self._take_following(counters)

    def _take_following(self, counters: Counters) -> list[Piece]:
        ready = []
        while self.held and self.held[0].follows(self.end):
            piece = self.held.pop(0)
            if piece.end <= self.end:
                counters.warn(*ALREADY_SEEN)
            else:
                self.end = piece.end
                self.since_hole += 1
                ready.append(piece)
        return ready

    def _hold(self, piece: Piece, counters: Counters) -> list[Piece]:
        place = bisect.bisect(self.held, piece.start, key=lambda held: held.start)
        for later in self.held[place:]:
            later.overtaken += later.start - piece.end > FAR_S
        self.held.insert(place, piece)
        ready = []
        while len(self.held) > MAX_HELD_PACKETS or sum(len(p.message) for p in self.held) > MAX_HELD_BYTES:
            ready += self._jump(counters)
        return ready

    def _drop_wild(self, newest: Piece, reorder_s: float, counters: Counters) -> None:
        """A piece that the stream keeps passing by, without getting near it, was not merely early."""
        for piece in list(self.held):
            piece.overtaken += 1
            waited_s = newest.arrival.time - piece.arrival.time
            if piece.overtaken > MAX_HELD_PACKETS or (piece.overtaken > 2 and waited_s > 2 * reorder_s):
                self.held.remove(piece)
                counters.warn(*WILD_TIME)

    def _drop_stray(self, counters: Counters) -> None:
        self.stray = None
        counters.warn(*WILD_TIME)

    def _from_the_past(self, piece: Piece, may_be_resent: bool, counters: Counters) -> list[Piece]:
        far_s = max(FAR_S, 3 * (piece.end - piece.start))
        before_the_start = piece.end < self.first - far_s
        jump_was_wild = self.since_hole <= 2 and self.hole[0] < piece.end < self.hole[1] - far_s
        rebooted = not may_be_resent and piece.end < self.end - far_s
        if not (before_the_start or jump_was_wild or rebooted):
            counters.warn(*ALREADY_SEEN)
            return []
        stray = self.stray
        if stray is not None and 0 < piece.end - stray.end < max(far_s, (self.end - piece.end) / 2):
            return self._restart([stray, piece], counters)
        if stray is not None:
            self._drop_stray(counters)
        if len(piece.message) > MAX_HELD_BYTES:
            return self._restart([piece], counters)
        self.stray = piece
        return []

    def _restart(self, pieces: list[Piece], counters: Counters) -> list[Piece]:
        ready = self.release(counters, everything=True)
        counters.add("tag_clock_resets")
        pieces[0].restart = True
        self.first = min(self.first, pieces[0].start)
        self.end, self.hole, self.stray = pieces[-1].end, (0.0, 0.0), None
        return ready + pieces
