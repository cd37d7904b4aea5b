"""What a tag's final decisions add up to: the bout that it is in, and a strip of recent states."""

import math

import msgspec

from rtclassify.station.records import Bout
from rtclassify.station.storage.status import UNOBSERVED, Strip
from rtclassify.station.tags.models import LoadedModel

STRIP_CELLS = 240
LONGEST_CELL_S = 128.0


class OpenBout(msgspec.Struct, array_like=True, gc=False):
    state: int
    start: float
    end: float = 0.0
    steps: int = 0
    probability_sum: float = 0.0
    odba_sum: float = 0.0
    odba_steps: int = 0

    def add(self, end: float, probability: float, odba: float) -> None:
        self.end = end
        self.steps += 1
        self.probability_sum += probability
        if math.isfinite(odba):
            self.odba_sum += odba
            self.odba_steps += 1

    def closed(self, tag: str, dated: bool, model: LoadedModel, backfilled: bool) -> Bout:
        odba = self.odba_sum / self.odba_steps if self.odba_steps else None
        probability = self.probability_sum / self.steps
        state = model.states[self.state]
        return Bout(tag, dated, self.start, self.end, state, probability, odba, model.id, backfilled)


class GrowingStrip(msgspec.Struct, array_like=True, gc=False):
    """Each cell holds the first state seen in it, so a state's share of cells estimates its share of time."""

    start: float = 0.0
    cell_s: float = 1.0
    cells: bytearray = bytearray()
    due: float = -math.inf
    """Earlier decisions fall in a cell that is filled."""

    def add(self, time: float, state: int, step_s: float) -> None:
        if not self.cells or time - self.due > STRIP_CELLS * max(LONGEST_CELL_S, step_s):
            self.start, self.cell_s, self.cells = time, step_s, bytearray()
        while (index := int((time - self.start + step_s / 2) // self.cell_s)) >= STRIP_CELLS:
            if 2 * self.cell_s <= LONGEST_CELL_S:
                pairs = (self.cells[first : first + 2] for first in range(0, len(self.cells), 2))
                self.cells = bytearray(pair[-1] if pair[0] == UNOBSERVED else pair[0] for pair in pairs)
                self.cell_s *= 2
            else:
                excess = index - STRIP_CELLS + 1
                del self.cells[:excess]
                self.start += excess * self.cell_s
        if index >= len(self.cells):
            self.cells += bytes([UNOBSERVED] * (index - len(self.cells)) + [min(state, UNOBSERVED - 1)])
        self.due = self.start + len(self.cells) * self.cell_s - step_s / 2

    def mend(self, time: float, state: int, step_s: float) -> None:
        """Takes a decision that came late."""
        index = int((time - self.start + step_s / 2) // self.cell_s)
        if self.cells and time >= self.due:
            self.add(time, state, step_s)
        elif 0 <= index < len(self.cells) and self.cells[index] == UNOBSERVED:
            self.cells[index] = min(state, UNOBSERVED - 1)

    def copy(self) -> Strip:
        return Strip(self.start, self.cell_s, bytes(self.cells))
