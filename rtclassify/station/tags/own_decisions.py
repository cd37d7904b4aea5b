"""What stands in for the classifier when a tag sends decisions that it has made itself."""

import numpy as np

from rtclassify.blocks import Block
from rtclassify.decisions import RESIDUALS, TIME, Decisions, Estimate, RowFormat
from rtclassify.errors import InputError


class OwnDecisions:
    """Nothing is provisional. Of the probabilities only the decided state's can be known."""

    def __init__(self, state_count: int) -> None:
        self._format = RowFormat(0, state_count, 0, False)
        self.counts = {"late": 0, "skipped": 0}
        self.current: Estimate | None = None

    def push_block(self, block: Block) -> Decisions:
        (states, probabilities), count = block.samples.T, self._format.state_count
        if not np.isin(states, np.arange(count)).all():
            raise InputError(f"It sent a state that is not one of the model's {count}.")
        rows = np.full((len(block), self._format.width), np.nan)
        rows[:, TIME], rows[:, RESIDUALS], rows[:, RESIDUALS + 1] = block.row_times(), states, -1
        out = Decisions(rows, self._format)
        out.probs[np.arange(len(block)), out.state] = probabilities.clip(0, 255) / 255
        self.current = Estimate(float(out.time[-1]), int(states[-1]), out.probs[-1], -1, np.empty(0))
        return out

    def provisional(self) -> Decisions:
        return Decisions(np.empty((0, self._format.width)), self._format)

    flush = provisional

    def snapshot(self) -> bytes:
        return b""
