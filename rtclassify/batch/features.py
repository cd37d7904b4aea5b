"""Reduces a recording to steps, a block at a time, so that its samples never have to fit in memory."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import msgspec
import numpy as np

from rtclassify import blocks
from rtclassify.batch.inputs import Inputs
from rtclassify.blocks import Block, Floats
from rtclassify.covariates import CovariateSeries
from rtclassify.errors import InputError
from rtclassify.features import steps
from rtclassify.features.calibration import Calibration
from rtclassify.features.source import Source
from rtclassify.model.covariates import Covariate
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.extraction import open_stream
from rtclassify.pipeline.inputs import check_row_spacing, computable
from rtclassify.pipeline.stream import CovariateValues, Stream
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.output import Column, format_times
from rtclassify.recordings.sources import Recording

log = logging.getLogger(__name__)

MAX_LEVELS = 200


class Steps(NamedTuple):
    tag: str
    dated: bool
    table: Floats
    """Columns x steps, as in `features.steps`."""


@dataclass(kw_only=True)
class Reduction:
    """It learns as it reads: the rate, if the source has none, and the levels of categories."""

    source: Source
    covariates: Sequence[Covariate]
    values: CovariateValues = field(default_factory=dict)
    calibration: Calibration = field(default_factory=Calibration)
    choose_rate: bool = False
    body_frame: bool = False
    levels: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for each in self.covariates:
            value = self.values.get(each.name)
            given = (
                value.labels
                if isinstance(value, CovariateSeries)
                else [value]
                if isinstance(value, str)
                else []
            )
            self.levels.setdefault(each.name, list(dict.fromkeys([*each.levels, *given])))

    def run(self, recording: Recording, watch: Callable[[Block], None] | None = None) -> Iterator[Steps]:
        """`watch` sees each block, which by then has times, before the steps that come of it."""
        streams: dict[str, tuple[Stream, Block]] = {}
        untimed: dict[str, int] = {}
        for block in recording.blocks():
            if block.tag in streams and streams[block.tag][1].rate != block.rate:
                yield ended(*streams.pop(block.tag))
            if block.tag not in streams:
                streams[block.tag] = (
                    self.begin(recording, block),
                    replace(block, samples=np.empty(0), times=None, text={}),
                )
            stream = streams[block.tag][0]
            if block.times is None and (block.t is None or block.rate is None):
                rate = block.rate or 1 / self.source.sampling.step_s
                block = replace(
                    block, t=untimed.get(block.tag, 0) / rate if block.t is None else block.t, rate=rate
                )
                untimed[block.tag] = untimed.get(block.tag, 0) + len(block)
            if watch:
                watch(block)
            yield Steps(block.tag, block.dated, stream.push_block(self.numbered(block)).T)
        for stream, first in streams.values():
            yield ended(stream, first)

    def learn_rate(self, block: Block) -> None:
        sampling = self.source.sampling
        if self.choose_rate and self.source.rate is None and computable(self.source, block.channels):
            hop_s = sampling.hop_s
            self.source = replace(self.source, rate=max(1, round((block.rate or 1) * hop_s)) / hop_s)
        elif (
            self.choose_rate and block.rate and not self.source.rate and not sampling.matches_rows(block.rate)
        ):
            log.info("The table's rows are %g s apart, so that is the model's step.", 1 / block.rate)
            step = {"burst_interval_s" if sampling.burst_interval_s else "hop_s": round(1 / block.rate, 6)}
            self.source = replace(self.source, sampling=msgspec.structs.replace(sampling, **step))
            self.choose_rate = False

    def settle_rate(self, recordings: Sequence[Recording]) -> None:
        """From the first recording that has one, so that the rest can be reduced in any order or place."""
        for recording in recordings:
            if self.choose_rate and self.source.rate is None:
                quiet = Notes(recording.name, quiet=True)
                # Whatever is wrong with a file is reported when its turn comes.
                with suppress(Exception), closing(recording.blocks(quiet)) as own:
                    self.learn_rate(next(own))

    def afresh(self) -> "Reduction":
        """For one recording: what it learns there stays its own."""
        return replace(self, levels={})

    def tabulate(self, recording: Recording) -> Iterator[list[dict[str, Column]]]:
        own = self.afresh()
        return ([own.columns(part)] for part in own.run(recording))

    def begin(self, recording: Recording, block: Block) -> Stream:
        self.learn_rate(block)
        known = [
            Covariate(name=each.name, levels=tuple(self.levels[each.name]), max_age_s=each.max_age_s)
            for each in self.covariates
        ]
        try:
            check_row_spacing(self.source, block.channels, block.rate)
            stream = open_stream(self.source, known, block)
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
        stream.calibrate(self.calibration)
        stream.set_covariates(self.values)
        if self.body_frame:
            self.check_upright(recording, block)
        return stream

    def numbered(self, block: Block) -> Block:
        """With categories as channels, by their position among the levels."""
        names, columns = [each.name for each in self.covariates if each.name in block.text], []
        for name in names:
            levels, text = self.levels[name], block.text[name].tolist()
            levels += [level for level in dict.fromkeys(text) if level and level not in levels]
            if len(levels) > MAX_LEVELS:
                raise InputError(
                    f"Covariate '{name}' is text with over {MAX_LEVELS} values. Should it be numbers?"
                )
            codes = {"": np.nan} | {level: float(code) for code, level in enumerate(levels)}
            columns.append(np.fromiter(map(codes.__getitem__, text), np.float64, len(text)))
        samples = np.column_stack([block.samples, *columns]) if names else block.samples
        return replace(block, channels=(*block.channels, *names), samples=samples, text={})

    def check_upright(self, recording: Recording, block: Block) -> None:
        if set(blocks.ACCELERATION) <= set(block.channels):
            rows = block.samples[:, [block.channels.index(name) for name in blocks.ACCELERATION]]
            affine = self.calibration.affine_maps()[0]
            x, y, z = affine[:, :3] @ np.nan_to_num(rows).mean(axis=0) + affine[:, 3]
            if z < max(abs(x), abs(y)) / 2:
                message = (
                    "%s: gravity reads about (%.1f, %.1f, %.1f) g, and this recipe expects (0, 0, 1) "
                    "from a level animal. Pass --axes to say which axes point forward, right and up, "
                    "such as --axes x,-y,-z."
                )
                log.warning(message, recording.name, x, y, z)

    def columns(self, part: Steps) -> dict[str, Column]:
        """A table that `fit` and `classify` take in place of the recording."""
        table = part.table[:, part.table[steps.KIND] != steps.MISSING]
        return {"tag": part.tag, **step_columns(self.source, self.levels, table, part.dated)}


def reduction_for(shape: Recipe | Model, inputs: Inputs, every_feature: bool = False) -> Reduction:
    return Reduction(
        source=shape.source(every_feature) if isinstance(shape, Recipe) else shape.source,
        covariates=shape.covariates,
        values=inputs.covariate_values([each.name for each in shape.covariates]),
        calibration=inputs.tag_calibration(),
        choose_rate=isinstance(shape, Recipe),
        body_frame=isinstance(shape, Recipe) and shape.body_frame,
    )


def ended(stream: Stream, first: Block) -> Steps:
    return Steps(first.tag, first.dated, stream.act(stream.pipeline.end).T)


def step_columns(
    source: Source, levels: dict[str, list[str]], table: Floats, dated: bool
) -> dict[str, Column]:
    columns: dict[str, Column] = {"time": format_times(table[steps.TIME], dated)}
    for name, values in zip(
        (*source.sampling.feature_names, *source.covariates), table[steps.FEATURES :], strict=False
    ):
        known = levels.get(name)
        columns[name] = (
            np.array([*known, ""], object)[np.nan_to_num(values, nan=-1).astype(int)]
            if known
            else values.copy()
        )
    if source.dives:
        columns[blocks.DEPTH] = np.where(table[steps.KIND] == steps.SURFACE, 0.0, table[steps.DEPTH])
    return columns
