"""Late data, classified as a series of their own. They never reach the live classifier, nor its alerts."""

from dataclasses import replace

from rtclassify.blocks import Block
from rtclassify.decisions import Decisions
from rtclassify.errors import InputError
from rtclassify.recordings.formats.journal import Placement
from rtclassify.station.clocks.pieces import JITTER_S
from rtclassify.station.tags.feed import Decider, feed_for, rows_dropped
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.plan import Profile
from rtclassify.station.tags.reporting import Narrator
from rtclassify.station.tags.state import LateSeries, TagServices, TagState


class Backfill:
    """It has a classifier only while `state.late` is a series that may go on."""

    __slots__ = ("_classifier", "_name", "_services", "_state")

    def __init__(self, name: str, state: TagState, services: TagServices) -> None:
        self._name, self._state, self._services = name, state, services
        self._classifier: Decider | None = None

    def take(self, block: Block, placement: Placement, profile: Profile) -> None:
        """`block` has its times. Raises InputError if it is of no use to the model."""
        state, model, times = self._state, profile.model, block.row_times()
        assert times is not None
        feed = feed_for(block, profile, state.late.feed if state.late else state.feed)
        if (series := state.late) is not None:
            gap_s = float(times[0]) - series.end
            # Less than a step is missing between a tag's bursts.
            follows = -max(JITTER_S, 0.5 / feed.rate) <= gap_s < 0.99 * model.step_s
            alike = (series.feed, series.dated, series.clock_set) == (feed, block.dated, placement.synced)
            if not (follows and alike):
                self.finish()
        if (classifier := self._resume()) is None:
            classifier = self._classifier = feed.classifier(
                model.model, block.channels, self._services.covariates
            )
            state.late = LateSeries(feed, block.dated, placement.synced)
        assert state.late is not None
        state.late.end = float(times[-1]) + 1 / feed.rate
        if block.rate != feed.rate:
            block = replace(block, times=times, rate=feed.rate)
        self._tell(classifier.push_block(block), model)
        state.ledger.backfilled += len(block)
        state.sensors.lost = max(state.sensors.lost - len(block), 0.0)
        if placement.last:
            self.finish()

    def finish(self) -> None:
        if (classifier := self._resume()) is not None and (model := self._model()) is not None:
            self._tell(classifier.flush(), model).close_bout()
            dropped, ledger = rows_dropped(classifier), self._state.ledger
            ledger.used, ledger.backfilled = ledger.used - dropped, ledger.backfilled - dropped
            ledger.refuse("off_rate", dropped)
        self.discard()

    def discard(self) -> None:
        self._classifier = self._state.late = None

    def snapshot(self) -> None:
        """Into the tag's state."""
        if self._classifier is not None and self._state.late is not None:
            self._state.late.snapshot = self._classifier.snapshot()

    def _model(self) -> LoadedModel | None:
        series = self._state.late
        return self._services.models.find(series.feed.setup.model) if series else None

    def _resume(self) -> Decider | None:
        if self._classifier is None and (series := self._state.late) is not None:
            try:
                self._classifier = series.feed.restore(
                    self._model(), series.snapshot, self._services.covariates
                )
            except InputError as error:
                self._services.counters.warn(
                    "snapshots_unusable", f"The late data of tag {self._name!r} start afresh. {error}"
                )
                self.discard()
        return self._classifier

    def _tell(self, out: Decisions, model: LoadedModel) -> Narrator:
        assert self._state.late is not None
        narrator = Narrator(self._name, self._state, self._state.late, model, None, self._services.results)
        narrator.tell(out)
        return narrator
