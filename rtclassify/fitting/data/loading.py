"""Reads recordings into a dataset."""

import dataclasses
import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from rtclassify.batch.inputs import Inputs
from rtclassify.batch.reduction import Reduction, reduction_for
from rtclassify.batch.step_labels import Changes, Text
from rtclassify.blocks import Block, Floats, Ints
from rtclassify.covariates.levels import settle_covariate
from rtclassify.covariates.spec import Covariate
from rtclassify.errors import InputError
from rtclassify.features.source import Source
from rtclassify.features.steps import FEATURES, KIND, MISSING, OBSERVED
from rtclassify.fitting.data.dataset import UNLABELLED, Dataset, Part
from rtclassify.fitting.data.folder_labels import named_by_folders
from rtclassify.fitting.data.resolution import Resolution, coarsest
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.pipeline.inputs import check_classifiable
from rtclassify.recordings.labels.label_table import Key, LabelTable
from rtclassify.recordings.labels.spellings import Spellings, label_key
from rtclassify.recordings.labels.timeline import Landing
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.times.series import origin_of, series_of

log = logging.getLogger(__name__)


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


@dataclass
class ReducedPart:
    part: Part
    steps: Floats
    labels: Text
    groups: Text
    levels: dict[str, list[str]]
    resolution_g: float | None = None


def reduce_recording(
    recording: Recording, reduction: Reduction, table: LabelTable | None, group: str
) -> tuple[list[ReducedPart], dict[Key, Landing]]:
    """A part for each series of each tag, and how the table's labels met them."""
    reduction, sensor = reduction.afresh(), Resolution()
    labels: dict[tuple[str, int], Changes] = defaultdict(Changes)
    groups: dict[tuple[str, int], Changes] = defaultdict(Changes)
    tables: dict[tuple[str, int, bool], list[Floats]] = defaultdict(list)
    origins: dict[str, float] = {}
    folder = str(recording.path.resolve().parent)

    def watch(block: Block) -> None:
        times, series = block.row_times(), (block.tag, series_of(block))
        assert times is not None
        if block.tag not in origins:
            origins[block.tag] = origin_of(block)
        sensor.add(block)
        labels[series].add_labels(block, table)
        named = {"file": recording.name, "folder": folder, "tag": block.tag, "id": block.tag}
        if group in block.text:
            groups[series].add(times, block.text[group])
        elif group in block.channels:
            groups[series].add(times, np.nan_to_num(block.samples[:, block.channels.index(group)]))
        elif group.lower() in named:
            groups[series].add(np.array([-np.inf]), np.array([named[group.lower()]], object))
        else:
            raise InputError(
                f"{recording.name} has no column '{group}'. --group takes file, folder, tag or a column."
            )

    notes = Notes(recording.name)
    for each in reduction.run(recording, watch, notes):
        tables[each.tag, each.series, each.dated].append(each.table)
    pieces = []
    for (tag, series, dated), own in tables.items():
        steps, part = (
            np.hstack(own),
            Part(recording.name, folder, tag, dated, not notes.timeless, origins[tag]),
        )
        texts = (changes[tag, series].take(reduction.source, steps) for changes in (labels, groups))
        pieces.append(ReducedPart(part, steps, next(texts), next(texts), reduction.levels, sensor.step_g))
    return pieces, table.landings if table else {}


def open_labelled(
    shape: Recipe | Model, source: Source, inputs: Inputs, labelling: Labelling
) -> tuple[list[Recording], LabelTable | None]:
    extra = () if labelling.group in ("file", "folder", "tag") else (labelling.group,)
    recordings, table = inputs.labelled(source, labelling.column, labelling.table, extra)
    given = labelling.column or table or inputs.reading.label or inputs.reading.label_from
    needed = isinstance(shape, Recipe) and shape.method == "discriminative" and not labelling.unsupervised
    if needed and not given and (reading := named_by_folders(recordings, inputs.reading)):
        return dataclasses.replace(inputs, reading=reading).labelled(source, None, None, extra)
    return recordings, table


def load_dataset(shape: Recipe | Model, inputs: Inputs, labelling: Labelling) -> Dataset:
    recipe = shape if isinstance(shape, Recipe) else None
    inputs = inputs.under(shape)
    reduction = reduction_for(shape, inputs)
    recordings, table = open_labelled(shape, reduction.source, inputs, labelling)
    reduction.settle_rate(recordings)
    reduce = partial(reduce_recording, reduction=reduction, table=table, group=labelling.group)
    reduced = inputs.workers.each_file(reduce, recordings, "Reading")
    pieces = [piece for own, _ in reduced for piece in own]
    if table:
        for _, landings in reduced:
            table.merge(landings)
        table.check_landing()
    if not any((piece.steps[KIND] == OBSERVED).any() for piece in pieces):
        raise InputError(why_no_steps(reduction, recordings[0]))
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
    return dataclasses.replace(
        dataset,
        read_with=inputs.to_remember(),
        slow_rate=reduction.slow_rate,
        notes=reduction.notes,
        resolution_g=coarsest([piece.resolution_g for piece in pieces], reduction.calibration),
    )


def why_no_steps(reduction: Reduction, example: Recording) -> str:
    source, first = reduction.source, example.first_block()
    what = "dive" if source.dives else f"whole step of {source.sampling.hop_s:g} s"
    other = reduction.other_recipe(first.channels) if first else ""
    return f"The recordings hold no {what}. See what was read with `rtclassify inspect`.{other}"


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
    part_of = np.repeat(np.arange(len(pieces)), lengths)
    settled = tuple(
        settle_covariate(
            covariate, values, part_of, [piece.levels[covariate.name] for piece in pieces], fitted
        )
        for covariate, values in zip(covariates, steps[first:], strict=True)
    )
    raw, raw_codes = coded(np.concatenate([piece.labels for piece in pieces]))
    by_spelling = {label_key(name): state for name, state in states.items()}
    for name in (*labelling.ignore, *labelling.states):
        if label_key(name) not in map(label_key, raw):
            log.warning(
                "No step has the label '%s'. The labels are %s.", name, ", ".join(filter(None, raw)) or "none"
            )
    mapped = ["" if labelling.unsupervised else by_spelling.get(label_key(name), name) for name in raw]
    steps_of: Counter[str] = Counter()
    for name, count in zip(mapped, np.bincount(raw_codes).tolist(), strict=True):
        steps_of[name] += count
    spellings = Spellings(Notes("The labels"))
    spellings.learn(steps_of)
    mapped = spellings.unify(np.array(mapped, object)).tolist()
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
