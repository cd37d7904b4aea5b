"""Lets a stream come back from a wild stamp. Without it, every later sample would be dropped as late."""

import math

from rtclassify.native.compiler import inlined
from rtclassify.native.structs import State, Struct

LEAST_LEAP_S = 10.0


class Leap(Struct):
    """The time that the stream last jumped over. A sample in it is no resend, and begins a new series."""

    least_s: float
    """A shorter jump is no leap, and a sample this close to a leap's end is a straggler."""
    start: State[float] = 0.0
    end: State[float] = 0.0


@inlined
def leapt_over(leap: Leap, time: float) -> bool:
    return leap.start < time < leap.end


@inlined
def follow(leap: Leap, last: float, time: float) -> None:
    """Note a sample that is accepted, where `last` is a little after the one before."""
    if leapt_over(leap, time):
        leap.start = leap.end = 0.0
    elif leap.least_s < time - last < math.inf:
        leap.start, leap.end = last, time - leap.least_s


def allow_any_time(leap: Leap) -> None:
    leap.start, leap.end = -math.inf, math.inf
