"""Moves, births and deaths of knots (steps c and f of Chen and Finkenstädt's Algorithm 1).

A birth is de Boor's knot insertion with its last blend drawn at random (their eq. 5). It blends the splines'
heights rather than their weights, so that the density barely changes: half the time on the log scale, as they
do, which suits weights that the data say little about, and otherwise as they are, which is exact.
"""

import math
import random

from rtclassify.fitting.bayes.basis import ORDER, log_area
from rtclassify.fitting.bayes.chance import accepts, normal
from rtclassify.fitting.bayes.curves import (
    KNOT_STEP,
    MIN_KNOTS,
    Curves,
    Shape,
    copy_shape,
    log_likelihood_of,
    tune,
)
from rtclassify.native.compiler import inlined, subroutine

LEAST_GAP = 1e-9
MOVES = JUMPS = 3  # in each iteration
EXTREME = 30.0  # a jump whose log ratio, without the likelihood, exceeds this is refused in both directions


@subroutine
def consider(c: Curves, log_ratio: float) -> bool:
    """Adopts the trial or not, given every factor of the acceptance ratio but the likelihood's."""
    log_likelihood = log_likelihood_of(c, c.trial)
    if not accepts(log_ratio + log_likelihood - c.log_likelihood):
        return False
    copy_shape(c.current, c.trial)
    c.log_likelihood = log_likelihood
    return True


@subroutine
def move_knot(c: Curves, tuning: int) -> None:
    knots, k = c.current.knots, ORDER + int(random.random() * c.current.count)
    place = knots[k] + c.step_sizes[KNOT_STEP] * (knots[k + 1] - knots[k - 1]) * normal()
    accepted = False
    if knots[k - 1] + LEAST_GAP < place < knots[k + 1] - LEAST_GAP:
        copy_shape(c.trial, c.current)
        c.trial.knots[k] = place
        accepted = consider(c, 0.0)
    tune(c, KNOT_STEP, accepted, tuning)


@inlined
def birth_spread(shape: Shape, k: int) -> float:
    return (shape.knots[k + 1] - shape.knots[k - 1]) / 2


@subroutine
def birth_density(shape: Shape, place: float) -> float:
    """A new knot is drawn near one of the others."""
    density = 0.0
    for k in range(ORDER, ORDER + shape.count):
        spread = birth_spread(shape, k)
        density += math.exp(-0.5 * ((place - shape.knots[k]) / spread) ** 2) / spread
    return density / (shape.count * math.sqrt(2 * math.pi))


@inlined
def blend(shape: Shape, spline: int, place: float) -> float:
    """The share of a spline's old height in its new one; the rest is the spline's before it."""
    return (place - shape.knots[spline]) / (shape.knots[spline + 3] - shape.knots[spline])


@subroutine
def height(shape: Shape, state: int, spline: int, logged: bool) -> float:
    value = shape.logs[state, spline] - log_area(shape.knots, spline)
    return value if logged else math.exp(value)


@subroutine
def set_height(shape: Shape, state: int, spline: int, logged: bool, value: float) -> None:
    shape.logs[state, spline] = (value if logged else math.log(value)) + log_area(shape.knots, spline)


@subroutine
def log_prior(c: Curves, shape: Shape, state: int, start: int, stop: int) -> float:
    concentration = c.concentration[0]
    result = -(stop - start) * math.lgamma(concentration)
    for spline in range(start, stop):
        result += concentration * shape.logs[state, spline] - math.exp(shape.logs[state, spline])
    return result


@subroutine
def log_birth_ratio(c: Curves, fewer: Shape, more: Shape, interval: int, logged: bool) -> float:
    """Prior ratio x proposal ratio x Jacobian. The K + 1 of the knots' prior cancels the death's choice."""
    place = more.knots[interval + ORDER]
    blends = blend(fewer, interval + 1, place) * blend(fewer, interval + 2, place)
    result = -math.log(birth_density(fewer, place))
    for state in range(len(more.logs)):
        result += log_prior(c, more, state, interval, interval + ORDER + 1)
        result -= log_prior(c, fewer, state, interval, interval + ORDER)
        rise = height(fewer, state, interval + 3, logged) - height(fewer, state, interval + 2, logged)
        result += math.log(blends * abs(rise))
        if not logged:
            result += height(fewer, state, interval + 1, True) + height(fewer, state, interval + 2, True)
            for spline in range(interval + 1, interval + ORDER):
                result -= height(more, state, spline, True)
    return result


@subroutine
def shift_tail(target: Shape, source: Shape, interval: int, change: int) -> None:
    """Copies a shape, with room made for a knot in an interval or with the knot that ends it taken out."""
    copy_shape(target, source)
    target.count = source.count + change
    for k in range(interval + ORDER, target.count + 2 * ORDER):
        target.knots[k] = source.knots[k - change]
    for state in range(len(source.logs)):
        for spline in range(interval + 3, target.count + ORDER):
            target.logs[state, spline] = source.logs[state, spline - change]


@subroutine
def add_knot(c: Curves, logged: bool) -> None:
    fewer, more = c.current, c.trial
    near = ORDER + int(random.random() * fewer.count)
    place = fewer.knots[near] + birth_spread(fewer, near) * normal()
    if fewer.count + 2 * ORDER == len(fewer.knots) or not 0 < place < 1:
        return
    interval = 0
    while fewer.knots[interval + ORDER] < place:
        interval += 1
    if min(place - fewer.knots[interval + 3], fewer.knots[interval + ORDER] - place) <= LEAST_GAP:
        return
    shift_tail(more, fewer, interval, 1)
    more.knots[interval + ORDER] = place
    for state in range(len(more.logs)):
        before = height(fewer, state, interval, logged)
        set_height(more, state, interval, logged, before)
        for spline in range(interval + 1, interval + ORDER):
            share = random.random() if spline == interval + 3 else blend(fewer, spline, place)
            own = height(fewer, state, spline, logged)
            set_height(more, state, spline, logged, share * own + (1 - share) * before)
            before = own
        set_height(more, state, interval + ORDER, logged, before)
    log_ratio = log_birth_ratio(c, fewer, more, interval, logged)
    if abs(log_ratio) < EXTREME:
        consider(c, log_ratio)


@subroutine
def remove_knot(c: Curves, logged: bool) -> None:
    more, fewer = c.current, c.trial
    if more.count == MIN_KNOTS:
        return
    interval = int(random.random() * more.count)
    place = more.knots[interval + ORDER]
    shift_tail(fewer, more, interval, -1)
    for state in range(len(more.logs)):
        before = height(more, state, interval, logged)
        set_height(fewer, state, interval, logged, before)
        for spline in range(interval + 1, interval + 3):
            share = blend(fewer, spline, place)
            before = (height(more, state, spline, logged) - (1 - share) * before) / share
            if not (logged or before > 0):
                return
            set_height(fewer, state, spline, logged, before)
        after = height(more, state, interval + ORDER, logged)
        if not 0 < (height(more, state, interval + 3, logged) - before) / (after - before) < 1:
            return  # no birth leads here
        set_height(fewer, state, interval + 3, logged, after)
    log_ratio = log_birth_ratio(c, fewer, more, interval, logged)
    if abs(log_ratio) < EXTREME:
        consider(c, -log_ratio)


def update_knots(c: Curves, tuning: int) -> None:
    c.log_likelihood = log_likelihood_of(c, c.current)
    for _ in range(MOVES):
        move_knot(c, tuning)
    for _ in range(JUMPS):
        logged = random.random() < 0.5
        if random.random() < 0.5:
            add_knot(c, logged)
        else:
            remove_knot(c, logged)
