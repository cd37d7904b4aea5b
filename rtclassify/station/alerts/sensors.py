"""Rules on a tag's raw samples: battery, loss, a stuck or clipping sensor, and a dive that goes on."""

import math

import msgspec
import numpy as np

from rtclassify.blocks import ACCELERATION, Block, Floats
from rtclassify.clocktime import format_duration
from rtclassify.station.alerts.board import Reporter

INSPECT_S = 15.0  # One packet in this long is looked at: faults that matter last for minutes.
MEMORY_S = 300.0  # Shares of lost and clipped samples fade over this long.
LOWEST_RANGE_G = 1.9  # No accelerometer clips below 2 g.
AT_RAIL = 0.999
BATTERY_RECOVERY_V = 0.1
STUCK_ROWS = 20


class SensorWatch(msgspec.Struct, array_like=True, gc=False):
    inspected: float = -math.inf
    battery: float | None = None
    counted: tuple[int, int] = (0, 0)
    """The clock's totals of placed and lost rows at the last inspection."""
    expected: float = 0.0
    lost: float = 0.0
    constant: list[tuple[float, int]] = []
    """For each axis, its latest reading and for how many inspected rows it has been that."""
    rail: float = 0.0
    """The largest reading so far. Only a sensor at the end of its range returns to it exactly."""
    rows: float = 0.0
    clipped: float = 0.0
    dived: float | None = None

    @property
    def loss(self) -> float:
        return self.lost / self.expected if self.expected else 0.0

    def restart(self) -> None:
        """The timeline has moved."""
        self.inspected, self.dived = -math.inf, None

    def read_battery(self, volts: Floats, time: float, reporter: Reporter) -> None:
        latest = next((value for value in reversed(volts.tolist()) if math.isfinite(value)), None)
        if latest is not None:
            self.battery = latest
            limit = reporter.settings.battery_v + BATTERY_RECOVERY_V * ("battery" in reporter.board.active)
            problem = f"The battery fell to {latest:.2f} V." if latest < limit else None
            reporter.report_held("battery", time, problem)

    def read_depth(self, depth: Floats, time: float, reporter: Reporter) -> None:
        shallowest, settings = float(np.fmin.reduce(depth)), reporter.settings
        if math.isnan(shallowest):
            return
        if shallowest < settings.dive_depth_m:
            self.dived = None
        elif self.dived is None:
            self.dived = time
        under_s = 0.0 if self.dived is None else time - self.dived
        too_long = under_s >= (settings.dive_s or math.inf)
        problem = f"Stayed under water for {format_duration(under_s)}." if too_long else None
        reporter.report("dive", time, problem)

    def inspect(self, block: Block, time: float, totals: tuple[int, int], reporter: Reporter) -> None:
        fade = math.exp(-(time - self.inspected) / MEMORY_S)
        self.inspected = time
        placed, lost = totals[0] - self.counted[0], totals[1] - self.counted[1]
        self.counted = totals
        self.expected, self.lost = fade * self.expected + placed + lost, fade * self.lost + lost
        too_many = self.loss > reporter.settings.loss
        reporter.report_held(
            "loss", time, f"The share of samples lost reached {self.loss:.0%}." if too_many else None
        )

        names = [name for name in ACCELERATION if name in block.channels]
        if names:
            axes = block.samples[:, [block.channels.index(name) for name in names]]
            lows, highs = np.fmin.reduce(axes).tolist(), np.fmax.reduce(axes).tolist()
            if math.isfinite(sum(lows) + sum(highs)):
                self._check_stuck(names, lows, highs, len(axes), time, reporter)
                self._check_clipping(axes, max(*highs, -min(lows)), fade, time, reporter)

    def _check_stuck(
        self,
        names: list[str],
        lows: list[float],
        highs: list[float],
        rows: int,
        time: float,
        reporter: Reporter,
    ) -> None:
        before = self.constant if len(self.constant) == len(names) else [(math.nan, 0)] * len(names)
        self.constant = [
            (high, 0 if low != high else rows + count * (high == value))
            for low, high, (value, count) in zip(lows, highs, before, strict=True)
        ]
        stuck = [name for name, (_, count) in zip(names, self.constant, strict=True) if count >= STUCK_ROWS]
        problem = f"The sensor stuck: there was no change at all in {', '.join(stuck)}." if stuck else None
        reporter.report_held("stuck", time, problem)

    def _check_clipping(
        self, axes: Floats, peak: float, fade: float, time: float, reporter: Reporter
    ) -> None:
        self.rows, self.clipped = fade * self.rows + len(axes), fade * self.clipped
        # One corrupt value must not hide the true rail for ever, so a rail that is never reached sinks.
        if peak > self.rail / AT_RAIL or (self.clipped < 0.5 and peak >= LOWEST_RANGE_G):
            self.rail, self.clipped = peak, 0.0
        if peak >= max(AT_RAIL * self.rail, LOWEST_RANGE_G):
            self.clipped += int(np.count_nonzero((np.abs(axes) >= AT_RAIL * self.rail).any(axis=1)))
        share = self.clipped / self.rows
        clipping = self.clipped >= 3 and share > reporter.settings.clipping
        problem = f"Clipping at {self.rail:.1f} g reached {share:.0%} of samples. Widen the sensor's range."
        reporter.report_held("clipping", time, problem if clipping else None)
