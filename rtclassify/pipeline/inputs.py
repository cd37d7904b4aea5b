"""Decides how an input's channels can feed a model."""

import logging
from collections.abc import Sequence
from functools import cache

import numpy as np

from rtclassify.blocks import ACCELERATION, DEPTH, Block
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.plan import channels_of, similar_signal
from rtclassify.features.source import Source
from rtclassify.features.spec import Feature
from rtclassify.model.model import Model

log = logging.getLogger(__name__)

READY_MADE_ONLY = (
    " It was fitted to ready-made features, so it knows no sample rate. Make them first with "
    "'rtclassify features RECIPE FILE -o features.csv', or fit the recipe to raw recordings."
)


def computable(source: Source, channels: Sequence[str]) -> tuple[Feature, ...]:
    """The features that can be made from these raw channels."""
    sampling = source.sampling
    return tuple(
        f for f in sampling.features if f.statistic and set(channels_of(sampling, [f])) <= set(channels)
    )


def available_features(source: Source, channels: Sequence[str]) -> tuple[tuple[Feature, ...], bool]:
    """The features that an input gives, and whether it gives them ready-made. Raw channels win."""
    made = computable(source, channels) if source.rate else ()
    ready = tuple(feature for feature in source.sampling.features if feature.name in channels)
    if not made and not ready:
        remedy = READY_MADE_ONLY if not source.rate and ACCELERATION[0] in channels else ""
        raise InputError(
            f"{needs(source)}, but the input has {', '.join(channels) or 'no channels'}.{remedy}"
        )
    if source.dives and DEPTH not in channels:
        raise InputError(f"Dives are found from '{DEPTH}', but the input has only {', '.join(channels)}.")
    return (made, False) if made else (ready, True)


def check_row_spacing(source: Source, channels: Sequence[str], rate: float | None) -> None:
    """A file's ready-made features must be one row a step."""
    step_s = source.sampling.step_s
    if rate and available_features(source, channels)[1] and not source.sampling.matches_rows(rate):
        raise InputError(
            f"Its rows of features are {1 / rate:g} s apart, and a step is {step_s:g} s. If each row is one "
            f"step and the times are wrong, pass --rate {1 / step_s:.9g}."
        )


def needs(source: Source) -> str:
    ready = f"the columns {', '.join(source.sampling.feature_names[:8])}"
    if not source.rate:
        return f"This needs {ready}"
    raw = channels_of(source.sampling, source.sampling.features)
    guesses = [
        f" (is '{name}' meant to be '{like}'?)"
        for name in raw
        if (like := similar_signal(source.sampling, name))
    ]
    return f"This needs the channels {', '.join(raw)}{''.join(guesses)}, or {ready}"


def check_classifiable(model: Model, missing: Sequence[str]) -> None:
    """Refuses an input that lacks features which the model's classifier reads."""
    if lost := [
        each for each in model.features if each.name in set(missing) & set(model.classified_features)
    ]:
        kept = channels_of(model, [each for each in model.features if each.name not in missing])
        channels = [name for name in channels_of(model, lost) if name not in kept]
        raise InputError(
            f"The input lacks {', '.join(channels or [each.name for each in lost][:8])}, which this model's "
            "classifier was trained with. Fit a model to recordings like this one, or delete those features "
            "from the recipe and fit again."
        )


@cache
def warn_of_missing(features: tuple[str, ...]) -> None:
    log.warning("The input lacks the channels for %s. Classifying without.", ", ".join(features))


def check_upright(name: str, block: Block, calibration: Calibration) -> None:
    if set(ACCELERATION) <= set(block.channels):
        rows = block.samples[:, [block.channels.index(axis) for axis in ACCELERATION]]
        affine = calibration.affine_maps()[0]
        x, y, z = affine[:, :3] @ np.nan_to_num(rows).mean(axis=0) + affine[:, 3]
        if z < max(abs(x), abs(y)) / 2:
            message = (
                "%s: gravity reads about (%.1f, %.1f, %.1f) g, and this recipe expects (0, 0, 1) from a "
                "level animal. Pass --axes to say which axes point forward, right and up, such as x,-y,-z."
            )
            log.warning(message, name, x, y, z)


def check_mounting(model: Model, calibration: Calibration | None) -> None:
    """A calibration that does nothing at all says that the axes are right as they are."""
    unsaid = calibration is None or (calibration != Calibration() and not calibration.turns)
    if unsaid and (axes := model.details.get("axes")):
        warn_of_axes(axes)


@cache
def warn_of_axes(axes: str) -> None:
    log.warning(
        f"The model was fitted with --axes {axes}, and no axes are given now. If this tag sits as those did, "
        f"pass --axes {axes} (or a calibration with them). If its axes are right as they are, pass x,y,z."
    )
