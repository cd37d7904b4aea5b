"""Gathers labelled lines into samples, for sketches that print one over several lines.

A sample ends where a name repeats or another animal's id comes, or at a blank line if each has one.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from rtclassify.blocks import ACCELERATION
from rtclassify.wire.fields import MAX_CHANNELS
from rtclassify.wire.text_fields import SKIP, TIME, UNNAMED, has_acceleration
from rtclassify.wire.text_labels import Line

MOST_OUTRANKED = 12  # lines in a row, after which they are all that a new sketch prints
STAMPS = {TIME, UNNAMED}


class Sample(NamedTuple):
    line: str
    """One of its lines, to show in a complaint."""
    names: tuple[str, ...] | None
    values: list[str]
    scales: tuple[float, ...] = ()
    animal: str | None = None
    prefix: str = ""


@dataclass
class Gathering:
    fields: dict[str, tuple[str, float]] = field(default_factory=dict)
    line: str = ""
    lines: int = 0
    animal: str | None = None
    prefix: str = ""

    @property
    def measured(self) -> bool:
        return not self.fields.keys() <= STAMPS


class Gatherer:
    def __init__(self) -> None:
        self._open = Gathering()
        self._lone: tuple[str, ...] = ()
        """The names of the last sample, if it was one line. The next need not then wait for its end."""
        self._joining = True
        self._best_rank = 0
        self._outranked: list[Line] = []
        self._blanks = self._blanks_before = 0

    def blank(self) -> list[Sample]:
        self._blanks += 1
        one_a_sample = self._blanks == 1 and self._blanks_before == 1 and self._open.animal is None
        return self.close() if one_a_sample and has_acceleration(self._open.fields) else []

    def bare(self, sample: Sample) -> list[Sample]:
        """Numbers with no labels are a whole sample, but for an id on the line before."""
        if not self._open.measured and sample.animal is None:
            sample = sample._replace(animal=self._open.animal)
        return [*self.close(), sample]

    def add(self, line: Line) -> list[Sample]:
        names, rank = line.wording.names, line.wording.rank
        if names is None or not set(names).isdisjoint(ACCELERATION):
            if rank < self._best_rank:
                return self._set_aside(line)
            if rank > self._best_rank and not self._open.fields.keys().isdisjoint(ACCELERATION):
                self._open = Gathering()
            self._best_rank, self._outranked = rank, []
        if names is None:
            return self.bare(Sample(line.text, None, line.values, (), line.animal, line.wording.prefix))
        if "ax" in names:
            self._blanks_before, self._blanks = self._blanks, 0
        ended = self.close() if self._begins_sample(set(names) - {SKIP}, line.animal) else []
        gathered = self._open
        for name, value, scale in zip(names, line.values, line.wording.scales, strict=True):
            if name != SKIP and len(gathered.fields) < MAX_CHANNELS:
                gathered.fields.setdefault(name, (value, scale))
        if "ax" in names or not gathered.line:
            gathered.line, gathered.prefix = line.text, line.wording.prefix
        gathered.lines += 1
        gathered.animal = line.animal or gathered.animal
        like_last = tuple(gathered.fields) == self._lone or (
            has_acceleration(names) and has_acceleration(self._lone)
        )
        if gathered.lines == 1 and self._lone and like_last:
            ended += self.close()
        return ended

    def close(self) -> list[Sample]:
        gathered, self._open = self._open, Gathering()
        if not gathered.measured:
            return []
        names, joining, self._joining = tuple(gathered.fields), self._joining, False
        self._lone = names if gathered.lines == 1 else ()
        if joining and not has_acceleration(names) and not set(names).isdisjoint(ACCELERATION):
            return []  # the port was opened in mid-sample
        values, scales = zip(*gathered.fields.values(), strict=True)
        return [Sample(gathered.line, names, list(values), scales, gathered.animal, gathered.prefix)]

    def _begins_sample(self, names: set[str], animal: str | None) -> bool:
        held, measures = self._open.fields, names - STAMPS
        if animal is not None and self._open.animal not in (None, animal):
            return True
        if not measures:
            return (self._open.measured and bool(animal or names)) or not names.isdisjoint(held)
        if animal is not None and self._open.animal is None and self._open.measured:
            return True
        return not measures.isdisjoint(held) or ("ax" in names and ("ay" in held or "az" in held))

    def _set_aside(self, line: Line) -> list[Sample]:
        self._outranked.append(line)
        if len(self._outranked) < MOST_OUTRANKED:
            return []
        lines, self._outranked = self._outranked, []
        self._best_rank = max(each.wording.rank for each in lines)
        return [*self.close(), *(sample for each in lines for sample in self.add(each))]
