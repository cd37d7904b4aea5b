"""How many steps a bout lasts, from 1 up, in a semi-Markov model."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from msgspec import Meta
from msgspec.structs import replace

from rtclassify.blocks import Floats
from rtclassify.errors import InputError
from rtclassify.schema import ROUNDING, Probability, Spec, as_tuples

MeanSteps = Annotated[float, Meta(ge=1, le=1e6)]
LEAST_CHANCE = 1e-12  # of staying and of leaving, so that no length of bout is impossible
MAX_HORIZON = 100_000


class Hazards(NamedTuple):
    """The chances that a bout of each age ends or goes on. The last age stands for all greater ones."""

    leave: Floats
    stay: Floats

    def occupancy(self) -> Floats:
        """The mean number of steps that a bout spends at each age."""
        steps = np.cumprod(np.append(1.0, self.stay[:-1]))
        steps[-1] /= self.leave[-1]
        return steps

    def probabilities(self, longest: int) -> Floats:
        """Of lasting 1 to `longest` steps."""
        ages = np.minimum(np.arange(longest), len(self.leave) - 1)
        return np.asarray(np.cumprod(np.append(1.0, self.stay[ages[:-1]])) * self.leave[ages])


def hazards_of(log_mass: Floats, decay: float, ages: int) -> Hazards:
    """From log probabilities that go on falling by the factor `decay`. The tail keeps its true mean."""
    log_rest = -math.log1p(-min(decay, 1 - 1e-9))
    log_survival = np.logaddexp.accumulate(np.append(log_mass[-1] + log_rest, log_mass[-2::-1]))[::-1]
    beyond = np.exp(log_survival[ages - 1 :] - log_survival[ages - 1])
    remaining = beyond[:-1].sum() + beyond[-1] * math.exp(log_rest)
    leave = np.append(np.exp(log_mass - log_survival)[: ages - 1], 1 / remaining)
    stay = np.append(np.exp(np.diff(log_survival[:ages])), 1 - 1 / remaining)
    leave, stay = np.maximum(leave, LEAST_CHANCE), np.maximum(stay, LEAST_CHANCE)
    return Hazards(leave / (leave + stay), stay / (leave + stay))


def counting_hazards(start: float, slope: float, mean: float, ages: int) -> Hazards:
    """For the families in which P(k + 1 extra steps) / P(k) is (start + slope * k) / (k + 1)."""
    spread = math.sqrt(mean / (1 - slope))
    extra = np.arange(int(min(ages + mean + 10 * spread + 30 / (1 - slope), ages + MAX_HORIZON)))
    ratios = (start + slope * extra) / (extra + 1)
    return hazards_of(np.append(0.0, np.cumsum(np.log(ratios))), ratios[-1], ages)


class Dwell(Spec, frozen=True, kw_only=True, tag_field="family"):
    def hazards(self, ages: int) -> Hazards:
        raise NotImplementedError

    def working(self) -> Floats:
        raise NotImplementedError

    def with_working(self, values: Floats) -> Self:
        raise NotImplementedError


def mean_from(log_extra: float) -> float:
    return 1 + math.exp(min(max(log_extra, -12), 13))


class PoissonDwell(Dwell, frozen=True, kw_only=True, tag="poisson"):
    """One step and a Poisson number more."""

    mean_steps: MeanSteps

    def hazards(self, ages: int) -> Hazards:
        return counting_hazards(max(self.mean_steps - 1, 1e-12), 0.0, self.mean_steps, ages)

    def working(self) -> Floats:
        return np.log([max(self.mean_steps - 1, 1e-12)])

    def with_working(self, values: Floats) -> Self:
        return replace(self, mean_steps=mean_from(values[0]))


class NegativeBinomialDwell(Dwell, frozen=True, kw_only=True, tag="negative_binomial"):
    """One step and a negative binomial number more, of variance m + m^2 / dispersion for a mean of m."""

    mean_steps: MeanSteps
    dispersion: Annotated[float, Meta(ge=1e-3, le=1e6)]

    def hazards(self, ages: int) -> Hazards:
        extra = max(self.mean_steps - 1, 1e-12)
        slope = extra / (extra + self.dispersion)
        return counting_hazards(slope * self.dispersion, slope, extra, ages)

    def working(self) -> Floats:
        return np.log([max(self.mean_steps - 1, 1e-12), self.dispersion])

    def with_working(self, values: Floats) -> Self:
        return replace(
            self, mean_steps=mean_from(values[0]), dispersion=math.exp(min(max(values[1], -4), 12))
        )


class TabulatedDwell(Dwell, frozen=True, kw_only=True, tag="table"):
    probabilities: Annotated[tuple[Probability, ...], Meta(min_length=1, max_length=5000)]
    """Of lasting 1, 2, ... steps. What they leave of 1, and at least a millionth, goes to longer bouts."""
    tail_steps: MeanSteps = 10.0
    """How far those run past the table, on average."""

    def __post_init__(self) -> None:
        if sum(self.probabilities) > 1 + ROUNDING:
            raise InputError(f"probabilities sum to {sum(self.probabilities):.4g}; they may sum to at most 1")

    def hazards(self, ages: int) -> Hazards:
        rest, decay = max(1 - sum(self.probabilities), 1e-6), max(1 - 1 / self.tail_steps, LEAST_CHANCE)
        tail = math.log(rest * (1 - decay)) + math.log(decay) * np.arange(ages + 1)
        return hazards_of(np.append(np.log(np.maximum(self.probabilities, 1e-100)), tail), decay, ages)

    def working(self) -> Floats:
        """The log odds of leaving at each age."""
        leave, stay = self.hazards(len(self.probabilities) + 1)
        return np.log(leave / stay)

    def with_working(self, values: Floats) -> Self:
        leave = 1 / (1 + np.exp(-np.clip(values, -13, 13)))
        probabilities = Hazards(leave, 1 - leave).probabilities(len(values) - 1)
        return replace(self, probabilities=as_tuples(probabilities), tail_steps=float(1 / leave[-1]))


AnyDwell = PoissonDwell | NegativeBinomialDwell | TabulatedDwell
