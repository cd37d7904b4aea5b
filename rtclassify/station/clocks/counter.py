"""A tag's sample counter, which wraps round and goes back to zero when the tag reboots."""

import zlib

import msgspec

from rtclassify.blocks import Block

WIDTHS = (2**16, 2**24, 2**32)
REMEMBERED_BOOTS = 8
SLACK_S = 5.0


class SampleCounter(msgspec.Struct, array_like=True, gc=False):
    boot: int | None = None
    earlier_boots: list[int] = []
    next: int | None = None
    """The index expected next, with wraps undone."""
    heard: float = 0.0
    modulus: int | None = None
    first: tuple[int, int] = (0, 0)
    """The `seq` and a checksum of the first packet since boot."""
    resending: bool = False
    opening: tuple[int, int] | None = None
    """That packet's rows, and a checksum of the first: it may come again, cut differently."""

    def is_of_earlier_boot(self, block: Block) -> bool:
        return block.boot != self.boot and block.boot in self.earlier_boots

    def begin(self, block: Block) -> None:
        if self.boot is not None and self.boot != block.boot:
            self.earlier_boots = [*self.earlier_boots, self.boot][-REMEMBERED_BOOTS:]
        self.boot, self.next, self.resending = block.boot, None, False
        self.first = (block.seq or 0, zlib.crc32(block.samples.tobytes()))
        self.opening = (len(block), zlib.crc32(block.samples[:1].tobytes()))

    def index_of(self, block: Block, rate: float, now: float) -> int | None:
        """The index since boot of the block's first row, or None if the tag has rebooted."""
        assert block.seq is not None
        if block.boot != self.boot:
            return None
        index = block.seq
        if self.next is not None:
            index = self._unwrap(block.seq, self.next, max(now - self.heard, 0.0) * rate, SLACK_S * rate)
            if index < self.next and index == self.first[0]:
                self.resending = self._repeats_the_first(block)
                if not self.resending:
                    return None
        return index

    def nearest(self, seq: int) -> int:
        """The index, of all that `seq` could stand for, that is nearest to the one expected."""
        if self.modulus is None or self.next is None:
            return seq
        return seq + round((self.next - seq) / self.modulus) * self.modulus

    def could_have_rebooted(self, uptime_s: float, now: float) -> bool:
        return uptime_s < 1.25 * (now - self.heard) + 4 * SLACK_S or now < self.heard

    def _repeats_the_first(self, block: Block) -> bool:
        rows, first_row = self.opening or (len(block), None)
        if len(block) < rows:
            return zlib.crc32(block.samples[:1].tobytes()) == first_row
        return zlib.crc32(block.samples[:rows].tobytes()) == self.first[1]

    def advance(self, end: int, now: float) -> None:
        self.next, self.heard, self.resending = end, now, False

    def _unwrap(self, seq: int, expected: int, elapsed: float, slack: float) -> int:
        if self.modulus is None and seq < expected - slack:
            for width in WIDTHS:
                if expected - slack < width and seq + width - expected <= 1.25 * elapsed + slack:
                    self.modulus = width
                    break
        if self.modulus is None:
            return seq
        # Over a long silence the counter may have gone round several times.
        likely = expected + (elapsed if elapsed > self.modulus / 4 else 0)
        index = seq + round((likely - seq) / self.modulus) * self.modulus
        if -4 * slack <= index - expected <= 1.25 * elapsed + 4 * slack:
            return index
        # Not live. Unless the tag could have counted this far since a reboot, it is from the last round.
        past = expected - (expected - seq) % self.modulus
        return seq if seq <= elapsed + slack or past < 0 else past
