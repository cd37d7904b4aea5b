"""Placing the packets that a counting tag stored before it last rebooted."""

import msgspec

from rtclassify.blocks import Block
from rtclassify.recordings.formats.journal import Arrival
from rtclassify.station.clocks.counter import SampleCounter
from rtclassify.station.clocks.holes import Hole, Holes
from rtclassify.station.clocks.pieces import FAR_S, Piece, counted_piece


class EarlierBoot(msgspec.Struct, array_like=True, gc=False):
    counter: SampleCounter
    rate: float
    holes: Holes
    tail: Hole
    """From its last packet to the reboot; empty until the time of that is known."""

    def ends_at(self, time: float) -> None:
        if self.tail.start == self.tail.end:
            self.tail = self.tail._replace(end=(time - self.tail.offset_s) / self.tail.stretch)
            self.holes.open(self.tail)

    def piece_of(self, block: Block, message: bytes, arrival: Arrival) -> Piece | None:
        """None if the block is of another boot."""
        if block.seq is None or block.boot != self.counter.boot:
            return None
        return counted_piece(block, self.counter.nearest(block.seq), self.rate, arrival, message)

    def goes_on(self, piece: Piece) -> bool:
        """Whether its counter still tells the time, so that what looked like a reboot was an upload."""
        return piece.start >= self.tail.end and abs(self.tail.time_at(piece.end) - piece.arrival.time) < FAR_S
