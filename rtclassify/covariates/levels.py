"""A category's levels, which kernels know by their positions."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Block, Floats, Ints
from rtclassify.covariates.spec import TAG, Covariate
from rtclassify.errors import InputError

log = logging.getLogger(__name__)

MAX_LEVELS = 200


def encoded(text: NDArray[np.object_], levels: Sequence[str]) -> Floats:
    codes = {value: as_number(value, levels) for value in set(text.tolist())}
    return np.fromiter(map(codes.__getitem__, text.tolist()), np.float64, len(text))


def as_number(value: float | str, levels: Sequence[str]) -> float:
    """NaN for what a model cannot use."""
    if isinstance(value, str):
        return levels.index(value) if value in levels else math.nan
    return value if math.isfinite(value) else math.nan


def settle_covariate(
    given: Covariate, values: Floats, part_of: Ints, levels: list[list[str]], fitted: bool
) -> Covariate:
    """Numbers its levels alike in every piece and fills its blanks, in place. Returns it with a default."""
    found = sorted({level for own in levels for level in own} - set(given.levels))
    names = given.levels if fitted else (*given.levels, *found)
    for index, own in enumerate(levels):
        if own:
            codes = np.array([*(names.index(level) if level in names else np.nan for level in own), np.nan])
            values[part_of == index] = codes[np.nan_to_num(values[part_of == index], nan=-1).astype(int)]
    known, default = values[~np.isnan(values)], given.default
    if default is None and len(known) and not fitted:
        default = names[np.bincount(known.astype(int)).argmax()] if names else float(f"{known.mean():.6g}")
    settled = msgspec.structs.replace(given, levels=names, default=default)
    if 0 < len(known) < 0.95 * len(values):
        log.warning(
            "'%s' is unknown on %.0f%% of steps, which take %s.",
            given.name,
            100 - 100 * len(known) / len(values),
            default,
        )
    values[np.isnan(values)] = settled.encode(default)
    return settled


def with_tag_level(block: Block, covariates: Sequence[Covariate]) -> Block:
    """With a channel for a random effect of the tag, if the model knows this one."""
    for each in covariates:
        if each.is_the_tag and block.tag in each.levels and TAG not in block.channels:
            return with_channels(block, [TAG], [np.full(len(block), each.encode(block.tag))])
    return block


def with_channels(block: Block, names: Sequence[str], columns: Sequence[Floats]) -> Block:
    samples = np.column_stack([block.samples, *columns]) if names else block.samples
    return replace(block, channels=(*block.channels, *names), samples=samples)


def with_categories(block: Block, levels: Mapping[str, list[str]]) -> Block:
    """With each of these categories as a channel. `levels` gains those that are new."""
    if TAG in levels and TAG not in block.channels:
        block = replace(block, text={TAG: np.full(len(block), block.tag, object), **block.text})
    names = [name for name in levels if name in block.text]
    for name in names:
        levels[name].extend(
            each for each in dict.fromkeys(block.text[name]) if each and each not in levels[name]
        )
        if len(levels[name]) > MAX_LEVELS:
            raise InputError(
                f"Covariate '{name}' is text with over {MAX_LEVELS} values. Should it be numbers?"
            )
    columns = [encoded(block.text[name], levels[name]) for name in names]
    return replace(with_channels(block, names, columns), text={})
