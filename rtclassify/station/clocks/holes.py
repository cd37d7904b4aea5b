"""The stretches of a tag's own scale that no packet has covered, which tell late data from duplicates."""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats
from rtclassify.recordings.formats.journal import Correction
from rtclassify.station.clocks.pieces import Piece

MAX_HOLES = 400
START, END, OFFSET, STRETCH, SYNCED = range(5)


class Hole(NamedTuple):
    start: float
    end: float
    offset_s: float = 0.0
    stretch: float = 1.0
    """A position in the hole has the time `offset_s + stretch * position`."""
    synced: float = 1.0

    def time_at(self, position: float) -> float:
        return self.offset_s + self.stretch * position


class Filling(NamedTuple):
    piece: Piece
    hole: Hole


class Holes(msgspec.Struct, array_like=True, gc=False):
    packed: bytes = b""
    """A row of floats for each hole, by start."""
    forgotten: tuple[float, float] = (math.inf, -math.inf)
    """The span in which short holes have made room for others."""
    ahead: tuple[float, float] = (math.inf, math.inf)
    """The span that was covered before the tag's clock went back."""

    @property
    def _table(self) -> Floats:
        return np.frombuffer(self.packed).reshape(-1, len(Hole._fields))

    def open(self, hole: Hole) -> None:
        parts = (
            hole._replace(end=min(hole.end, self.ahead[0])),
            hole._replace(start=max(hole.start, self.ahead[1])),
        )
        self._keep(self._table, [part for part in parts if part.start < part.end])

    def touches(self, piece: Piece) -> bool:
        return bool(self._overlapping(piece).any())

    def may_have_forgotten(self, piece: Piece) -> bool:
        return self.forgotten[0] < piece.end and piece.start < self.forgotten[1]

    def fill(self, piece: Piece) -> list[Filling]:
        """The parts of the piece that lie in holes, which then count as covered."""
        table, overlapping = self._table, self._overlapping(piece)
        fillings, remains = [], []
        holes = list(map(Hole._make, table[overlapping].tolist()))
        for hole in holes:
            alone = len(holes) == 1  # Only then may a piece keep what its jitter puts outside the hole.
            start = -math.inf if alone and piece.is_jitter(hole.start - piece.start) else hole.start
            end = math.inf if alone and piece.is_jitter(piece.end - hole.end) else hole.end
            if (part := piece.between(start, end)) is None:
                remains.append(hole)
                continue
            fillings.append(Filling(part, hole))
            sides = hole._replace(end=part.start), hole._replace(start=part.end)
            remains += [side for side in sides if side.end - side.start > part.slack_s]
        if fillings:
            self._keep(table[~overlapping], remains)
        return fillings

    def rewind(self, position: float, reached: float) -> None:
        """The live stream, which had `reached` so far, goes on from an earlier position."""
        table = self._table.copy()
        inside = (table[:, START] - 1 <= position) & (position < table[:, END])
        before = self.ahead[1] if self.ahead[1] < math.inf else reached
        self.ahead = float(table[inside, END].max(initial=position)), max(reached, before)
        table[inside, END] = position
        self._keep(table[table[:, START] < table[:, END]], [])

    def retime(self, correction: Correction) -> None:
        table, since = self._table.copy(), correction.since
        moved = (table[:, SYNCED] == 0) & (table[:, OFFSET] + table[:, STRETCH] * table[:, END] > since)
        table[moved, OFFSET] += correction.shift_s
        table[moved, SYNCED] = correction.is_set
        self.packed = table.tobytes()

    def _overlapping(self, piece: Piece) -> NDArray[np.bool_]:
        table = self._table
        overlap_s = np.minimum(table[:, END], piece.end) - np.maximum(table[:, START], piece.start)
        return overlap_s > 0.5 / piece.rate

    def _keep(self, table: Floats, more: list[Hole]) -> None:
        if more:
            table = np.concatenate([table, more])
            table = table[np.argsort(table[:, START], kind="stable")]
        while len(table) > MAX_HOLES:
            shortest = int(np.argmin(table[:, END] - table[:, START]))
            start, end = table[shortest, : END + 1].tolist()
            self.forgotten = min(self.forgotten[0], start), max(self.forgotten[1], end)
            table = np.delete(table, shortest, axis=0)
        self.packed = table.tobytes()
