"""Works out which signals a set of features needs, how late each is ready, and how much past each keeps.

A centred filter can only be computed once its later half has arrived, so at any moment each signal trails
the raw samples by its own `delay`.
"""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

from rtclassify.blocks import ACCELERATION, GYRO, MAGNETOMETER, SENSOR_CHANNELS
from rtclassify.errors import InputError
from rtclassify.features import sliding_dft
from rtclassify.features.signals import RAW, define_signals
from rtclassify.features.spec import Feature, Sampling
from rtclassify.features.statistics import ANGLES, STATISTICS, Statistic

MAX_WINDOW = 200_000  # samples


class Window(NamedTuple):
    feature: Feature
    statistic: Statistic
    signals: tuple[str, ...]
    width: int
    after: int
    """Samples of the window that follow its hop."""


def hop_in_samples(hop_s: float, rate: float) -> int:
    hop = round(hop_s * rate)
    if not 1 <= hop <= MAX_WINDOW or abs(hop - hop_s * rate) > 1e-6:
        raise InputError(
            f"hop_s x rate is {hop_s * rate:g} samples. It must be a whole number from 1 to {MAX_WINDOW:,}."
        )
    return hop


def signals_of(feature: Feature) -> tuple[str, ...]:
    if feature.statistic == "circular_sd" and len(feature.signals) == 1:
        if feature.signals[0] not in ANGLES:
            raise InputError(f"Feature '{feature.name}': circular_sd is of {' or '.join(ANGLES)}.")
        return ANGLES[feature.signals[0]]
    return feature.signals


def statistic_of(feature: Feature) -> Statistic:
    if feature.statistic not in STATISTICS:
        raise InputError(
            f"Feature '{feature.name}': there is no statistic '{feature.statistic}'. "
            f"Use one of {', '.join(STATISTICS)}."
        )
    statistic = STATISTICS[feature.statistic]
    if len(signals_of(feature)) not in statistic.signal_counts:
        counts = " or ".join(map(str, statistic.signal_counts))
        raise InputError(
            f"Feature '{feature.name}': 'of' must name {counts} signal(s) for {feature.statistic}."
        )
    return statistic


def window_of(feature: Feature, hop: int, rate: float) -> Window:
    statistic = statistic_of(feature)
    width = hop if feature.window_s is None else round(feature.window_s * rate)
    if not max(hop, statistic.least_samples) <= width <= MAX_WINDOW:
        raise InputError(
            f"Feature '{feature.name}': its window is {width} sample(s) at {rate:g} Hz. Set window_s to give "
            f"from {max(hop, statistic.least_samples)} (a hop, and enough for {feature.statistic}) "
            f"to {MAX_WINDOW:,}."
        )
    if statistic.span is sliding_dft.span:
        sliding_dft.bins_of(feature, width, rate)
    after = {"past": 0, "centre": (width - hop) // 2, "ahead": width - hop}[feature.align]
    return Window(feature, statistic, signals_of(feature), width, after)


def channels_of(sampling: Sampling, features: Sequence[Feature]) -> tuple[str, ...]:
    """The channels that the features are made from. A sensor is read whole, so that it can be rotated."""
    signals = define_signals(sampling.signals, rate=0.0, hop=1)
    wanted: dict[str, None] = {}
    pending = [name for feature in features for name in signals_of(feature)]
    for name in pending:
        if name in signals:
            pending += signals[name].inputs
        else:
            name = name.removeprefix(RAW)
            wanted |= dict.fromkeys(
                next((s for s in (ACCELERATION, MAGNETOMETER, GYRO) if name in s), (name,))
            )
    return (
        *(name for name in SENSOR_CHANNELS if name in wanted),
        *(n for n in wanted if n not in SENSOR_CHANNELS),
    )


def similar_signal(sampling: Sampling, name: str) -> str | None:
    """The signal that a name which is no channel may be a misspelling of."""
    names = define_signals(sampling.signals, rate=0.0, hop=1)
    return next(iter(difflib.get_close_matches(name.lower(), names, cutoff=0.75)), None)


class Plan:
    def __init__(self, sampling: Sampling, features: Sequence[Feature], rate: float) -> None:
        self.hop = hop_in_samples(sampling.hop_s, rate)
        self.definitions = define_signals(sampling.signals, rate, self.hop)
        self.windows = [window_of(feature, self.hop, rate) for feature in features]
        self.delay: dict[str, int] = {}
        """For each signal needed, inputs before what is made from them."""
        self.past: dict[str, int] = {}
        self.lookahead = max(w.after + self.need(name) for w in self.windows for name in w.signals)
        for window in self.windows:
            for name in window.signals:
                self.past[name] = max(self.past[name], self.window_reach(window, name))
        if max(self.past.values()) > 2 * MAX_WINDOW:
            raise InputError(
                f"signals: a running mean or median is beyond the limit of {MAX_WINDOW:,} samples."
            )

    def need(self, name: str) -> int:
        if name not in self.delay:
            signal = self.definitions.get(name)
            self.delay[name] = 0 if signal is None else signal.after + max(map(self.need, signal.inputs))
            self.past[name] = 0
            for source in signal.inputs if signal else ():
                self.past[source] = max(self.past[source], self.input_reach(name, source))
        return self.delay[name]

    def input_reach(self, name: str, source: str) -> int:
        """How far before a signal's newest samples it starts reading one of its inputs."""
        return self.delay[name] - self.delay[source] + self.definitions[name].before

    def window_reach(self, window: Window, name: str) -> int:
        span = window.statistic.span(window.width, self.hop)
        return self.lookahead - window.after - self.delay[name] + span - self.hop
