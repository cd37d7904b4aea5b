"""How a tag's packets feed a classifier, and making that classifier."""

import msgspec

from rtclassify.blocks import Block
from rtclassify.classifier import Classifier, takes_ready_made
from rtclassify.covariates.shared import SharedCovariates
from rtclassify.covariates.sources import CovariateValues, chosen_sources
from rtclassify.errors import InputError
from rtclassify.model.model import Model
from rtclassify.station.clocks.rate import SAME_RATE
from rtclassify.station.tags.models import LoadedModel
from rtclassify.station.tags.own_decisions import OwnDecisions
from rtclassify.station.tags.plan import Profile, Setup
from rtclassify.wire.summary.reports import deciding_model

Decider = Classifier | OwnDecisions


class Feed(msgspec.Struct, frozen=True, array_like=True):
    setup: Setup
    rate: float
    ready_made: bool
    """Whether the tag sends the model's features rather than samples."""
    decided: bool = False
    """Whether it sends its own decisions."""

    def covariates(self, model: Model, shared: SharedCovariates) -> CovariateValues:
        return chosen_sources(model.source.covariates, self.setup.constants, shared.series)

    def classifier(self, model: Model, channels: tuple[str, ...], shared: SharedCovariates) -> Decider:
        if self.decided:
            return OwnDecisions(len(model.states))
        return Classifier(
            model,
            lag=self.setup.lag,
            rate=self.rate,
            channels=channels,
            calibration=self.setup.calibration,
            covariates=self.covariates(model, shared),
            viterbi=self.setup.viterbi,
            odba=True,
        )

    def restore(self, model: LoadedModel | None, snapshot: bytes | None, shared: SharedCovariates) -> Decider:
        if self.decided and model is not None:
            return OwnDecisions(len(model.states))
        if model is None or not snapshot:
            raise InputError("Its snapshot is missing.")
        return Classifier.restore(model.model, snapshot, self.covariates(model.model, shared))


def rows_dropped(classifier: Decider) -> int:
    """Those that it had no slot for, as they came more densely than their rate allows."""
    counts = classifier.counts
    return counts["late"] + counts["skipped"]


def has_a_row_a_step(channels: tuple[str, ...], model: Model) -> bool:
    try:
        return deciding_model(channels) is not None or takes_ready_made(model, channels)
    except InputError:
        return False


def feed_for(block: Block, profile: Profile, before: Feed | None) -> Feed:
    """Raises InputError if the model has no use for the block's channels; WrongModel if another decided."""
    rate = block.rate
    assert rate is not None
    if (check := deciding_model(block.channels)) is not None:
        from rtclassify.wire.summary.message import check_model
        from rtclassify.wire.summary.scheme import check_of

        check_model(check, check_of(profile.model.id), rows=len(block))
        return Feed(profile.setup, rate, False, decided=True)
    if before is not None and abs(rate / before.rate - 1) < SAME_RATE:
        rate = before.rate  # Some tags report the rate that they measure.
    return Feed(profile.setup, rate, takes_ready_made(profile.model.model, block.channels))
