"""Whether recordings are unlike those that a model was fitted to."""

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.model.model import Model

MISFIT_SHARE = 0.1
STANDARD_ERRORS = 2


class Misfits:
    """Counts the windows of steps whose mean log density is below the model's threshold."""

    def __init__(self, model: Model) -> None:
        self._threshold = model.misfit.threshold if model.misfit else -np.inf
        self._width = max(1, round(model.misfit.window_s / model.step_s)) if model.misfit else 1
        self._may_loosen = bool(model.classified_features) and model.name != "behaviour:loose"
        self._waiting = np.empty(0)
        self._windows = self._misfits = 0

    def add(self, log_density: Floats) -> None:
        values = np.append(self._waiting, log_density[np.isfinite(log_density)])
        whole = len(values) - len(values) % self._width
        means, self._waiting = values[:whole].reshape(-1, self._width).mean(axis=1), values[whole:]
        self._windows += len(means)
        self._misfits += int((means < self._threshold).sum())

    def warning(self) -> str | None:
        share = self._misfits / self._windows if self._windows else self._share_of_steps()
        if share <= MISFIT_SHARE:
            return None
        return (
            f"For {share:.0%} of the time these recordings are unlike those the model was fitted to. "
            "Check that the units, --axes and --calibration are as they were then."
        ) + " If tags may have turned, fit the recipe behaviour:loose." * self._may_loosen

    def _share_of_steps(self) -> float:
        """Of steps too few for a window. Their mean varies more, so it must be clearly low."""
        steps = self._waiting
        if (
            not len(steps)
            or steps.mean() + STANDARD_ERRORS * steps.std() / len(steps) ** 0.5 >= self._threshold
        ):
            return 0.0
        return float(np.mean(steps < self._threshold))
