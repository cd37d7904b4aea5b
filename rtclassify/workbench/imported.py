"""Labels that were made elsewhere, gathered as the recordings are read."""

import numpy as np

from rtclassify.blocks import LABEL, Block
from rtclassify.recordings.labels.label_table import LabelTable
from rtclassify.recordings.labels.sheet import Span
from rtclassify.recordings.times.series import FileBlock


class ImportedLabels:
    """From a table in any form, or else from the rows themselves if `from_rows`."""

    def __init__(self, table: LabelTable | None = None, from_rows: bool = False) -> None:
        self._table, self._from_rows = table, from_rows
        self._spans: dict[str, list[Span]] = {}
        self._met: dict[tuple[str, str], bool] = {}
        """For each tag and file, whether the table could be laid over it."""

    def watch(self, block: Block) -> None:
        if self._table:
            self._lay_table(self._table, block)
        elif self._from_rows and LABEL in block.text:
            self._add_rows(block)

    def finish(self) -> None:
        if self._table:
            self._table.check_landing()

    def spans(self) -> list[Span]:
        return list(
            dict.fromkeys(span.moved(0) for own in self._spans.values() for span in own if span.label)
        )

    def _lay_table(self, table: LabelTable, block: Block) -> None:
        key = block.tag, block.file if isinstance(block, FileBlock) else ""
        if key not in self._met:
            self._met[key] = False  # so that an error is raised only once
            self._spans.setdefault(block.tag, []).extend(
                Span(block.tag, *own) for own in table.spans_for(block)
            )
            self._met[key] = True
        if self._met[key]:
            table.labels_for(block)  # which counts the labels that land

    def _add_rows(self, block: Block) -> None:
        times, labels, row_s = block.row_times(), block.text[LABEL], 1 / (block.rate or 1)
        assert times is not None
        spans = self._spans.setdefault(block.tag, [])
        breaks = (labels[1:] != labels[:-1]) | (np.abs(np.diff(times) - row_s) > row_s)
        firsts = np.flatnonzero(np.append(True, breaks)).tolist()
        for first, stop in zip(firsts, [*firsts[1:], len(times)], strict=True):
            span = Span(block.tag, float(times[first]), float(times[stop - 1]) + row_s, labels[first])
            if spans and abs(span.start - spans[-1].end) <= row_s:
                spans[-1] = spans[-1]._replace(end=span.start)
                if spans[-1].label == span.label:
                    span = span._replace(start=spans.pop().start)
            spans.append(span)
