"""Maps a tag's own seconds to the host's clock.

A packet can be delayed but never arrive early, so the least delayed packet of each stretch lies near the true
line. Its slope is the Theil-Sen median over such packets. Times are steered towards the line gradually: they
never go back, and they jump only where samples are missing or the host's clock is put right.
"""

import math
import statistics
from itertools import combinations

import msgspec

from rtclassify.recordings.formats.journal import Arrival, Correction, Placement
from rtclassify.station.clocks.pieces import Piece

FIRST_BUCKET_S = 2.0
LONGEST_BUCKET_S = 256.0
MAX_POINTS = 16
REAL_TIME_SLOPES = (0.8, 1.25)  # Outside these, the data are a backlog or a replay.
MAX_SLEW = 0.02
SLEW_HORIZON_S = 20.0
SILENCE_S = 2.0  # A tag that does not count has lost samples if it falls this far behind.
ASTRAY_S = 5.0
REBOOT_GAP_S = 1.0
FUTURE_S = 3600.0
LONGEST_OUTAGE_S = 366 * 86400.0

Point = tuple[float, float]  # the tag's seconds, and the host's on arrival


class Doubt(msgspec.Struct, array_like=True, gc=False):
    """The times given since the host started with its clock unset."""

    floor: float
    """Where the tag's earlier times end."""
    since: float
    first: float
    ahead_s: float
    """How far they began ahead of that clock, since they could not go back to it."""


