"""Chooses the level of log density below which a model is said to have stopped fitting."""

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.model.model import Misfit, Model
from rtclassify.pipeline.offline import decode

WINDOW_S = 180.0
LEAST_STEPS = 30
MARGIN_SD = 2.0  # new animals fit worse than those that the model was fitted to


def misfit_rule(model: Model, steps: Floats) -> Misfit | None:
    """A margin below the worst window of the data that it was fitted to; None if those are too few."""
    log_density = decode(model, steps, lag=0)[0].log_density
    log_density = log_density[np.isfinite(log_density)]
    width = max(LEAST_STEPS, round(WINDOW_S / model.step_s))
    if len(log_density) < 3 * width:
        return None
    sums = np.cumsum(np.append(0, log_density))
    means = (sums[width:] - sums[:-width]) / width
    threshold = np.quantile(means, 0.002) - MARGIN_SD * means.std()
    return Misfit(window_s=min(width * model.step_s, 1e7), threshold=float(f"{threshold:.5g}"))
