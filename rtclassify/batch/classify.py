"""Classifies a recording as a station would have, and writes the table of decisions."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtclassify.batch.binning import binned
from rtclassify.batch.doubts import Misfits
from rtclassify.batch.sensors import watched
from rtclassify.batch.tag_streams import by_stream
from rtclassify.batch.unworn import Wear
from rtclassify.blocks import Block
from rtclassify.classifier import Classifier, Lag
from rtclassify.clocktime import duration
from rtclassify.covariates.sources import CovariateValues
from rtclassify.covariates.spec import TIME_OF_DAY
from rtclassify.decisions import Decisions
from rtclassify.errors import InputError
from rtclassify.features.calibration import Calibration
from rtclassify.model.model import Model
from rtclassify.pipeline.inputs import check_row_spacing
from rtclassify.recordings.notes import Notes, shown
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.output import Column, format_times

log = logging.getLogger(__name__)


class Classified(NamedTuple):
    tag: str
    dated: bool
    decisions: Decisions
    worn: NDArray[np.bool_]
    """False where a counter lay unworn, which is time not observed."""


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
    odba: bool = False

    def tabulate(self, recording: Recording) -> Iterator[list[dict[str, Column]]]:
        for part in self.run(recording):
            columns = self.decision_columns(part)
            if not part.worn.all():
                columns = {
                    name: own if isinstance(own, str) else np.asarray(own)[part.worn]
                    for name, own in columns.items()
                }
            yield [columns, *([self.dive_columns(part)] if self.dives else [])]

    def run(self, recording: Recording) -> Iterator[Classified]:
        model, notes, unworn_s = self.model, Notes(recording.name), 0.0
        misfits: dict[str, Misfits] = defaultdict(partial(Misfits, model))
        blocks = watched(binned(recording.blocks(notes), model.source, notes), model.source, model, notes)
        for stream, block in by_stream(
            blocks, lambda first: (self.begin(recording, first), Wear(model, first))
        ):
            live, wear = stream.engine
            for out, worn in wear.push(
                block, self.finish(recording, live) if block is None else live.push_block(block)
            ):
                misfits[stream.tag].add(out.log_density[worn])
                yield Classified(stream.tag, stream.dated, out, worn)
            unworn_s += wear.unworn_s if block is None else 0.0
        if unworn_s:
            zeros = duration(model.details["unworn_s"])
            notes.warn(
                "unworn", f"{duration(unworn_s)} have no decisions, as not worn: zeros for {zeros} or more."
            )
        for tag, own in misfits.items():
            if doubt := own.warning():
                notes.warn(f"misfit {tag}", f"{shown(tag)}: {doubt}" if len(misfits) > 1 else doubt)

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
                odba=self.odba,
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
