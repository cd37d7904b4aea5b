"""A text sample as numbers, and the format that a port's samples have been found to share."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from rtclassify.wire import fields
from rtclassify.wire.text_fields import SKIP, TAG, TIME, UNNAMED, has_acceleration
from rtclassify.wire.text_samples import Sample

MISSING = frozenset({"", "NA", "null", "ovf"})  # "ovf" is how Arduino prints a float out of range


class Row(NamedTuple):
    sample: Sample
    values: list[float]
    dated: bool = False
    """Whether the time was written as a date."""

    @property
    def names(self) -> tuple[str, ...] | None:
        """What each value is; None for bare numbers."""
        return self.sample.names

    @property
    def shape(self) -> tuple[tuple[str, ...] | int, bool]:
        return self.names or len(self.values), self.sample.animal is not None


@dataclass(frozen=True)
class LineFormat:
    example: Row
    names: tuple[str, ...]
    """The example's, with those that had to be worked out."""
    counts_per_g: float
    ticks_per_second: float
    dated: bool
    own_prefix: str | None
    """The word in front of the port's own lines. Any other there is an animal's name."""

    def admits(self, row: Row) -> bool:
        """Labelled lines may gain or lose a slow channel, such as depth once a second."""
        if row.sample.prefix and self.own_prefix == "":
            return False
        if row.shape == self.example.shape:
            return True
        names, usual = row.names or (), self.example.names or ()
        same_stamp = all((name in names) == (name in usual) for name in (TIME, UNNAMED))
        same_id = row.shape[1] == self.example.shape[1]
        return same_stamp and same_id and has_acceleration(names) and has_acceleration(usual)

    def names_of(self, row: Row) -> tuple[str, ...]:
        if row.names is None or row.names == self.example.names:
            return self.names
        worked_out = dict(zip(self.example.names or (), self.names, strict=True))
        return tuple(worked_out.get(name, name) for name in row.names)

    def animal_of(self, row: Row) -> str | None:
        prefix = row.sample.prefix
        return row.sample.animal or (
            fields.fit_as_tag(prefix) if prefix not in ("", self.own_prefix) else None
        )


def seconds_of_date(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def by_position(line: str, names: tuple[str, ...], texts: list[str], animal: str | None = None) -> Sample:
    named = list(zip(names, texts, strict=True))
    ids = [text for name, text in named if name == TAG]
    values = ["" if name in (SKIP, TAG) else text for name, text in named]
    return Sample(line, names, values, animal="-".join(ids) if ids else animal)


def row_of(sample: Sample) -> Row:
    """Raises ValueError if a value is no number, or the id no name."""
    if sample.animal is not None and sample.animal != fields.fit_as_tag(sample.animal):
        raise ValueError
    texts, names, dated = list(sample.values), sample.names or (UNNAMED,), False
    for stamp in {TIME, UNNAMED}.intersection(names):
        if texts[place := names.index(stamp)][4:5] == "-":
            texts[place], dated = repr(seconds_of_date(texts[place])), True
    values = [np.nan if text in MISSING else float(text) for text in texts]
    if sample.scales:
        values = [value * scale for value, scale in zip(values, sample.scales, strict=True)]
    return Row(sample, values, dated)
