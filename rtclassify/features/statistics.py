"""The registry of window statistics, and the transforms that follow them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from rtclassify.features import moments, order, peaks, sliding_dft
from rtclassify.features.packet import finite_or_nan
from rtclassify.features.spec import Feature
from rtclassify.features.windows import Built, Site, plain
from rtclassify.native.structs import Scratch, Struct, Vector

Image = tuple[Feature, int]


def unchanged(feature: Feature) -> Image:
    return feature, 1


def negated(feature: Feature) -> Image:
    return feature, -1


def other_end(statistic: str) -> Callable[[Feature], Image]:
    return lambda feature: (replace(feature, statistic=statistic), -1)


def other_quantile(feature: Feature) -> Image:
    return replace(feature, q=round(1 - feature.q, 12)), -1


class Statistic(NamedTuple):
    build: Callable[[Site], Built]
    mirrored: Callable[[Feature], Image]
    """The feature, and the sign, that give this one when its signal is negated."""
    signal_counts: tuple[int, ...] = (1,)
    least_samples: int = 1
    span: Callable[[int, int], int] = lambda width, hop: width
    """How many of a window's newest samples are read at each step."""


STATISTICS = {
    "mean": Statistic(plain(moments.mean), negated),
    "sd": Statistic(plain(moments.standard_deviation), unchanged, least_samples=2),
    "skewness": Statistic(plain(moments.skewness), negated, least_samples=3),
    "kurtosis": Statistic(plain(moments.kurtosis), unchanged, least_samples=4),
    "correlation": Statistic(plain(moments.correlation), negated, (2,), least_samples=3),
    "circular_sd": Statistic(plain(moments.circular_sd), unchanged, (2,), least_samples=2),
    "change": Statistic(plain(moments.change), negated, least_samples=2),
    "latest": Statistic(plain(moments.latest), negated),
    "fading_mean": Statistic(moments.fading_mean, negated, span=moments.newest_hop),
    "min": Statistic(plain(order.minimum), other_end("max")),
    "max": Statistic(plain(order.maximum), other_end("min")),
    "range": Statistic(plain(order.value_range), unchanged),
    "quantile": Statistic(plain(order.quantile), other_quantile),
    "iqr": Statistic(plain(order.interquartile_range), unchanged),
    "wiggliness": Statistic(sliding_dft.wiggliness, unchanged, (1, 2, 3), 2, sliding_dft.span),
    "band_power": Statistic(sliding_dft.band_power, unchanged, (1, 2, 3), 2, sliding_dft.span),
    "dominant_frequency": Statistic(peaks.peak_frequency(highest=False), unchanged, least_samples=8),
    "highest_frequency": Statistic(peaks.peak_frequency(highest=True), unchanged, least_samples=8),
}

# The vector whose direction an angle is; circular statistics read that, and skip the trigonometry.
ANGLES = {"heading": ("northward", "eastward"), "roll": ("static_z", "static_y")}

LOG_FLOOR = 1e-6  # below any sensor's noise, and above the exact zero that a still or stuck sensor gives


class Transformed(Struct):
    values: Scratch[Vector]


def take_log(column: Transformed, rows: int) -> None:
    for row in range(rows):
        value = finite_or_nan(column.values[row])
        column.values[row] = math.log(LOG_FLOOR if value < LOG_FLOOR else value)


def take_log1p(column: Transformed, rows: int) -> None:
    for row in range(rows):
        column.values[row] = finite_or_nan(math.log1p(column.values[row]))


TRANSFORMS = {"log": take_log, "log1p": take_log1p}
