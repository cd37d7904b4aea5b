"""Classifies a recording as a station would have, and writes the table of decisions."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rtclassify.batch.tag_streams import by_stream
from rtclassify.blocks import Block
from rtclassify.classifier import Classifier, Lag
from rtclassify.covariates.sources import CovariateValues
from rtclassify.covariates.spec import TIME_OF_DAY
from rtclassify.decisions import Decisions
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.model.model import Model
from rtclassify.pipeline.inputs import check_row_spacing
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.output import Column, format_times

log = logging.getLogger(__name__)


class Classified(NamedTuple):
    tag: str
    dated: bool
    decisions: Decisions


@dataclass(frozen=True, kw_only=True)
class Classification:
    model: Model
    lag: Lag | None = None
    viterbi: bool = False
    residuals: bool = False
    covariates: CovariateValues | None = None
    calibration: Calibration | None = None
    coarse_probs: bool = False
    dives: bool = False

    def tabulate(self, recording: Recording) -> Iterator[list[dict[str, Column]]]:
        for part in self.run(recording):
            yield [self.decision_columns(part), *([self.dive_columns(part)] if self.dives else [])]

    def run(self, recording: Recording) -> Iterator[Classified]:
        for stream, block in by_stream(recording.blocks(), partial(self.begin, recording)):
            out = self.finish(recording, stream.engine) if block is None else stream.engine.push_block(block)
            yield Classified(stream.tag, stream.dated, out)

    def begin(self, recording: Recording, block: Block) -> Classifier:
        for covariate in self.model.covariates:
            if covariate.name not in (*block.channels, *block.text, *(self.covariates or ())):
                message = "%s has no '%s', so its default is used. Give it with --set or --covariates."
                log.warning(message, recording.name, covariate.name)
        if not block.dated and any(TIME_OF_DAY in term for term in self.model.design_terms):
            log.warning("%s has no dates, so for '%s' 0 s is taken as midnight.", recording.name, TIME_OF_DAY)
        try:
            check_row_spacing(self.model.source, block.channels, block.rate)
            return Classifier(
                self.model,
                lag=self.lag,
                rate=block.rate,
                channels=block.channels,
                calibration=self.calibration,
                covariates=self.covariates,
                viterbi=self.viterbi,
                residuals=self.residuals,
            )
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None

    def finish(self, recording: Recording, live: Classifier) -> Decisions:
        if late := live.counts["late"]:
            message = (
                "%s: %d of %d rows were dropped, as their times repeat or go back. See `rtclassify inspect`."
            )
            log.warning(message, recording.name, late, live.counts["samples"])
        return live.flush()

    def decision_columns(self, part: Classified) -> dict[str, Column]:
        model, out = self.model, part.decisions
        columns: dict[str, Column] = {
            "tag": part.tag,
            "time": format_times(out.time, part.dated),
            "state": np.array(model.states, object)[out.state],
            **{f"p_{name}": probs.copy() for name, probs in zip(model.states, out.probs.T, strict=True)},
        }
        if model.coarse_states:
            columns["coarse_state"] = np.array([*model.coarse_states, ""], object)[out.coarse_state]
        if self.coarse_probs:
            for name, probs in zip(model.coarse_states, out.coarse_probs.T, strict=True):
                columns[f"coarse_p_{name}"] = probs.copy()
        if self.residuals:
            columns["log_density"] = out.log_density.copy()
            for name, values in zip(model.feature_names, out.residuals.T, strict=True):
                columns[f"residual_{name}"] = values.copy()
        return columns

    def dive_columns(self, part: Classified) -> dict[str, Column]:
        names, dives = self.model.coarse_states, part.decisions.dives
        return {
            "tag": part.tag,
            "start": format_times([dive.start for dive in dives], part.dated),
            "duration_s": np.round([dive.duration_s for dive in dives], 6),
            "max_depth": np.array([dive.max_depth for dive in dives]),
            "state": np.array([names[dive.state] for dive in dives], object),
            **{f"p_{name}": np.array([dive.probs[k] for dive in dives]) for k, name in enumerate(names)},
        }