class HostFit(msgspec.Struct, array_like=True, gc=False):
    position: float | None = None
    """The tag's seconds at its next row; None until its first piece, and after a reboot."""
    time: float = -math.inf
    """The time that this row will be given."""
    slope: float = 1.0
    slew: float = 0.0
    points: list[Point] = []
    best: Point | None = None
    bucket_s: float = FIRST_BUCKET_S
    bucket_end: float = 0.0
    run: int = 0
    stepped_s: float = 0.0
    late_s: float = 0.0
    """How long after its time the newest piece arrived."""
    doubt: Doubt | None = None

    @property
    def pace(self) -> float | None:
        """The tag's seconds for each of the host's, lately."""
        if len(self.points) < 3:
            return None
        (position, time), (last_position, last_time) = self.points[-3], self.points[-1]
        return (last_position - position) / (last_time - time) if last_time > time else None

    def rescale(self) -> None:
        """The tag's rate is another than was thought."""
        self.position, self.slope = None, 1.0

    def lags_behind(self, arrival: Arrival) -> bool:
        """Whether the unset clock that gave the newest times has stepped or been set since."""
        if self.doubt is None or arrival.run != self.run:
            return False
        return arrival.synced or abs(arrival.stepped_s - self.stepped_s) > 0.1

    def follow_unset_clock(self, arrival: Arrival) -> Correction:
        doubt, step_s = self.doubt, arrival.stepped_s - self.stepped_s
        assert doubt is not None
        shift_s, margin_s = step_s, ASTRAY_S + 1e-3 * abs(step_s)
        if doubt.ahead_s:  # A counter may have carried the right time while the host's was wrong.
            shift_s = step_s - doubt.ahead_s if step_s - doubt.ahead_s > margin_s else 0.0
        elif doubt.first + step_s < doubt.floor:  # Times never go back over earlier ones.
            shift_s = 0.0
        ahead_s = doubt.ahead_s + shift_s - step_s
        until = max(self.time, arrival.time - step_s)
        correction = Correction(doubt.since, until, shift_s, arrival.synced and ahead_s < margin_s)
        self._move_points(step_s)
        self.time, self.stepped_s = self.time + shift_s, arrival.stepped_s
        since = max(doubt.since + shift_s, doubt.floor)
        moved = Doubt(doubt.floor, since, doubt.first + shift_s, ahead_s if ahead_s > SILENCE_S else 0.0)
        self.doubt = None if arrival.synced else moved
        return correction

    def reboot(self) -> None:
        self.position = None
        self.time += REBOOT_GAP_S

    def place(self, piece: Piece, message: bytes | None, *, counted: bool) -> Placement:
        arrival = piece.arrival
        last, floor = piece.end - 1 / piece.rate, self.time
        doubt_begins = self.doubt is None or arrival.run != self.run
        if self.position is not None and self._leaps_into_the_future(piece):
            self.reboot()
        if self.position is None or piece.restart:
            self._forget_points()
            self.run, self.stepped_s, self.position = arrival.run, arrival.stepped_s, piece.start
            self.time = max(self.time, arrival.time - (last - piece.start) * self.slope)
        self.time += (piece.start - self.position) * self.slope
        self.position = piece.start

        shift_s = self._follow_host_clock(arrival, self._lateness((last, arrival.time)), counted)
        lateness_s = self.late_s = self._lateness((last, arrival.time))
        if not counted and lateness_s > SILENCE_S + piece.end - piece.start:
            self.time += lateness_s
            self._forget_points()
        self._observe((last, arrival.time))

        if arrival.synced:
            self.doubt = None
        elif doubt_begins:
            since = max(floor, self.time - max(piece.start, 0))
            self.doubt = Doubt(floor, since, self.time, -lateness_s if lateness_s < -SILENCE_S else 0.0)
        if self.doubt is not None and self.doubt.ahead_s:
            self.slew = 0.0  # That clock is known to be wrong.
        stretch = self.slope * (1 + self.slew)
        synced = arrival.synced and lateness_s > -ASTRAY_S
        placement = Placement(message, piece.rate, self.time, stretch, synced, shift_s)
        self.time += (piece.end - piece.start) * stretch
        self.position = piece.end
        return placement

    def _leaps_into_the_future(self, piece: Piece) -> bool:
        """A counter or stamp that jumps further than time has passed is broken, and must not be followed."""
        assert self.position is not None
        early_s = -self._lateness((piece.start, piece.arrival.time))
        return min(early_s, piece.start - self.position) > (
            FUTURE_S if piece.arrival.synced else LONGEST_OUTAGE_S
        )

    def _lateness(self, point: Point) -> float:
        assert self.position is not None
        return point[1] - self.time - (point[0] - self.position) * self.slope

    def _forget_points(self) -> None:
        self.points, self.best, self.bucket_s, self.slew = [], None, FIRST_BUCKET_S, 0.0

    def _follow_host_clock(self, arrival: Arrival, lateness_s: float, counted: bool) -> float:
        """Moves the timeline along with a jump forward of the host's clock, and says how far."""
        step_s, restarted = arrival.stepped_s - self.stepped_s, arrival.run != self.run
        self.run, self.stepped_s = arrival.run, arrival.stepped_s
        if restarted:
            self._forget_points()
            if not counted and not arrival.synced and lateness_s < -ASTRAY_S:
                self.time += REBOOT_GAP_S  # The host woke up in the past: there was an outage of some length.
            return 0.0
        if not step_s:
            return 0.0
        self._move_points(step_s)
        # A counter may have carried the right time through the period when the host's was wrong.
        shift_s = step_s if lateness_s > step_s - SILENCE_S else lateness_s
        if min(shift_s, abs(step_s)) < SILENCE_S:
            return 0.0
        self.time += shift_s
        return shift_s

    def _move_points(self, step_s: float) -> None:
        self.points = [(position, time + step_s) for position, time in self.points]
        self.best = self.best and (self.best[0], self.best[1] + step_s)
        self.bucket_end += step_s

    def _observe(self, point: Point) -> None:
        if self.best is not None and point[1] >= self.bucket_end:
            self.points.append(self.best)
            self.best = None
            self._refit()
        if self.best is None:
            self.best, self.bucket_end = point, point[1] + self.bucket_s
        elif self._lateness(point) < self._lateness(self.best):
            self.best = point
        if self._lateness(point) > ASTRAY_S:
            self.bucket_end = min(self.bucket_end, point[1] + FIRST_BUCKET_S)

    def _refit(self) -> None:
        if len(self.points) < 2:
            return
        before, newest = self.points[-2:]
        lateness_s = self._lateness(before), self._lateness(newest)
        steady = abs(lateness_s[0] - lateness_s[1]) < 0.5 + MAX_SLEW * (newest[0] - before[0])
        if min(lateness_s) > ASTRAY_S and steady:
            # Behind, and not catching up as a backlog would: the tag slept with its counter stopped.
            self.time += min(lateness_s)
            self._forget_points()
            return
        self._thin()
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in combinations(self.points, 2) if b[0] > a[0]]
        if len(slopes) < 3 or not REAL_TIME_SLOPES[0] < statistics.median(slopes) < REAL_TIME_SLOPES[1]:
            self.slew = 0.0
            return
        self.slope = statistics.median(slopes)
        error_s = min(map(self._lateness, self.points))
        horizon_s = max(SLEW_HORIZON_S, 3 * self.bucket_s, 3 * (newest[0] - before[0]))
        self.slew = min(max(error_s / horizon_s, -MAX_SLEW), MAX_SLEW)

    def _thin(self) -> None:
        if len(self.points) < MAX_POINTS:
            return
        if self.bucket_s < LONGEST_BUCKET_S:
            self.bucket_s *= 2
            pairs = zip(self.points[::2], self.points[1::2], strict=True)
            self.points = [min(pair, key=self._lateness) for pair in pairs]
        else:
            del self.points[0]
