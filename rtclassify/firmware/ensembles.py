"""Networks and trees as tables."""

import math

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.emissions.discriminative import Ensemble
from rtclassify.emissions.network import Layer, Network
from rtclassify.emissions.trees import Trees
from rtclassify.firmware.c_text import LARGEST
from rtclassify.firmware.densities import divisor
from rtclassify.firmware.tables import Tables
from rtclassify.schema import normalised

LEVELS = 127
WHOLE = 2e-4  # of a level: what writing 8-bit weights with seven digits may leave
LEAST_PROBABILITY = 1e-35  # the runtime's exponential is 0 below this


def as_bytes(weights: Floats) -> tuple[Floats, Floats] | None:
    """Whole numbers and each output's scale, if the model's weights were rounded to 8 bits."""
    largest = np.abs(weights).max(axis=1)
    scales = np.where(largest > 0, largest, 1.0) / LEVELS
    levels = weights / scales[:, None]
    return (levels.round(), scales) if np.abs(levels - levels.round()).max() < WHOLE else None


def add_layer(layer: Layer, tables: Tables) -> None:
    weights, parameters = np.array(layer.weights, np.float64).T, tables.extend("parameters", layer.biases)
    if small := as_bytes(weights):
        tables.extend("parameters", small[1])
    tables.add(
        "layers",
        parameters=parameters,
        weights=tables.extend("small_weights", small[0]) if small else tables.extend("parameters", weights),
        inputs=weights.shape[1],
        outputs=len(weights),
        is_small=bool(small),
    )


def add_network(network: Network, tables: Tables) -> None:
    activation, first = f"ACTIVATION_{network.activation.upper()}", tables.count("layers")
    tables.add(
        "members", first=first, count=len(network.layers), kind="MEMBER_NETWORK", activation=activation
    )
    for layer in network.layers:
        add_layer(layer, tables)


def unscaled_threshold(threshold: float, single: bool, centre: float, scale: float, clip: float) -> float:
    """The largest 32-bit value of a feature that the engine sends left.

    A coarse sensor's readings fall exactly on thresholds, so a rounding the wrong way would not be rare.
    """

    def goes_left(value: np.float32) -> bool:
        # A reading that is no short binary fraction was a short decimal before it became 32 bits.
        reading = float(value) if float(value) * 2**16 % 1 == 0 else float(str(value))
        scaled = min(max((reading - centre) / scale, -clip), clip)
        return (float(np.float32(scaled)) if single else scaled) <= threshold

    if single and abs(threshold) < LARGEST:
        below = np.float32(threshold)
        below = below if float(below) <= threshold else np.nextafter(below, np.float32(-np.inf))
        boundary = (float(below) + float(np.nextafter(below, np.float32(np.inf)))) / 2
    else:
        boundary = threshold
    if not (-clip <= boundary < clip and abs(centre + scale * boundary) < LARGEST):
        return math.copysign(math.inf, boundary)
    nearest = np.float32(centre + scale * boundary)
    return float(nearest if goes_left(nearest) else np.nextafter(nearest, np.float32(-np.inf)))


def add_trees(member: Trees, centre: Floats, scale: Floats, clip: float, tables: Tables) -> None:
    is_forest = member.combine == "mean"
    leaves, leaf_of = np.unique(
        np.vstack([tree.leaves for tree in member.trees]), axis=0, return_inverse=True
    )
    tables.add(
        "members",
        first=tables.count("roots"),
        count=len(member.trees),
        leaves=tables.extend("parameters", leaves / (len(member.trees) if is_forest else 1)),
        kind="MEMBER_FOREST" if is_forest else "MEMBER_BOOSTED",
    )
    ends = np.cumsum([len(tree.leaves) for tree in member.trees])
    for tree, own in zip(member.trees, np.split(leaf_of.ravel(), ends[:-1]), strict=True):
        # Indexed by a child as the model gives it: splits from the front, and leaves from the back.
        node = [*range(tables.count("splits"), tables.count("splits") + len(tree.feature)), *(-1 - own[::-1])]
        tables.extend("roots", [node[0]] if tree.feature else [node[-1]])
        for k, threshold, left, right in zip(
            tree.feature, tree.threshold, tree.left, tree.right, strict=True
        ):
            own_units = unscaled_threshold(threshold, member.single_precision, centre[k], scale[k], clip)
            tables.add("splits", threshold=own_units, left=node[left], right=node[right], feature=k)


def add_ensemble(ensemble: Ensemble, inputs: int, tables: Tables) -> int:
    centre = np.array(ensemble.centre or np.zeros(inputs), np.float64)
    scale = np.array([divisor(each) for each in ensemble.scale or np.ones(inputs)], np.float64)
    clip = float(ensemble.clip) if ensemble.clip and ensemble.clip < LARGEST else math.inf
    log_divisors = ensemble.prior_power * np.log(normalised(ensemble.prior))
    index = tables.add(
        "ensembles",
        clip=clip,
        least_probability=max(float(ensemble.least_probability), LEAST_PROBABILITY),
        temper=float(ensemble.temper),
        parameters=tables.extend("parameters", [*np.c_[centre, scale].ravel(), *log_divisors]),
        max_missing=ensemble.max_missing,
        first_member=tables.count("members"),
        members=len(ensemble.members),
    )
    for member in ensemble.members:
        if isinstance(member, Network):
            add_network(member, tables)
        else:
            add_trees(member, centre, scale, clip, tables)
    return index
