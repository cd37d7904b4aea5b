"""The features that an animal's mirror image would give, or a tag that was turned by right angles.

Most behaviours look the same left and right.
"""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from rtclassify.blocks import Ints
from rtclassify.features.spec import Feature
from rtclassify.features.statistics import STATISTICS, Image

AXES = "xyz"
MAX_LEAN = 0.5  # standard deviations: an axis whose mean is further from zero does not run across the body
COMPASS = ("heading", "northward", "eastward")
OF_AN_AXIS = re.compile("(a|m|g|static_|dynamic_|jerk_)([xyz])")


class Mirror(NamedTuple):
    axis: str
    columns: Ints
    signs: Ints

    def reflect(self, x: NDArray[Any]) -> NDArray[Any]:
        """Of steps x features."""
        return np.asarray(x[:, self.columns] * self.signs, x.dtype)


def sign_of(signal: str, axis: str) -> int:
    """What reversing an axis multiplies a signal by; 0 if it does something else."""
    if signal in COMPASS or (signal, axis) == ("roll", "z"):
        return 0
    along = [prefix + axis for prefix in ("a", "m", "static_", "dynamic_", "jerk_")]
    around = [f"g{other}" for other in AXES if other != axis]
    return -1 if signal in (*along, *around) or (signal, axis) in (("pitch", "x"), ("roll", "y")) else 1


def image_of(feature: Feature, axis: str) -> Image | None:
    """The feature, and the sign, that stand in for this one in the mirror."""
    if feature.statistic is None:
        return None
    signs = [sign_of(signal, axis) for signal in feature.signals]
    image = STATISTICS[feature.statistic].mirrored(feature)
    if image == (feature, 1) or np.prod(signs) == 1:
        return feature, 1
    return None if 0 in signs or feature.transform else image


def mirror_across(features: Sequence[Feature], axis: str) -> Mirror | None:
    """None unless every feature's image is among the features."""
    column_of = {replace(feature, name=""): column for column, feature in enumerate(features)}
    images = [image_of(replace(feature, name=""), axis) for feature in features]
    found = [(column_of[image[0]], image[1]) for image in images if image and image[0] in column_of]
    return Mirror(axis, *np.array(found).T) if len(found) == len(features) else None


def turned(features: Sequence[Feature], order: Sequence[str], signs: Sequence[int]) -> Mirror | None:
    """For a tag whose x, y and z read what these axes did, times these signs."""

    def key(feature: Feature) -> Feature:
        return replace(feature, name="", of=tuple(sorted(feature.signals)))

    column_of, found = {key(feature): column for column, feature in enumerate(features)}, []
    for feature in features:
        if feature.statistic is None or {*feature.signals} & {*COMPASS, "pitch", "roll", "odba"}:
            return None
        names, sign = list(feature.signals), 1
        for place, match in enumerate(map(OF_AN_AXIS.fullmatch, feature.signals)):
            if match:
                names[place] = match[1] + order[AXES.index(match[2])]
                sign *= signs[AXES.index(match[2])]
        source = replace(feature, of=tuple(names))
        image, sign = (source, 1) if sign > 0 else STATISTICS[feature.statistic].mirrored(source)
        if key(image) not in column_of or (sign < 0 and feature.transform):
            return None
        found.append((column_of[key(image)], sign))
    return Mirror("", *np.array(found).T)


def quarter_turns(features: Sequence[Feature]) -> list[Mirror] | None:
    """Those of a cube's 23 turns that change the features; None unless their images are all among them."""
    turns = [
        turned(features, order, signs)
        for order in itertools.permutations(AXES)
        for signs in itertools.product((1, -1), repeat=3)
        if np.linalg.det(np.eye(3)[list(map(AXES.index, order))]) * np.prod(signs) > 0
    ]
    if any(turn is None for turn in turns):
        return None
    same = np.arange(len(features))
    return [turn for turn in turns if turn and ((turn.columns != same) | (turn.signs < 0)).any()]


def likely_mirror(features: Sequence[Feature], x: NDArray[Any], labels: Ints) -> Mirror | None:
    """Across the axis that gravity favours neither end of, whatever the behaviour."""
    leans = {}
    for feature, values in zip(features, x.T, strict=True):
        if feature.statistic == "mean" and feature.signals[0] in ("ax", "ay", "az") and not feature.transform:
            seen = ~np.isnan(values)
            by_state = [values[seen & (labels == state)] for state in np.unique(labels[seen])]
            lean = sum(len(own) * abs(own.mean()) / (own.std() + 1e-9) for own in by_state) / seen.sum()
            leans[feature.signals[0][1]] = lean
    axis = min(leans, key=leans.__getitem__, default=None)
    return mirror_across(features, axis) if axis and leans[axis] < MAX_LEAN else None
