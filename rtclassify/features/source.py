"""Everything that decides how a stream becomes steps."""

from dataclasses import dataclass
from functools import cached_property

from rtclassify import blocks
from rtclassify.errors import InputError
from rtclassify.features import steps
from rtclassify.features.plan import channels_of
from rtclassify.features.signals import RAW
from rtclassify.features.spec import DiveSettings, Feature, Sampling

TILE_SAMPLES = 2400  # worked on at a time: few enough to stay in the processor's cache
TILE_STEPS = 120
MAX_RATE_RATIO = 100


@dataclass(frozen=True, kw_only=True)
class Source:
    sampling: Sampling
    covariates: tuple[str, ...] = ()
    dives: DiveSettings | None = None
    rate: float | None = None
    """The rate at which features are computed, or None if they come ready-made."""
    input_rate: float | None = None
    odba: bool = False

    def computed(self) -> dict[int, Feature]:
        """What goes in each column of the table."""
        covariates = [Feature(name=name, statistic="latest", of=RAW + name) for name in self.covariates]
        columns = dict(enumerate([*self.sampling.features, *covariates], steps.FEATURES))
        if self.dives:
            columns[steps.DEPTH] = Feature(name=blocks.DEPTH, statistic="max", of=RAW + blocks.DEPTH)
        return columns

    def sensor_channels(self) -> tuple[str, ...]:
        depth = [Feature(name=blocks.DEPTH, of=blocks.DEPTH)] if self.dives else []
        if self.rate is None:
            return (*self.sampling.feature_names, *(feature.name for feature in depth))
        return channels_of(self.sampling, [*self.sampling.features, *depth])

    @cached_property
    def input_channels(self) -> tuple[str, ...]:
        return (*self.sensor_channels(), *self.covariates)

    def tile_steps(self) -> int:
        hop = 1 if self.rate is None else self.sampling.hop_s * self.rate
        return max(1, min(TILE_STEPS, int(TILE_SAMPLES / hop)))

    @cached_property
    def takes_counts(self) -> bool:
        return blocks.ACTIVITY in self.input_channels

    def checked_input_rate(self, rate: float) -> float:
        wanted = self.rate or rate
        if abs(rate / wanted - 1) < (1e-3 if self.takes_counts else 1e-9):
            return wanted
        if not wanted / MAX_RATE_RATIO <= rate <= wanted * MAX_RATE_RATIO:
            raise InputError(
                f"The input's rate is {rate:g} Hz and the model's is {wanted:g} Hz. One may be at most "
                f"{MAX_RATE_RATIO} times the other: check the rate, or fit a model to data like these."
            )
        if self.takes_counts:
            raise InputError(
                f"The counts come every {1 / rate:g} s, and this needs them every {1 / wanted:g} s. "
                "Counts cannot "
                "be resampled: use a model, or a recipe's hop_s, for this length of epoch."
            )
        return float(rate)
