"""Reads recordings again as tags would have given them had they sat differently."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from rtclassify.batch.inputs import Inputs
from rtclassify.blocks import ACCELERATION, Floats
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.fitting.data.dataset import Dataset
from rtclassify.fitting.data.loading import Labelling, load_dataset
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.schema import as_tuples

TILT_DEG = 30
TURNS = 4  # of each kind


@dataclass(frozen=True, kw_only=True)
class TurnedInputs(Inputs):
    turn: Floats

    def tag_calibration(self) -> Calibration:
        own = super().tag_calibration() or Calibration()
        return replace(own, rotation=as_tuples(self.turn @ np.array(own.rotation)))


@contextmanager
def without_warnings() -> Iterator[None]:
    """The first reading gave those that matter."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def turned_copies(
    shape: Recipe | Model, inputs: Inputs, labelling: Labelling, data: Dataset, seed: int = 0
) -> dict[str, list[Dataset]]:
    """By the kind of turn. `data` is what the inputs gave as worn."""
    if ACCELERATION[0] not in data.source.sensor_channels():
        raise InputError("Only raw acceleration can be turned, and none is read here. Leave out --turned.")
    rng = np.random.default_rng(seed)
    axes = Rotation.from_quat(rng.normal(size=(TURNS, 4))).apply([1, 0, 0])
    kinds = {
        f"tilted by {TILT_DEG} degrees": Rotation.from_rotvec(TILT_DEG * axes, degrees=True),
        "turned at random": Rotation.from_quat(rng.normal(size=(TURNS, 4))),
    }
    with without_warnings():
        return {
            kind: [
                load_dataset(shape, TurnedInputs(**vars(inputs), turn=turn), labelling)
                for turn in turns.as_matrix()
            ]
            for kind, turns in kinds.items()
        }
