"""The registry of window statistics, and the transforms that follow them."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rtclassify.features import moments, order, peaks, sliding_dft
from rtclassify.features.packet import finite_or_nan
from rtclassify.features.windows import Built, Site, plain
from rtclassify.native.structs import Scratch, Struct, Vector


class Statistic(NamedTuple):
    build: Callable[[Site], Built]
    signal_counts: tuple[int, ...] = (1,)
    least_samples: int = 1
    span: Callable[[int, int], int] = lambda width, hop: width
    """How many of a window's newest samples are read at each step."""


STATISTICS = {
    "mean": Statistic(plain(moments.mean)),
    "sd": Statistic(plain(moments.standard_deviation), least_samples=2),
    "skewness": Statistic(plain(moments.skewness), least_samples=3),
    "kurtosis": Statistic(plain(moments.kurtosis), least_samples=4),
    "correlation": Statistic(plain(moments.correlation), (2,), least_samples=3),
    "circular_sd": Statistic(plain(moments.circular_sd), (2,), least_samples=2),
    "change": Statistic(plain(moments.change), least_samples=2),
    "latest": Statistic(plain(moments.latest)),
    "min": Statistic(plain(order.minimum)),
    "max": Statistic(plain(order.maximum)),
    "range": Statistic(plain(order.value_range)),
    "quantile": Statistic(plain(order.quantile)),
    "iqr": Statistic(plain(order.interquartile_range)),
    "wiggliness": Statistic(sliding_dft.wiggliness, (1, 2, 3), 2, sliding_dft.span),
    "band_power": Statistic(sliding_dft.band_power, (1, 2, 3), 2, sliding_dft.span),
    "dominant_frequency": Statistic(peaks.peak_frequency(highest=False), least_samples=8),
    "highest_frequency": Statistic(peaks.peak_frequency(highest=True), least_samples=8),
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
