"""What a label table says, before it is laid on a recording."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

MAX_BURST_S = 120.0


class TimeScale(Enum):
    DATED = "dates and times"
    ELAPSED = "time since the recording's start"
    TIME_OF_DAY = "times of day on the recording's first day"


class Subject(NamedTuple):
    subject: str
    observation: str
    """A video or session, whose times count from its own start."""
    aliases: tuple[str, ...] = ()
    """The subject's other names, such as its tag's number."""
    tier: str = ""


@dataclass(frozen=True)
class LabelledSpan:
    series: Subject
    start: float
    end: float
    label: str


class Observation(NamedTuple):
    date: float = math.nan
    """When it began, unless BORIS's default was left: the moment of coding it."""
    offset: float = 0.0
    """What BORIS has added to its times."""


@dataclass
class Diary:
    spans: list[LabelledSpan]
    clock: TimeScale
    observations: dict[str, Observation] = field(default_factory=dict)
    lasts: list[LabelledSpan] = field(default_factory=list)
    """In a table without ends, each subject's last label, which only a burst can bound."""
    open_ended: bool = False
    names_zone: bool = False
