"""Live behaviour classification from animal-borne accelerometers.

Only the names in `__all__` are public. They are imported on first use, as numba is slow to load.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtclassify.blocks import Block
    from rtclassify.classifier import Classifier
    from rtclassify.covariates.series import CovariateSeries
    from rtclassify.decisions import Decisions
    from rtclassify.errors import InputError
    from rtclassify.features.calibration import Calibration
    from rtclassify.fitting.api import evaluate, fit
    from rtclassify.fitting.discriminative.wrapping import from_sklearn
    from rtclassify.fitting.likelihood.uncertainty import draw_models
    from rtclassify.model.files import load, save
    from rtclassify.model.importers import from_hmmlearn
    from rtclassify.model.model import Model

__all__ = [
    "Block",
    "Calibration",
    "Classifier",
    "CovariateSeries",
    "Decisions",
    "InputError",
    "Model",
    "draw_models",
    "evaluate",
    "fit",
    "from_hmmlearn",
    "from_sklearn",
    "load",
    "save",
]

_HOMES = {
    "Block": "blocks",
    "Calibration": "features.calibration",
    "Classifier": "classifier",
    "CovariateSeries": "covariates.series",
    "Decisions": "decisions",
    "InputError": "errors",
    "Model": "model.model",
    "draw_models": "fitting.likelihood.uncertainty",
    "evaluate": "fitting.api",
    "fit": "fitting.api",
    "from_hmmlearn": "model.importers",
    "from_sklearn": "fitting.discriminative.wrapping",
    "load": "model.files",
    "save": "model.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtclassify' has no attribute '{name}'")
    return getattr(importlib.import_module(f"rtclassify.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
