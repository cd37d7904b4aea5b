"""Chooses the level of log density below which a model is said to have stopped fitting."""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.terms import Term
from rtclassify.model.model import Misfit, Model
from rtclassify.pipeline.layout import Layout
from rtclassify.pipeline.offline import decode

WINDOW_S = 180.0
LEAST_STEPS = 30
# In standard deviations of the windows' means: new animals fit worse than those that the model was fitted to.
MARGIN_SD, NARROWEST_MARGIN_SD = 2.0, 0.5
MANY_WINDOWS = 80  # from here on, the worst window of the training data is a fair guide to the worst to come


def misfit_rule(model: Model, steps: Floats, monitor: Term | None = None) -> Misfit | None:
    """A margin below the worst window of the data that it was fitted to; None if those are too few.

    `monitor` is one density for every state. A model with a classifier has no other.
    """
    if monitor:
        log_density = monitor.by_state[0].log_density(Layout(model).site(steps, monitor))
    elif model.classified_features:
        return None
    else:
        log_density = decode(model, steps, lag=0)[0].log_density
    log_density = log_density[np.isfinite(log_density)]
    width = max(LEAST_STEPS, round(WINDOW_S / model.step_s))
    if len(log_density) < 3 * width:
        return None
    sums = np.cumsum(np.append(0, log_density))
    means = (sums[width:] - sums[:-width]) / width
    shortfall = math.sqrt(max(1, MANY_WINDOWS * width / len(log_density)))
    margin = NARROWEST_MARGIN_SD * shortfall if monitor else MARGIN_SD
    threshold = np.quantile(means, 0.002) - margin * means.std()
    return Misfit(
        window_s=min(width * model.step_s, 1e7),
        threshold=float(f"{threshold:.5g}"),
        emissions=(monitor,) if monitor else (),
    )
