"""Reduces a recording to steps, a block at a time, so that its samples never have to fit in memory."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import msgspec

from rtclassify.batch.binning import binned, common_epoch_s, is_irregular, may_be_binned
from rtclassify.batch.inputs import Inputs
from rtclassify.batch.sensors import watched
from rtclassify.batch.slow_tags import samples_in, suited_to
from rtclassify.batch.suitable import suggestion
from rtclassify.batch.tag_streams import by_stream
from rtclassify.blocks import Block, Floats
from rtclassify.covariates.levels import with_categories
from rtclassify.covariates.sources import CovariateValues, levels_in
from rtclassify.covariates.spec import Covariate
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.features.source import Source
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.extraction import open_stream
from rtclassify.pipeline.inputs import (
    available_features,
    check_mounting,
    check_row_spacing,
    check_upright,
    computable,
)
from rtclassify.pipeline.stream import Stream
from rtclassify.recordings.labels.headings import is_label_table
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.columns import NoAcceleration
from rtclassify.recordings.tables.table import open_table

log = logging.getLogger(__name__)


class ReducedSteps(NamedTuple):
    tag: str
    dated: bool
    table: Floats
    """Columns x steps, as in `features.steps`."""
    series: int = 0
    """Goes up where the tag's time goes back."""


@dataclass(kw_only=True)
class Reduction:
    """It learns as it reads: the rate, if the source has none, and the levels of categories."""

    source: Source
    covariates: Sequence[Covariate]
    values: CovariateValues = field(default_factory=dict)
    calibration: Calibration | None = None
    choose_rate: bool = False
    settled: bool = False
    recipe: Recipe | None = None
    """The one that the steps are for, which a slow tag may alter."""
    every_feature: bool = False
    slow_rate: float | None = None
    """The rate that the recipe was suited to, if it had to be."""
    notes: tuple[str, ...] = ()
    body_frame: bool = False
    model: Model | None = None
    """The one that the steps are for, if it is already fitted."""
    levels: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for each in self.covariates:
            given = levels_in(self.values.get(each.name))
            self.levels.setdefault(each.name, list(dict.fromkeys([*each.levels, *given])))

    def run(
        self, recording: Recording, watch: Callable[[Block], None] | None = None, notes: Notes | None = None
    ) -> Iterator[ReducedSteps]:
        """`watch` sees each block, which by then has times, before the steps that come of it."""
        untimed_rows: Counter[str] = Counter()
        blocks = self.blocks(recording, notes or Notes(recording.name))
        for stream, block in by_stream(blocks, partial(self.begin, recording)):
            if block is None:
                rest = stream.engine.act(stream.engine.pipeline.end).T
                yield ReducedSteps(stream.tag, stream.dated, rest, stream.series)
                continue
            if block.times is None and (block.t is None or block.rate is None):
                rate = block.rate or 1 / self.source.sampling.step_s
                block = replace(
                    block, t=untimed_rows[block.tag] / rate if block.t is None else block.t, rate=rate
                )
                untimed_rows[block.tag] += len(block)
            if watch:
                watch(block)
            table = stream.engine.push_block(with_categories(block, self.levels)).T
            yield ReducedSteps(block.tag, block.dated, table, stream.series)

    def blocks(self, recording: Recording, notes: Notes) -> Iterator[Block]:
        self.settle_rate([recording])
        try:
            yield from watched(
                binned(recording.blocks(notes), self.source, notes), self.source, self.model, notes
            )
        except NoAcceleration as error:
            table = open_table(recording.source, recording.options, Notes("", quiet=True))
            other = self.other_recipe(table.names)
            if not other and is_label_table(table):
                other = f" If it is a table of labels, give it as --labels {recording.name}."
            raise NoAcceleration(f"{error}{other}") from None

    def other_recipe(self, columns: Sequence[str]) -> str:
        return suggestion(columns, self.recipe.name) if self.recipe else ""

    def learn_rate(self, block: Block) -> None:
        sampling = self.source.sampling
        if self.choose_rate and self.source.rate is None and computable(self.source, block.channels):
            if self.recipe and block.rate:
                self.suit(self.recipe, block.rate)
            hop_s, irregular = (
                self.source.sampling.hop_s,
                may_be_binned(self.source, block) and is_irregular(block),
            )
            self.source = replace(
                self.source, rate=(1 if irregular else samples_in(hop_s, block.rate or 1)) / hop_s
            )
        elif not set(sampling.feature_names) & set(block.channels):
            return
        elif (
            self.choose_rate and block.rate and not self.source.rate and not sampling.matches_rows(block.rate)
        ):
            log.info("The table's rows are %g s apart, so that is the model's step.", 1 / block.rate)
            step = {"burst_interval_s" if sampling.burst_interval_s else "hop_s": round(1 / block.rate, 6)}
            self.source = replace(self.source, sampling=msgspec.structs.replace(sampling, **step))
            self.choose_rate = False

    def suit(self, recipe: Recipe, rate: float) -> None:
        suited, note = suited_to(recipe, rate)
        if note:
            log.warning("%s", note)
            self.source, self.slow_rate, self.notes = suited.source(self.every_feature), rate, (note,)

    def settle_rate(self, recordings: Sequence[Recording]) -> None:
        """From the first recording that has one, so that the rest can be reduced in any order or place."""
        if not self.choose_rate or self.source.rate or self.settled:
            return
        self.settled, firsts = True, filter(None, (each.first_block() for each in recordings))
        for block in firsts:
            self.learn_rate(block)
            if self.source.rate or not self.choose_rate:
                break
        if self.source.rate and self.source.takes_counts:
            hop_s = self.source.sampling.hop_s
            rates = [1 / hop_s if is_irregular(block) else block.rate for block in firsts if block.rate]
            self.source = replace(self.source, rate=1 / common_epoch_s([self.source.rate, *rates], hop_s))

    def afresh(self) -> "Reduction":
        """For one recording: what it learns there stays its own."""
        return replace(self, levels={})

    def begin(self, recording: Recording, block: Block) -> Stream:
        self.learn_rate(block)
        known = [
            Covariate(name=each.name, levels=tuple(self.levels[each.name]), max_age_s=each.max_age_s)
            for each in self.covariates
        ]
        try:
            if self.choose_rate and any(each.statistic for each in self.source.sampling.features):
                available_features(replace(self.source, rate=1.0), block.channels)  # to name the channels
            check_row_spacing(self.source, block.channels, block.rate)
            stream = open_stream(self.source, known, block)
        except InputError as error:
            raise InputError(f"{recording.name}: {error}{self.other_recipe(block.channels)}") from None
        stream.calibrate(self.calibration or Calibration())
        stream.set_covariates(self.values)
        if self.body_frame:
            check_upright(recording.name, block, self.calibration or Calibration())
        if self.model and stream.pipeline.source.rate:
            check_mounting(self.model, self.calibration)
        return stream


def reduction_for(shape: Recipe | Model, inputs: Inputs, every_feature: bool = False) -> Reduction:
    return Reduction(
        source=shape.source(every_feature) if isinstance(shape, Recipe) else shape.source,
        covariates=shape.covariates,
        values=inputs.covariate_values([each.name for each in shape.covariates]),
        calibration=inputs.tag_calibration(),
        choose_rate=isinstance(shape, Recipe),
        recipe=shape if isinstance(shape, Recipe) else None,
        every_feature=every_feature,
        body_frame=isinstance(shape, Recipe) and shape.body_frame,
        model=shape if isinstance(shape, Model) else None,
    )
