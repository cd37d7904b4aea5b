"""A model as the page shows it: its decisions on every tag, under the names that the user has given."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from rtclassify.errors import InputError
from rtclassify.fitting.metrics import by_state
from rtclassify.model.files import dumps, loads
from rtclassify.model.model import Model
from rtclassify.report.traces.states import StateTrack
from rtclassify.workbench.label_book import spelled

Origin = Literal["given", "found", "fitted", "merged"]


class Score(NamedTuple):
    name: str
    steps: int
    recall: float | None
    precision: float | None


@dataclass(frozen=True)
class ShownModel:
    model: Model
    origin: Origin
    own_tracks: Mapping[str, StateTrack]
    """Of `model.states`."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    labels_revision: int | None = None
    """Of the labels that it was fitted to."""

    @cached_property
    def names(self) -> list[str]:
        """One for each of the model's states. Two that are alike are merged."""
        return [self.renamed.get(state, state) for state in self.model.states]

    @cached_property
    def states(self) -> list[str]:
        return list(dict.fromkeys(self.names))

    @property
    def merges(self) -> bool:
        return len(self.states) < len(self.names)

    @cached_property
    def tracks(self) -> Mapping[str, StateTrack]:
        """Of `states`."""
        if not self.merges:
            return self.own_tracks
        new_state = np.array([self.states.index(name) for name in self.names])
        return {tag: track.merged(new_state) for tag, track in self.own_tracks.items()}

    def naming(self, state: str, name: str, known: Iterable[str]) -> dict[str, str]:
        if state not in self.model.own_states:
            raise InputError(f"The model has no state {state!r} that can be renamed.")
        others = [name for own, name in zip(self.model.states, self.names, strict=True) if own != state]
        return {**self.renamed, state: spelled(name, [*others, *known]) if name.strip() else state}

    def renamed_model(self) -> Model:
        """Only if nothing `merges`."""
        model = replace(self.model, own_states=tuple(self.names[: len(self.model.own_states)]))
        if model.fit and (raw := model.details.get("labels")):
            labels = {label: self.renamed.get(state, state) for label, state in raw.items()}
            model = replace(model, fit=replace(model.fit, details=model.fit.details | {"labels": labels}))
        return loads(dumps(model))

    def scores(self) -> list[Score]:
        """From labelled steps that were held out of training."""
        if self.origin != "fitted" or not (counts := self.model.details.get("confusion")):
            return []
        found = by_state(self.model.states, counts)
        return [
            Score(name, sum(row), found["recall"].get(state), found["precision"].get(state))
            for state, name, row in zip(self.model.states, self.names, counts, strict=True)
        ]


def is_named(state: str) -> bool:
    """A fit without labels calls its states state1, state2 and so on."""
    return not re.fullmatch(r"state\d+", state)


def by_tag(pieces: Iterable[tuple[str, StateTrack]]) -> dict[str, StateTrack]:
    found: dict[str, list[StateTrack]] = defaultdict(list)
    for tag, piece in pieces:
        if len(piece.time):
            own = found[tag]
            own.append(piece)
            # A journal gives a piece for each packet, and each has an overhead of many steps.
            while len(own) > 1 and len(own[-2].time) <= len(own[-1].time):
                own[-2:] = [StateTrack.joined(own[-2:])]
    return {tag: StateTrack.joined(own) for tag, own in found.items()}
