"""Puts a tag's live packets in order, and keeps one wild stamp from derailing the rest."""

import bisect
import math

import msgspec

from rtclassify.station.clocks.host_fit import LONGEST_OUTAGE_S
from rtclassify.station.clocks.pieces import FAR_S, WILD_TIME, Piece
from rtclassify.station.ledger import Books

MAX_HELD_PACKETS = 64
MAX_HELD_BYTES = 64 * 1024
# How far a stamp may outrun the time that has passed, if the stamps before it told the time, and if not.
EARLY_S, FAR_TOO_EARLY_S = 60.0, 12 * 3600.0
LONGEST_WAIT_S = 600.0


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
    heard: float = 0.0
    """When the piece that ends at `end` arrived."""
    doubtful: bool = False
    """Whether the newest jump was."""
    end_at_release: float = -math.inf

    @property
    def pieces(self) -> list[Piece]:
        return self.held if self.stray is None else [*self.held, self.stray]

    def add(self, piece: Piece, reorder_s: float, books: Books) -> list[Piece]:
        """Takes a piece that reaches beyond `end`, and returns those that are now in order."""
        if self.stray is not None:
            self.drop_stray(books)
        if self.first == math.inf:
            self.first, self.hole = piece.start, (-math.inf, piece.start)
            self.doubtful = piece.arrival.synced and piece.start > piece.arrival.time + FAR_TOO_EARLY_S
        elif piece.start > self.end and not piece.follows(self.end):
            return self._hold(piece, reorder_s, books)
        self.end, self.heard = piece.end, piece.arrival.time
        self.since_hole += 1
        if not self.held:
            return [piece]
        books.counters.add("packets_reordered")
        ready = [piece, *self._take_following(books)]
        self._drop_wild(piece, reorder_s, books)
        return ready

    def release(self, books: Books, *, everything: bool = False) -> list[Piece]:
        """Give up on what is missing. A last piece that stands alone may be wild, and waits once more."""
        ready: list[Piece] = []
        moving, self.end_at_release = self.end != self.end_at_release, self.end
        while self.held and (everything or not ready or len(self.held) > 1):
            first = self.held[0]
            if len(self.held) == 1 and first.overtaken >= 2 and first.start - self.end > FAR_S:
                if first.doubtful:
                    books.refuse("wild_time", self.held.pop().rows, WILD_TIME)
                    break
                if moving and not everything:  # A backlog may be on its way to it.
                    break
            ready += self._jump(books)
        if everything and self.stray is not None:
            self.drop_stray(books)
        return ready

    def went_back(self, piece: Piece, *, may_be_resent: bool, fills_a_hole: bool) -> bool:
        """Whether a piece from the past looks like a clock that was put back, rather than like old data."""
        far_s = piece.far_s
        if self.doubtful and self.since_hole <= 2 and self.hole[0] < piece.end < self.hole[1] - far_s:
            return True
        if may_be_resent:
            return piece.end < self.first - LONGEST_OUTAGE_S
        return piece.end < self.end - far_s and (piece.end < self.first or not fills_a_hole)

    def go_back(self, piece: Piece, books: Books) -> list[Piece]:
        """The pieces that start again in the past, once a second has borne out the first."""
        stray = self.stray
        if stray is not None and 0 < piece.end - stray.end < max(piece.far_s, (self.end - piece.end) / 2):
            self.stray = None
            return [stray, piece]
        if stray is not None:
            self.drop_stray(books)
        if len(piece.message) > MAX_HELD_BYTES:
            return [piece]
        self.stray = piece
        return []

    def restart(self, pieces: list[Piece]) -> None:
        pieces[0].restart = True
        self.first, self.end = min(self.first, pieces[0].start), pieces[-1].end
        self.hole, self.doubtful, self.heard = (0.0, 0.0), False, pieces[-1].arrival.time

    def drop_stray(self, books: Books) -> None:
        assert self.stray is not None
        books.refuse("wild_time", self.stray.rows, WILD_TIME)
        self.stray = None

    def _jump(self, books: Books) -> list[Piece]:
        first = self.held[0]
        self.hole, self.since_hole, self.doubtful = (self.end, first.start), 0, first.doubtful
        self.end = first.start
        return self._take_following(books)

    def _take_following(self, books: Books) -> list[Piece]:
        ready = []
        while self.held and self.held[0].follows(self.end):
            whole = self.held.pop(0)
            piece = whole.after(self.end)
            books.duplicate(whole.rows - (piece.rows if piece else 0))
            if piece is not None:
                self.end, self.heard = piece.end, piece.arrival.time
                self.since_hole += 1
                ready.append(piece)
        return ready

    def _hold(self, piece: Piece, reorder_s: float, books: Books) -> list[Piece]:
        piece.doubtful = self._is_doubtful(piece)
        place = bisect.bisect(self.held, piece.start, key=lambda held: held.start)
        for later in self.held[place:]:
            later.overtaken += later.start - piece.end > FAR_S
        self.held.insert(place, piece)
        ready = []
        if self._ends_an_outage(piece, self.held[place - 1] if place else None, reorder_s):
            while self.held and self.end < piece.end:  # What the tag missed will be late data.
                ready += self._jump(books)
        while len(self.held) > MAX_HELD_PACKETS or sum(len(p.message) for p in self.held) > MAX_HELD_BYTES:
            ready += self._jump(books)
        return ready

    def _ends_an_outage(self, piece: Piece, before: Piece | None, reorder_s: float) -> bool:
        """It is far ahead, and either follows a silence of that length or has another just before it."""
        far_s, gap_s = max(piece.far_s, 2 * reorder_s), piece.start - self.end
        if before is not None and before.end < piece.end and piece.follows(before.end):
            return before.start - self.end > far_s
        return far_s < gap_s < piece.arrival.time - self.heard + far_s / 2

    def _is_doubtful(self, piece: Piece) -> bool:
        now = piece.arrival.time
        unexplained_s = piece.start - self.end - (now - self.heard)
        limit_s = EARLY_S if abs(self.end - self.heard) < FAR_S else FAR_TOO_EARLY_S
        return unexplained_s > limit_s and abs(piece.start - now) > piece.far_s

    def _drop_wild(self, newest: Piece, reorder_s: float, books: Books) -> None:
        """A piece that the stream keeps passing by, without getting near it, was not merely early."""
        for piece in list(self.held):
            piece.overtaken += 1
            patience_s = 2 * reorder_s + (0 if piece.doubtful else LONGEST_WAIT_S)
            overdue = piece.overtaken > 2 and newest.arrival.time - piece.arrival.time > patience_s
            if overdue or (piece.doubtful and piece.overtaken > MAX_HELD_PACKETS):
                self.held.remove(piece)
                books.refuse("wild_time", piece.rows, WILD_TIME)
