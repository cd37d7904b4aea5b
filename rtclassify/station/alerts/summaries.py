"""Rules on a tag's summaries and events, which stand in for those on its decisions."""

import math
from dataclasses import dataclass

from rtclassify.clocktime import DAY_S, format_duration
from rtclassify.model.model import Model
from rtclassify.station.alerts.behaviour import BehaviourWatch, misfit_problem, stillness_problem
from rtclassify.station.alerts.board import STATE_PREFIX, Reporter
from rtclassify.station.records import Period
from rtclassify.wire.summary.message import Alarm, Head


@dataclass(slots=True)
class SummaryRules:
    watch: BehaviourWatch
    model: Model
    reporter: Reporter

    def add_period(self, period: Period) -> None:
        """For each period once, if no later one has come."""
        watch, steps = self.watch, period.observed * (period.end - period.start) / self.model.step_s
        if watch.day != period.start // DAY_S:
            watch.end_day(period.start, self.model, self.reporter)
        for state, share in enumerate(period.shares.values()):
            watch.day_steps[state] += round(share * steps)
        if period.odba is not None:
            is_still = period.odba < self.reporter.settings.still_odba
            watch.still_steps = watch.still_steps + round(steps) if is_still else 0

    def read_flags(self, head: Head, time: float, *, also_decides: bool) -> None:
        """For the newest message."""
        watch, settings, step_s = self.watch, self.reporter.settings, self.model.step_s
        if also_decides:  # The rule on decisions has no ODBA to go by, and must not disagree.
            watch.still_steps = math.ceil(settings.still_s / step_s) * head.still
        problem = None
        if head.still:
            problem = "The tag reported that it had stopped moving. The animal may be dead, or the tag off."
        elif watch.still_steps * step_s >= settings.still_s:
            problem = stillness_problem(watch.still_steps * step_s)
        self.reporter.report("still", time, problem)
        problem = misfit_problem(self.model) if head.misfit else None
        self.reporter.report("misfit", time, problem, clear_s=settings.hold_s)

    def read_states(self, period: Period, held_s: float) -> None:
        """For the newest period. `held_s` is the least that its last state can have lasted."""
        reporter, limits = self.reporter, self.reporter.settings.states
        for state, share in period.shares.items():
            kind, limit_s = STATE_PREFIX + state, limits.get(state, math.inf)
            if share and not limit_s:
                spent_s = share * period.observed * (period.end - period.start)
                reporter.report(kind, period.end, f"Was in state {state} for {format_duration(spent_s)}.")
            elif state != period.last_state:
                reporter.report(kind, period.end, None)
            elif held_s >= limit_s:
                reporter.report(kind, period.end, f"Stayed in state {state} for {format_duration(held_s)}.")

    def read_event(self, event: Alarm, time: float, over_at: float | None) -> None:
        """`over_at` is the time of a later message that has shown it to be over."""
        if event.cause == "still":
            kind, problem = "still", stillness_problem(event.lasted_s)
        else:
            state = self.model.states[event.head.state or 0]
            kind, problem = STATE_PREFIX + state, f"Entered state {state}, as the tag reported."
            if (standing := self.reporter.board.active.get(kind)) and standing.time < time:
                self.reporter.report(kind, time, None)  # A tag tells of a bout once, so this is another.
        was_standing = kind in self.reporter.board.active
        self.reporter.report(kind, time, problem)
        if over_at is not None and not was_standing:
            self.reporter.report(kind, over_at, None)
