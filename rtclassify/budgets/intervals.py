"""Intervals for a time budget, from how wrong the budgets of held-out individuals were."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.recordings.notes import listed

LEVEL = 0.9
LEAST_INDIVIDUALS = 4


def angle(shares: Floats) -> Floats:
    """On this scale errors are about as large for a rare state as for a common one."""
    return np.asarray(np.arcsin(np.sqrt(np.clip(shares, 0, 1))))


class Margins(NamedTuple):
    """How far a share's angle may be from the truth."""

    states: Sequence[str]
    periods_s: Sequence[float]
    half_widths: Sequence[Sequence[float]]
    """Periods x states."""

    def is_sound(self) -> bool:
        if not self.periods_s or [len(row) for row in self.half_widths] != [len(self.states)] * len(
            self.periods_s
        ):
            return False
        return bool((np.diff([0, *self.periods_s]) > 0).all() and (np.array(self.half_widths) >= 0).all())

    def around(self, states: Sequence[str], shares: Floats, observed_s: Floats) -> tuple[Floats, Floats]:
        """For periods x states. An animal's error does not average out, so the last width is the least."""
        if unknown := [name for name in states if name not in self.states]:
            raise InputError(
                f"The decisions have the state {listed(unknown, 5)}, and the model has only "
                f"{listed(list(self.states), 12)}. Give the model that made them."
            )
        columns = np.transpose(self.half_widths)[[self.states.index(name) for name in states]]
        known, wanted = np.log(self.periods_s), np.log(np.maximum(observed_s, 1e-9))
        widths = np.column_stack([np.interp(wanted, known, own) for own in columns])
        low, high = (np.sin(np.clip(angle(shares) + way * widths, 0, np.pi / 2)) ** 2 for way in (-1, 1))
        return low, high
