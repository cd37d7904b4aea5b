"""Says what states are in a field worker's units, and whether they differ enough to be worth a name."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.features.spec import Feature
from rtclassify.model.model import Model

ACCELERATIONS = ("ax", "ay", "az", "static_.", "dynamic_.", "odba", "vedba", "magnitude", "msa")
UNITS = {
    "g": ACCELERATIONS,
    "g/s": ("jerk", "jerk_."),
    "°": ("pitch", "roll", "heading"),
    "m/s": ("depth_rate",),
    "m": ("depth",),
    "°/s": ("gx", "gy", "gz", "angular_speed"),
    "µT": ("mx", "my", "mz"),
}
UNITLESS = ("skewness", "kurtosis", "correlation")
SHOWN_FEATURES = 6
# Less than any one of these is no difference of behaviour.
SMALL_RATIO, SMALL_DEGREES, SMALL_SPREADS = 1.5, 12.0, 0.5
LEAST_STEPS = 10


class Quantity(NamedTuple):
    """What a feature measures, without its log."""

    name: str
    unit: str
    of_feature: Callable[[Floats], Floats]

    def show(self, value: float) -> str:
        own = float(f"{float(self.of_feature(np.array(value))):.3g}")
        return f"{own:g}{self.unit if self.unit.startswith('°') else ' ' + self.unit}".strip()


def quantity_of(feature: Feature, model: Model) -> Quantity:
    statistic, name = feature.statistic, feature.name
    signal = feature.signals[0] if feature.signals else ""
    unit = next((unit for unit, own in UNITS.items() if re.fullmatch("|".join(own), signal)), "")
    undo: Callable[[Floats], Floats] = {"log": np.exp, "log1p": np.expm1, None: np.positive}[
        feature.transform
    ]
    name = (name.removeprefix(f"{feature.transform}_") or name) if feature.transform else name
    if feature.transform and name == feature.name:
        name = f"{name} before its log"
    factor = 180 / math.pi if unit == "°" else 1.0
    if statistic in UNITLESS:
        unit, factor = "", 1.0
    elif statistic in ("dominant_frequency", "highest_frequency"):
        unit, factor = "Hz", 1.0
    elif statistic == "wiggliness" and not model.sample_rate:
        unit, factor = "", 1.0
    elif statistic in ("wiggliness", "band_power"):
        samples = (feature.window_s or model.hop_s) * model.rate
        power = 2 / samples**2 if statistic == "wiggliness" else 1.0
        band = f"{feature.low_hz:g}-{feature.high_hz or model.rate / 2:g} Hz" if model.sample_rate else name
        return Quantity(f"{name} ({band} RMS)", unit, lambda x: factor * np.sqrt(power * np.abs(undo(x))))
    return Quantity(name, unit, lambda x: factor * undo(x))


def quartiles(values: Floats, states: Ints, count: int) -> Floats:
    """States x 3; NaN for a state with no values."""
    own = (values[(states == state) & np.isfinite(values)] for state in range(count))
    return np.array([np.quantile(x, [0.25, 0.5, 0.75]) if len(x) else np.full(3, np.nan) for x in own])


def floored(model: Model, name: str, values: Floats) -> Floats:
    floors = [term.floors[name] for term in model.emissions if name in term.floors]
    return np.maximum(values, max(floors, default=-np.inf))


def typical_values(model: Model, columns: Sequence[Floats], states: Ints) -> dict[str, list[str]]:
    """For each of a few features, each state's median. A model of many has no few that would describe it."""
    described = {}
    for feature, values in (
        zip(model.features, columns, strict=True) if len(columns) <= SHOWN_FEATURES else ()
    ):
        quantity, floor = quantity_of(feature, model), float(floored(model, feature.name, np.array(-np.inf)))
        described[quantity.name] = [
            ""
            if np.isnan(median)
            else f"under {quantity.show(floor)}"
            if median <= floor
            else quantity.show(median)
            for median in quartiles(values, states, len(model.states))[:, 1]
        ]
    return described


def barely_differ(feature: Feature, quantity: Quantity, one: Floats, other: Floats) -> bool:
    """By two states' quartiles."""
    spread = max(one[2] - one[0], other[2] - other[0]) / 1.35
    if np.abs(one - other).max() <= SMALL_SPREADS * spread:
        return True
    one, other = quantity.of_feature(one), quantity.of_feature(other)
    if feature.transform == "log" and quantity.unit:
        return bool(np.abs(np.log(one / other)).max() < math.log(SMALL_RATIO))
    return (
        quantity.unit == "°"
        and feature.statistic == "mean"
        and bool(np.abs(one - other).max() < SMALL_DEGREES)
    )


def lookalikes(model: Model, columns: Sequence[Floats], states: Ints) -> Iterator[str]:
    count = len(model.own_states)
    measured = [
        (feature, quantity_of(feature, model), quartiles(floored(model, feature.name, values), states, count))
        for feature, values in zip(model.features, columns, strict=True)
    ]
    pairs = [
        f"'{model.states[i]}' and '{model.states[j]}'"
        for i, j in itertools.combinations(range(count), 2)
        if min((states == i).sum(), (states == j).sum()) >= LEAST_STEPS
        and all(barely_differ(feature, quantity, own[i], own[j]) for feature, quantity, own in measured)
    ]
    if pairs:
        yield (
            f"States {', and '.join(pairs[:3])} barely differ in any feature, so they may be one behaviour "
            "cut in two. Try fewer --states, or a recording in which the animal does more."
        )
