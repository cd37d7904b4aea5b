"""A tag's rows as a file gives them, before their stamps are checked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import Floats, Ints


@dataclass(frozen=True)
class Rows:
    tag: str
    channels: tuple[str, ...]
    samples: Floats
    stamps: Floats
    """NaN where a row has none."""
    lines: Ints
    """Where each row is in the file."""
    dated: bool = True
    counted: bool = False
    """The file gives at most a start, so that rows are timed by counting them."""
    text: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    rate_applied: bool = False
    """The stamps already follow the user's rate within each burst, so counting would only close the gaps."""

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: slice | NDArray[Any]) -> "Rows":
        text = {name: column[index] for name, column in self.text.items()}
        return replace(
            self, samples=self.samples[index], stamps=self.stamps[index], lines=self.lines[index], text=text
        )

    def by_tag(self, tags: list[str], index: Ints) -> Iterator["Rows"]:
        """Split rows of several tags, given each row's place among `tags`."""
        if len(tags) == 1:
            yield replace(self, tag=tags[0])
            return
        order = np.argsort(index, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(index[order])) + 1):
            if len(rows):
                yield replace(self[rows], tag=tags[index[rows[0]]])


def join_rows(parts: list[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    return replace(
        parts[0],
        samples=np.concatenate([part.samples for part in parts]),
        stamps=np.concatenate([part.stamps for part in parts]),
        lines=np.concatenate([part.lines for part in parts]),
        text={name: np.concatenate([part.text[name] for part in parts]) for name in parts[0].text},
    )
