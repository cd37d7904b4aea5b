"""Chooses the level of log density below which a model is said to have stopped fitting."""

import math

import numpy as np
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.emissions.terms import Term
from rtclassify.model.model import Misfit, Model
from rtclassify.pipeline.offline import decode

WINDOW_S = 180.0
LEAST_STEPS = 30
WORST, WORST_HELD_OUT = 0.002, 0.1  # quantiles of the windows' means
# In standard deviations of the windows' means: new animals fit worse than those that the model was fitted to.
MARGIN_SD, MONITOR_MARGIN_SD, DOUBT_SD = 2.0, 0.25, 0.6
MANY_WINDOWS = 80  # from here on, the worst window seen is a fair guide to the worst to come
# For the log of the ratio of two densities: its limit, the range of its threshold, and that one's margins.
LIMIT, HIGHEST, LOWEST, MARGIN, DOUBT = 3.0, -0.9, -2.4, 0.1, 1.0
ENOUGH_WINDOWS = 20
ABOVE_TURNED = 1.2  # where a turn shows plainly, the threshold can keep further from untouched tags


def window_steps(model: Model) -> int:
    return max(LEAST_STEPS, round(WINDOW_S / model.step_s))


def window_means(model: Model, log_density: Floats) -> Floats | None:
    """None if there are too few steps to tell what is usual."""
    sums, width = np.cumsum(np.append(0, log_density[np.isfinite(log_density)])), window_steps(model)
    return (sums[width:] - sums[:-width]) / width if len(sums) > 3 * width else None


def rule(model: Model, threshold: float, *emissions: Term) -> Misfit:
    window_s = min(window_steps(model) * model.step_s, 1e7)
    return Misfit(window_s=window_s, threshold=float(f"{threshold:.5g}"), emissions=emissions)


def misfit_rule(model: Model, steps: Floats) -> Misfit | None:
    """A margin below the worst window of the data that it was fitted to. A classifier has no density."""
    if model.classified_features:
        return None
    means = window_means(model, decode(model, steps, lag=0)[0].log_density)
    return None if means is None else rule(model, np.quantile(means, WORST) - MARGIN_SD * means.std())


def monitor_rule(model: Model, monitor: Term, fitted: Floats, held_out: Floats) -> Misfit | None:
    """From each step's log density under the monitor, and under one that has not seen the step's animal.

    Knowing how new animals fit allows a narrower margin, which widens again if there are few windows.
    """
    own, new = window_means(model, fitted), window_means(model, held_out)
    if own is None or new is None:
        return None
    doubt = DOUBT_SD * (math.sqrt(max(1, MANY_WINDOWS * window_steps(model) / len(own))) - 1)
    below_own = np.quantile(own, WORST) - (MONITOR_MARGIN_SD + doubt) * own.std()
    return rule(model, min(below_own, np.quantile(new, WORST_HELD_OUT) - doubt * new.std()), monitor)


def contrast_rule(model: Model, worn: Term, against: Term, held_out: Floats, turned: float) -> Misfit | None:
    """From the log ratio of the densities: each step's when its animal was held out, and a turned tag's mean.

    Unlike a density, that is as high for lively behaviours as for still ones, so one level suits most data.
    """
    if (means := window_means(model, held_out)) is None:
        return None
    doubt = DOUBT * max(0, 1 - len(held_out) / window_steps(model) / ENOUGH_WINDOWS)
    threshold = max(min(HIGHEST, means.min() - MARGIN, turned + ABOVE_TURNED) - doubt, LOWEST)
    return replace(rule(model, threshold, worn), against=(against,), limit=LIMIT)
