"""The messages that a tag would send about a recording, and what they lose against its full decisions."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rtclassify.batch.classify import Classification, Classified
from rtclassify.blocks import Floats
from rtclassify.model.model import Model
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.output import Column, format_times
from rtclassify.wire.summary.encoder import Sent, Summariser, SummarySettings
from rtclassify.wire.summary.message import Summary, decode_summary
from rtclassify.wire.summary.scheme import Scheme

TIME_SLACK_S = 1e-4  # A step that starts on the second may be computed a hair before it.


def with_misfit(settings: SummarySettings, model: Model) -> SummarySettings:
    if model.misfit is None:
        return settings
    steps = round(model.misfit.window_s / model.step_s)
    return dataclasses.replace(settings, misfit_steps=steps, misfit_threshold=model.misfit.threshold)


@dataclass
class Comparison:
    """Of the messages, decoded again, with the decisions that went into them."""

    true_steps: Floats
    told_periods: Floats
    """Each state's time by the summaries, in periods."""
    summaries: int = 0
    events: int = 0
    worst_error: float = 0.0
    """Of any state's share of any period."""
    steps_matched: int = 0
    """Decisions whose state is their slot's, or with no ethogram their period's commonest."""

    def add(self, summary: Summary, decisions: list[tuple[int, int]]) -> None:
        period, period_s = summary.periods[0], summary.head.period_s
        assert period is not None
        seconds, states = np.array(decisions).T
        steps = np.bincount(states, minlength=len(period.shares))
        self.summaries += 1
        self.true_steps += steps
        self.told_periods += period.observed * np.array(period.shares)
        self.worst_error = max(self.worst_error, float(np.abs(steps / len(states) - period.shares).max()))
        slots = np.array(summary.ethogram or [np.argmax(period.shares)])
        self.steps_matched += int((slots[seconds % period_s * len(slots) // period_s] == states).sum())


@dataclass
class SimulatedTag:
    summariser: Summariser
    dated: bool
    unsent: list[tuple[int, int]] = field(default_factory=list)
    """The second and state of each decision in the open period."""


class Summarising:
    def __init__(self, classification: Classification, scheme: Scheme, settings: SummarySettings) -> None:
        self._classification, self._scheme, self._settings = classification, scheme, settings
        self.comparison = Comparison(np.zeros(len(scheme.states)), np.zeros(len(scheme.states)))

    def tabulate(self, recording: Recording) -> Iterator[list[dict[str, Column]]]:
        """A recording without dates is summarised as by a tag without a clock."""
        tags: dict[str, SimulatedTag] = {}
        for part in self._classification.run(recording):
            if part.tag not in tags:
                settings = dataclasses.replace(self._settings, boot=None if part.dated else 0)
                tags[part.tag] = SimulatedTag(Summariser(self._scheme, settings), part.dated)
            yield [columns_of(part.tag, part.dated, self._feed(tags[part.tag], part))]
        for name, tag in tags.items():
            yield [columns_of(name, tag.dated, self._compared(tag, tag.summariser.finish()))]

    def _feed(self, tag: SimulatedTag, part: Classified) -> list[Sent]:
        out, sent = part.decisions, []
        seconds = np.floor(out.time + TIME_SLACK_S).astype(np.int64)
        columns = (seconds, out.state, out.odba, out.log_density)
        for second, state, odba, log_density in zip(*(column.tolist() for column in columns), strict=True):
            sent += self._compared(tag, tag.summariser.add(second, state, odba, log_density))
            tag.unsent.append((second, state))
        return sent

    def _compared(self, tag: SimulatedTag, sent: list[Sent]) -> list[Sent]:
        for each in sent:
            if isinstance(message := decode_summary(each.payload, self._scheme), Summary):
                self.comparison.add(message, tag.unsent)
                tag.unsent = []
            else:
                self.comparison.events += 1
        return sent


def columns_of(tag: str, dated: bool, sent: list[Sent]) -> dict[str, Column]:
    return {
        "tag": tag,
        "time": format_times([each.time_s for each in sent], dated),
        "payload": np.array([each.payload.hex() for each in sent], object),
    }
