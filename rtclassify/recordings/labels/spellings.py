"""Labels that differ only by letter case or spaces are one label."""

import unicodedata
from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rtclassify.recordings.notes import MAX_SPELLINGS, Notes, shown


def label_key(label: str) -> str:
    return "".join(unicodedata.normalize("NFKC", label).casefold().split())


class Spellings:
    """Each label keeps the spelling that was commonest when it first came."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._by_key: dict[str, str] = {}
        self._chosen: dict[str, str] = {}

    def learn(self, counts: Mapping[str, int]) -> None:
        for label in sorted(counts.keys() - self._chosen.keys(), key=lambda label: (-counts[label], label)):
            if len(self._chosen) < MAX_SPELLINGS:
                chosen = self._chosen[label] = self._by_key.setdefault(label_key(label), label)
                self._notes.check_spellings([chosen])
                if chosen != label:
                    self._notes.warn(
                        "merged",
                        f"{shown(label)} is read as {shown(chosen)}: labels that differ only by letter case "
                        "or spaces are one.",
                    )

    def unify(self, labels: NDArray[np.object_]) -> NDArray[np.object_]:
        cells = labels.tolist()
        distinct = set(cells)
        if not distinct <= self._chosen.keys():
            self.learn(Counter(cells))
        if all(self._chosen.get(label, label) == label for label in distinct):
            return labels
        return np.array([self._chosen.get(label, label) for label in cells], object)
