"""Late packets, put into the longest runs that a small buffer allows, as each run is a series of its own."""

import bisect
import math

import msgspec

from rtclassify.recordings.formats.journal import Placement
from rtclassify.station.clocks.holes import Filling, Holes
from rtclassify.station.clocks.pieces import WILD_TIME, Piece
from rtclassify.station.ledger import Books

MAX_PENDING_PACKETS = 128
MAX_PENDING_BYTES = 128 * 1024
LONELY_S = 3600.0  # A short packet this far before all the others may have a wild stamp.
SHORT_S = 60.0

TOO_LATE = "Dropped a packet from a time of which the station no longer knows what it is missing."


class Late(msgspec.Struct, array_like=True, gc=False):
    start: float
    end: float
    """On the timeline of the decisions."""
    slack_s: float
    rows: int
    placement: Placement
    opens: bool
    closes: bool
    """Whether nothing is missing just before it, and just after."""
    lonely: bool

    def follows(self, end: float) -> bool:
        return abs(self.start - end) <= self.slack_s


class Backlog(msgspec.Struct, array_like=True, gc=False):
    pending: list[Late] = []
    """By start."""
    end: float | None = None
    """Of the run that is being classified, if it may go on."""
    taken: int = 0

    def add(self, piece: Piece, holes: Holes, books: Books, *, mapped: bool) -> list[Placement]:
        """Takes a piece from the past. With `mapped`, its positions are not themselves times."""
        fillings = holes.fill(piece)
        rest = piece.rows - sum(filling.piece.rows for filling in fillings)
        if rest and holes.may_have_forgotten(piece):
            books.refuse("too_late", rest, TOO_LATE)
        else:
            books.duplicate(rest)
        if not fillings:
            return []
        self.taken += 1
        for filling in fillings:
            self._insert(late_of(filling, mapped))
        size = sum(len(late.placement.message or b"") for late in self.pending)
        if len(self.pending) > MAX_PENDING_PACKETS or size > MAX_PENDING_BYTES:
            return self.release(books, final=sum(late.lonely for late in self.pending) > 8)
        return self._take_ready()

    def release(self, books: Books, *, final: bool) -> list[Placement]:
        """Stops waiting for longer runs. A lonely packet waits for company until it is `final`."""
        ready = [late for late in self.pending if not late.lonely]
        self.pending = [late for late in self.pending if late.lonely]
        placed = [self._place(late, after) for late, after in zip(ready, [*ready[1:], None], strict=False)]
        if final:
            for late in self.pending:
                books.refuse("wild_time", late.rows, WILD_TIME)
            self.pending, self.end = [], None
        return placed

    def _insert(self, late: Late) -> None:
        place = bisect.bisect(self.pending, late.start, key=lambda other: other.start)
        for other in self.pending[max(place - 1, 0) : place + 1]:
            if abs(other.start - late.start) < LONELY_S:
                other.lonely = late.lonely = False
        self.pending.insert(place, late)

    def _take_ready(self) -> list[Placement]:
        """Those that go on with the open run, or with none open, that nothing can come before."""
        placed: list[Placement] = []
        index = 0
        while index < len(self.pending):
            late = self.pending[index]
            if self.end is None:
                ready = late.opens and not (index and late.follows(self.pending[index - 1].end))
            else:
                ready = late.follows(self.end)
            if ready:
                del self.pending[index]
                placed.append(self._place(late, self.pending[index] if index < len(self.pending) else None))
                index *= self.end is not None
            else:
                index += 1
        return placed

    def _place(self, late: Late, after: Late | None) -> Placement:
        last = late.closes and not (after is not None and after.follows(late.end))
        self.end = None if last else late.end
        return msgspec.structs.replace(late.placement, last=last)


def late_of(filling: Filling, mapped: bool) -> Late:
    piece, hole = filling
    start, end = hole.time_at(piece.start), hole.time_at(piece.end)
    placement = Placement(
        piece.message, piece.rate, start if mapped else None, hole.stretch, bool(hole.synced), late=True
    )
    lonely = not mapped and hole.start == -math.inf and hole.end - end > LONELY_S and end - start < SHORT_S
    opens, closes = piece.follows(hole.start), hole.end - piece.end <= piece.slack_s
    return Late(start, end, piece.slack_s, piece.rows, placement, opens, closes, lonely)
