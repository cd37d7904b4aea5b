"""Shows a classifier its steps as another animal, another mounting or a worse day might give them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import ACCELERATION, Floats, Ints
from rtclassify.features.plan import channels_of
from rtclassify.features.spec import Feature, Sampling
from rtclassify.fitting.discriminative.descent import Singles
from rtclassify.fitting.discriminative.mirror import AXES, Mirror

BLANKED_STEPS = 0.05  # are shown as if at the edge of a gap, or with a sensor dead
ONE_BEHAVIOUR = 0.9  # of a run's steps, from which on it is a clip
CUT_CLIPS = 0.25  # of their steps are shown as if something else had gone before
BLENDING = 0.2  # both shapes of a beta distribution, so most blends are nearly all of one step
DROPPED_FEATURES = 0.2
LEVELS = ("mean", "min", "max", "quantile", "latest", "fading_mean")
"""Statistics that move by as much as their signal does."""

Mask = NDArray[np.bool_]


def blank_patterns(sampling: Sampling, missing: Mask) -> Mask:
    """The ways that features go missing: as in these steps x features, and by the loss of a lesser sensor."""
    needs = [channels_of(sampling, [each]) if each.statistic else () for each in sampling.features]
    channels = sorted({channel for own in needs for channel in own} - set(ACCELERATION))
    dead = [tuple(channel in own for own in needs) for channel in channels]
    seen = [np.frombuffer(row, bool) for row in set(map(bytes, missing[missing.any(axis=1)]))]
    patterns = np.unique(np.array([*seen, *dead, [False] * len(needs)]), axis=0)
    return np.asarray(patterns[~patterns.all(axis=1)], bool)


def in_clips(run_of: Ints, labels: Ints) -> Mask:
    """Steps of runs that were cut to one behaviour. Their past gives the label away, as it will not live."""
    counts = np.zeros((run_of.max() + 1, labels.max() + 2))
    np.add.at(counts, (run_of, labels), 1)
    return np.asarray((counts[:, :-1].max(axis=1) >= ONE_BEHAVIOUR * counts.sum(axis=1))[run_of])


class Posture(NamedTuple):
    """The features that a slight tilt moves. It hardly changes how much movement there is along an axis."""

    gravity: list[int]
    columns: list[int]
    axes: list[int]

    def tilt(self, x: Singles, degrees: float, rng: np.random.Generator) -> None:
        """In place, by a normal angle of this standard deviation about each axis."""
        turn = rng.normal(0, np.radians(degrees), (len(x), 3))
        along_arc = np.cross(turn, np.nan_to_num(x[:, self.gravity]))
        x[:, self.columns] += (along_arc + np.cross(turn, along_arc) / 2)[:, self.axes]


def posture_among(features: Sequence[Feature]) -> Posture | None:
    """None unless each axis has a mean."""
    axis_of = {(prefix + axis,): index for index, axis in enumerate(AXES) for prefix in ("a", "static_")}
    axes = {
        column: axis_of[each.signals]
        for column, each in enumerate(features)
        if each.signals in axis_of and each.statistic in LEVELS and not each.transform
    }
    means = {axis: column for column, axis in reversed(axes.items()) if features[column].statistic == "mean"}
    return Posture([means[k] for k in range(3)], list(axes), list(axes.values())) if len(means) == 3 else None


def blurred(z: Singles, wanted: Singles, rng: np.random.Generator) -> tuple[Singles, Singles]:
    """Standardised steps blended in pairs and short of some features, so that none is learnt by heart."""
    own = rng.beta(BLENDING, BLENDING, (len(z), 1)).astype(np.float32)
    z, wanted = (own * each + (1 - own) * each[::-1] for each in (z, wanted))
    return z * (rng.random(z.shape, np.float32) > DROPPED_FEATURES) / np.float32(1 - DROPPED_FEATURES), wanted


@dataclass(frozen=True, kw_only=True)
class Variation:
    features: Sequence[Feature]
    blanks: Mask
    mirror: Mirror | None = None
    tilt_deg: float = 0.0
    blurs: bool = False
    """Whether networks see `blurred` steps."""

    def remounted(self, x: Floats | Singles, rng: np.random.Generator) -> Singles:
        """A copy of steps x features, tilted, and half of them in the mirror."""
        varied = x.astype(np.float32)
        if self.mirror:
            varied[::2] = self.mirror.reflect(varied[::2])
        if self.tilt_deg and (posture := posture_among(self.features)):
            posture.tilt(varied, self.tilt_deg, rng)
        return varied

    def varied(self, x: Singles, in_clip: Mask, rng: np.random.Generator) -> Singles:
        """A copy of steps x features, which must be in random order."""
        x = self.remounted(x, rng)
        past = np.flatnonzero([each.statistic == "fading_mean" for each in self.features])
        cut = np.flatnonzero(in_clip & (rng.random(len(x)) < CUT_CLIPS))
        x[np.ix_(cut, past)] = x[np.ix_(cut - 1, past)]
        blanked = np.flatnonzero(rng.random(len(x)) < BLANKED_STEPS)
        x[blanked] = np.where(
            self.blanks[rng.integers(len(self.blanks), size=len(blanked))], np.nan, x[blanked]
        )
        return x
