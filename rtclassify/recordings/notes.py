"""What a reader understood about a file, and what it had to leave out."""

import logging
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Ints
from rtclassify.recordings.cells import clean_label

log = logging.getLogger(__name__)

NAMED_BAD_ROWS = 5
MAX_SPELLINGS = 1000


@dataclass
class Notes:
    name: str
    quiet: bool = False
    """Collect warnings without logging them."""
    facts: dict[str, str] = field(default_factory=dict)
    """Headings and values, for `inspect`."""
    stated_rate: float | None = None
    counted: bool = False
    """Whether rows were timed by counting them, for want of stamps."""
    timeless: bool = False
    """Whether the file says nothing of when its rows were taken."""
    unitless: set[str] = field(default_factory=set)
    """Channels whose unit the file does not name, and which may be in the logger's counts."""
    names_tags: bool = False
    """Whether tags come from the file's content rather than its name."""
    warnings: dict[str, str] = field(default_factory=dict)
    bad_rows: int = 0
    first_bad_rows: dict[int, str] = field(default_factory=dict)
    _spellings: dict[str, str] = field(default_factory=dict)
    _bad_lines: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def warn(self, topic: str, message: str) -> None:
        """Only the first warning on a topic is kept."""
        if topic not in self.warnings:
            self.warnings[topic] = message
            if not self.quiet:
                log.warning("%s: %s", self.name, message)

    def count_bad(self, lines: Ints, bad: NDArray[np.bool_], explain: Callable[[int], str]) -> None:
        """Count the rows marked `bad` among a batch's `lines`. `explain` takes a row's index."""
        rows = np.flatnonzero(bad)
        if not len(rows):
            return
        rows = rows[~np.isin(lines[rows], self._bad_lines)]  # a row may be bad in several columns
        self._bad_lines = np.concatenate([self._bad_lines[self._bad_lines >= lines[0]], lines[rows]])
        self.bad_rows += len(rows)
        named = self.first_bad_rows | {int(lines[row]): explain(row) for row in rows[:NAMED_BAD_ROWS]}
        self.first_bad_rows = dict(sorted(named.items())[:NAMED_BAD_ROWS])

    def check_spellings(self, labels: Iterable[str]) -> None:
        """Warn of labels that differ only in letter case or a final full stop."""
        for label in islice(map(clean_label, labels), MAX_SPELLINGS):
            key = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
            if (
                len(self._spellings) < MAX_SPELLINGS
                and (first := self._spellings.setdefault(key, label)) != label
            ):
                self.warn(
                    "spelling", f"the labels {shown(first)} and {shown(label)} count as two behaviours."
                )

    def bad_row_report(self) -> str:
        examples = "".join(f"\n  line {line}: {why}" for line, why in self.first_bad_rows.items())
        return f"{self.bad_rows:,} bad row{'s' * (self.bad_rows != 1)}:{examples}"

    def finish(self) -> None:
        if self.bad_rows:
            self.warn("bad rows", self.bad_row_report())


def shown(text: str, limit: int = 60) -> str:
    """A file's text, quoted, short and safe for a terminal."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(names: list[str], limit: int = 40) -> str:
    names = [name for name in names if name]
    more = len(names) - limit
    return ", ".join(shown(name)[1:-1] for name in names[:limit]) + (f" and {more:,} more" * (more > 0))
