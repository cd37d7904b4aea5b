"""Reads recordings into a dataset."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtclassify.batch.inputs import Inputs
from rtclassify.batch.reduction import Reduction, reduction_for
from rtclassify.blocks import LABEL, Block, Floats, Ints
from rtclassify.covariates.levels import settle_covariate
from rtclassify.covariates.spec import Covariate
from rtclassify.errors import InputError
from rtclassify.features.source import Source
from rtclassify.features.steps import FEATURES, KIND, MISSING, OBSERVED, TIME
from rtclassify.fitting.data.dataset import UNLABELLED, Dataset, Part
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.inputs import check_classifiable
from rtclassify.recordings.labels.label_table import LabelTable, read_label_table
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.sources import Recording

log = logging.getLogger(__name__)

Text = NDArray[np.object_]


@dataclass(frozen=True, kw_only=True)
class Labelling:
    column: str | None = None
    table: str | Path | None = None
    """With a table, `column` names a column of that."""
    ignore: Sequence[str] = ()
    states: Mapping[str, str] = field(default_factory=dict)
    """Raw label to state."""
    unsupervised: bool = False
    group: str = "file"


class Changes:
    """A column of text over time, kept as the moments at which it changes."""

    def __init__(self) -> None:
        self.times: list[Floats] = [np.array([-np.inf])]
        self.values: list[Text] = [np.array([""], object)]

    def add(self, times: Floats, values: NDArray[Any]) -> None:
        changed = np.append(True, values[1:] != values[:-1])[: len(values)]
        self.times.append(times[changed])
        self.values.append(np.array([v if isinstance(v, str) else f"{v:g}" for v in values[changed]], object))

    def at(self, times: Floats) -> Text:
        moments = np.fmax.accumulate(np.concatenate(self.times))
        return np.concatenate(self.values)[np.searchsorted(moments, times, "right") - 1]


@dataclass
class ReducedPart:
    part: Part
    steps: Floats
    labels: Text
    groups: Text
    levels: dict[str, list[str]]


def reduce_recording(
    recording: Recording, reduction: Reduction, table: LabelTable | None, group: str
) -> list[ReducedPart]:
    reduction = reduction.afresh()
    labels: dict[str, Changes] = defaultdict(Changes)
    groups: dict[str, Changes] = defaultdict(Changes)
    tables: dict[tuple[str, bool], list[Floats]] = defaultdict(list)
    folder = str(recording.path.resolve().parent)

    def watch(block: Block) -> None:
        times = block.row_times()
        assert times is not None
        if table or LABEL in block.text:
            labels[block.tag].add(times, table.labels_for(block) if table else block.text[LABEL])
        named = {"file": recording.name, "folder": folder, "tag": block.tag, "id": block.tag}
        if group in block.text:
            groups[block.tag].add(times, block.text[group])
        elif group in block.channels:
            groups[block.tag].add(times, np.nan_to_num(block.samples[:, block.channels.index(group)]))
        elif group.lower() in named:
            groups[block.tag].add(np.array([-np.inf]), np.array([named[group.lower()]], object))
        else:
            raise InputError(
                f"{recording.name} has no column '{group}'. --group takes file, folder, tag or a column."
            )

    notes = Notes(recording.name)
    for tag, dated, steps in reduction.run(recording, watch, notes):
        tables[tag, dated].append(steps)
    pieces = []
    for (tag, dated), own in tables.items():
        steps = np.hstack(own)
        middles = steps[TIME] + reduction.source.sampling.hop_s * (0.49 if reduction.source.rate else 0.001)
        part = Part(recording.name, folder, tag, dated, not notes.timeless)
        pieces.append(
            ReducedPart(part, steps, labels[tag].at(middles), groups[tag].at(middles), reduction.levels)
        )
    return pieces


def load_dataset(shape: Recipe | Model, inputs: Inputs, labelling: Labelling) -> Dataset:
    recipe = shape if isinstance(shape, Recipe) else None
    inputs = inputs.under(shape)
    options = msgspec.structs.replace(inputs.reading, label=labelling.column or inputs.reading.label)
    table = read_label_table(labelling.table, options) if labelling.table else None
    extra = () if labelling.group in ("file", "folder", "tag") else (labelling.group,)
    options = msgspec.structs.replace(options, label=None if table else options.label, keep=extra)
    reduction = reduction_for(shape, inputs)
    recordings = inputs.recordings(reduction.source, options)
    reduction.settle_rate(recordings)
    reduce = partial(reduce_recording, reduction=reduction, table=table, group=labelling.group)
    pieces = [piece for own in inputs.workers.each_file(reduce, recordings, "Reading") for piece in own]
    fitted_map = shape.details.get("labels", {}) if isinstance(shape, Model) else {}
    states = {
        **(recipe.labels if recipe else fitted_map),
        **labelling.states,
        **dict.fromkeys(labelling.ignore, ""),
    }
    dataset = assemble(pieces, reduction.source, shape.covariates, recipe is None, states, labelling)
    if isinstance(shape, Model):
        check_classifiable(
            shape, [name for name in shape.feature_names if np.isnan(dataset.column(name)).all()]
        )
    if (labelling.column or table) and not labelling.unsupervised and not dataset.label_names:
        raise InputError(
            "No step has a label. Check --label, and that the labels' times fall within the recordings."
        )
    return dataclasses.replace(dataset, read_with=inputs.to_remember())


def assemble(
    pieces: list[ReducedPart],
    source: Source,
    covariates: Sequence[Covariate],
    fitted: bool,
    states: Mapping[str, str],
    labelling: Labelling,
) -> Dataset:
    first = FEATURES + len(source.sampling.features)
    lengths = [piece.steps.shape[1] for piece in pieces]
    steps = np.ascontiguousarray(
        np.hstack([np.empty((first + len(covariates), 0)), *(each.steps for each in pieces)])
    )
    if not (steps[KIND] == OBSERVED).any():
        what = "dive" if source.dives else f"whole step of {source.sampling.hop_s:g} s"
        raise InputError(f"The recordings hold no {what}. See what was read with `rtclassify inspect`.")
    part_of = np.repeat(np.arange(len(pieces)), lengths)
    settled = tuple(
        settle_covariate(
            covariate, values, part_of, [piece.levels[covariate.name] for piece in pieces], fitted
        )
        for covariate, values in zip(covariates, steps[first:], strict=True)
    )
    raw, raw_codes = coded(np.concatenate([piece.labels for piece in pieces]))
    by_spelling = {name.strip().casefold(): state for name, state in states.items()}
    for name in (*labelling.ignore, *labelling.states):
        if name.strip().casefold() not in map(str.casefold, raw):
            log.warning(
                "No step has the label '%s'. The labels are %s.", name, ", ".join(filter(None, raw)) or "none"
            )
    mapped = ["" if labelling.unsupervised else by_spelling.get(name.casefold(), name) for name in raw]
    names = tuple(sorted(set(mapped) - {""}))
    labels = np.array([names.index(name) if name else UNLABELLED for name in mapped])[raw_codes]
    group_names, group_of = coded(np.concatenate([piece.groups for piece in pieces]))
    return Dataset(
        source=source,
        covariates=settled,
        steps=steps,
        labels=np.where(steps[KIND] == MISSING, UNLABELLED, labels),
        label_names=names,
        label_map=states,
        part_of=part_of,
        parts=tuple(piece.part for piece in pieces),
        group_of=group_of,
        group_names=group_names,
    ).subset(np.ones(len(labels), bool))


def coded(text: Text) -> tuple[tuple[str, ...], Ints]:
    names = tuple(sorted(set(text.tolist())))
    codes = {name: code for code, name in enumerate(names)}
    return names, np.fromiter(map(codes.__getitem__, text.tolist()), np.int64, len(text))
