"""A tag's run of samples: what links and files produce, and classifiers consume."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

STANDARD_GRAVITY = 9.80665  # m/s2 in one g

ACCELERATION = ("ax", "ay", "az")  # g
MAGNETOMETER = ("mx", "my", "mz")  # microtesla
GYRO = ("gx", "gy", "gz")  # deg/s
DEPTH = "depth"  # m, positive down
TEMPERATURE = "temperature"  # deg C
ACTIVITY = "activity"  # counts per epoch
BATTERY = "battery"  # V
SENSOR_CHANNELS = (*ACCELERATION, *MAGNETOMETER, *GYRO, DEPTH, TEMPERATURE, ACTIVITY, BATTERY)

LABEL = "label"


@dataclass(slots=True)
class Block:
    """Consecutive rows from one tag.

    Row i was taken at `times[i]` if there are `times`, else at `t + i / rate`. With neither `times` nor `t`
    the source has no clock, and the rows follow on from the tag's previous block.
    """

    tag: str
    channels: tuple[str, ...]
    samples: Floats
    """Rows x channels, C-contiguous, in the units above. NaN where a channel has no reading."""
    t: float | None = None
    rate: float | None = None
    """Rows per second (within a burst, for burst-sampled tags); None if unknown."""
    times: Floats | None = None
    dated: bool = True
    """Whether times are Unix seconds, rather than seconds from an arbitrary origin."""
    boot: int | None = None
    seq: int | None = None
    """Index of the first row since the tag's `boot`."""
    text: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    """Columns of strings, one a row and "" where empty: `label` and categorical covariates."""

    def __len__(self) -> int:
        return len(self.samples)

    def row_times(self) -> Floats | None:
        """The time of every row, or None if the source has no clock."""
        if self.times is not None:
            return self.times
        if self.t is None or self.rate is None:
            return None
        return self.t + np.arange(len(self)) / self.rate


@dataclass(frozen=True, slots=True)
class CovariateReading:
    """One value of a station-wide series, such as wind speed or the state of the tide."""

    name: str
    t: float
    value: float | str
