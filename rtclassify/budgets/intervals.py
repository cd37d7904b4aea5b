"""Intervals for a time budget, from how wrong the budgets of held-out individuals were."""

import numpy as np

from rtclassify.blocks import Floats

LEVEL = 0.9
LEAST_INDIVIDUALS = 4


def angle(shares: Floats) -> Floats:
    """On this scale errors are about as large for a rare state as for a common one."""
    return np.asarray(np.arcsin(np.sqrt(np.clip(shares, 0, 1))))
