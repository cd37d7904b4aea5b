"""Rules on a tag's decisions: stillness, states, the daily budget, and whether the model still fits."""

import math
import statistics
from collections.abc import Sequence

import msgspec

from rtclassify.clocktime import DAY_S, format_duration
from rtclassify.model.model import Model
from rtclassify.station.alerts.board import STATE_PREFIX, Reporter

CHECK_S = 10.0
MISFIT_PARTS = 12  # The window slides in this many steps.
FEWEST_DAYS, MOST_DAYS = 3, 7
OBSERVED_SHARE = 0.5  # A day seen for less than this says little about its budget.
USUAL_SPREAD = 4.5  # median absolute deviations: three standard deviations, were days normal


class BehaviourWatch(msgspec.Struct, array_like=True, gc=False):
    next_check: float = -math.inf
    still_steps: int = 0
    density_sum: float = 0.0
    density_count: int = 0
    parts: list[tuple[float, float, int]] = []
    """The misfit window: the end, sum of log-densities and count of each finished part."""
    day: int | None = None
    day_steps: list[int] = []
    days: list[list[float]] = []
    """Each state's share of recent days."""

    def restart(self, states: int, *, same_model: bool) -> None:
        """The timeline has moved, or another model has taken over."""
        self.next_check, self.parts, self.density_sum, self.density_count = -math.inf, [], 0.0, 0
        if not same_model:
            self.day, self.day_steps, self.days = None, [0] * states, []

    def add(self, state: int, log_density: float, odba: float, still_odba: float) -> None:
        self.day_steps[state] += 1
        if odba < still_odba:
            self.still_steps += 1
        elif odba >= still_odba:  # NaN is neither.
            self.still_steps = 0
        if math.isfinite(log_density):
            self.density_sum += log_density
            self.density_count += 1

    def check(self, time: float, state: str, held_s: float, model: Model, reporter: Reporter) -> None:
        self.next_check = time + CHECK_S
        still_s = self.still_steps * model.step_s
        problem = stillness_problem(still_s) if still_s >= reporter.settings.still_s else None
        reporter.report("still", time, problem)
        self._check_states(time, state, held_s, reporter)
        self._check_fit(time, model, reporter)
        if self.day != time // DAY_S:
            self.end_day(time, model, reporter)

    def _check_states(self, time: float, state: str, held_s: float, reporter: Reporter) -> None:
        kind, limit_s = STATE_PREFIX + state, reporter.settings.states.get(state, math.inf)
        for other in [name for name in reporter.board.active if name.startswith(STATE_PREFIX)]:
            if other != kind or limit_s == math.inf:
                reporter.report(other, time, None, clear_s=reporter.settings.hold_s)
        if held_s >= limit_s or (kind in reporter.board.active and limit_s < math.inf):
            stayed = f"Stayed in state {state} for {format_duration(held_s)}."
            reporter.report(kind, time, stayed if limit_s else f"Entered state {state}.")
        else:
            self.next_check = min(self.next_check, time + limit_s - held_s)

    def _check_fit(self, time: float, model: Model, reporter: Reporter) -> None:
        misfit = model.misfit
        if misfit is None:
            reporter.report("misfit", time, None)
            return
        part_s = misfit.window_s / MISFIT_PARTS
        if self.parts and time < self.parts[-1][0] + part_s:
            return
        self.parts.append((time, self.density_sum, self.density_count))
        self.density_sum, self.density_count = 0.0, 0
        while self.parts[0][0] <= time - misfit.window_s:
            del self.parts[0]
        _, sums, counts = zip(*self.parts, strict=True)
        if sum(counts) * model.step_s >= OBSERVED_SHARE * misfit.window_s:
            problem = misfit_problem(model) if sum(sums) / sum(counts) < misfit.threshold else None
            reporter.report("misfit", time, problem, clear_s=reporter.settings.hold_s)

    def end_day(self, time: float, model: Model, reporter: Reporter) -> None:
        steps, total = self.day_steps, sum(self.day_steps)
        self.day, self.day_steps = int(time // DAY_S), [0] * len(steps)
        if total * model.step_s < OBSERVED_SHARE * DAY_S:
            return
        shares = [count / total for count in steps]
        if len(self.days) >= FEWEST_DAYS:
            reporter.report(
                "budget", time, odd_budget(shares, self.days, model.states, reporter.settings.budget)
            )
        self.days = [*self.days, shares][-MOST_DAYS:]


def stillness_problem(still_s: float) -> str:
    return f"Did not move for {format_duration(still_s)}. The animal may be dead, or the tag off."


def misfit_problem(model: Model) -> str:
    problem = (
        "The model stopped fitting this tag, so do not trust its states. "
        "The tag may have turned or slipped, or the animal begun something new."
    )
    if model.classified_features and model.name != "behaviour:loose":
        problem += " If tags often turn, fit the recipe behaviour:loose."
    return problem


def odd_budget(
    shares: list[float], days: list[list[float]], states: Sequence[str], least: float
) -> str | None:
    changes = []
    for state, share, earlier in zip(states, shares, zip(*days, strict=True), strict=True):
        usual = statistics.median(earlier)
        spread = statistics.median(abs(other - usual) for other in earlier)
        if abs(share - usual) > max(least, USUAL_SPREAD * spread):
            changes.append(f"{state} {share:.0%} (usually {usual:.0%})")
    return f"Had an unusual day: {', '.join(changes)}." if changes else None
