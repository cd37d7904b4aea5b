"""Steps as a table, which `fit` and `classify` take in place of the recording."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rtclassify import blocks
from rtclassify.batch.reduction import Reduction
from rtclassify.batch.step_labels import Changes
from rtclassify.blocks import LABEL, Block, Floats
from rtclassify.features import steps
from rtclassify.features.source import Source
from rtclassify.recordings.labels.label_table import LabelTable
from rtclassify.recordings.sources import Recording
from rtclassify.recordings.tables.output import Column, format_times
from rtclassify.recordings.times.series import series_of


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


def tabulate_steps(
    reduction: Reduction, recording: Recording, labelled: bool = False, labels: LabelTable | None = None
) -> Iterator[list[dict[str, Column]]]:
    own = reduction.afresh()
    changes: dict[tuple[str, int], Changes] = defaultdict(Changes)

    def watch(block: Block) -> None:
        changes[block.tag, series_of(block)].add_labels(block, labels)

    for part in own.run(recording, watch if labelled else None):
        table = part.table[:, part.table[steps.KIND] != steps.MISSING]
        columns = {"tag": part.tag, **step_columns(own.source, own.levels, table, part.dated)}
        if labelled:
            columns[LABEL] = changes[part.tag, part.series].take(own.source, table)
        yield [columns]
