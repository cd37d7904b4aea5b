"""Where dives or segments begin and end in a table of steps, as the hierarchical filter sees them."""

import numpy as np

from rtclassify.blocks import Floats
from rtclassify.features import steps
from rtclassify.inference import hierarchical
from rtclassify.model.processes import Hierarchical
from rtclassify.pipeline.processes import as_past


class Episodes:
    def __init__(self, table: Floats, process: Hierarchical, step_s: float) -> None:
        rows, first, kind = np.arange(table.shape[1]), table[steps.FIRST] > 0, table[steps.KIND]
        series = np.cumsum(first)
        if process.segment_s:
            begins = (rows - np.maximum.accumulate(rows * first)) % round(process.segment_s / step_s) == 0
            inside = np.ones(len(rows), bool)
        else:
            last_seen = np.maximum.accumulate(rows * (kind != steps.MISSING))
            inside = kind[last_seen] == steps.OBSERVED
            begins = inside & (first | ~np.roll(inside, 1))
        self.begins = np.flatnonzero(begins)
        self.opens_series = np.diff(series[self.begins], prepend=0) > 0
        self.continues = inside & ~begins
        self.of_step = np.where(inside, np.cumsum(begins) - 1, -1)
        self.records = np.zeros((hierarchical.RECORD_ROWS, len(self.begins)))
        """A column for each dive, with the rows that `inference.hierarchical` names."""
        self.is_described = np.ones(len(self.begins), bool)
        """Whether a dive's duration and depth count. With autoregression, that takes the dive before."""
        if process.dives and len(self.begins):
            times, observed = table[steps.TIME], kind == steps.OBSERVED
            after = np.minimum(np.maximum.reduceat(rows * inside, self.begins) + 1, len(rows) - 1)
            surfaced = (kind[after] == steps.SURFACE) & ~first[after]
            last_window = np.maximum.reduceat(rows * observed, self.begins)
            ends = np.where(surfaced, times[after], times[last_window] + step_s)
            self.records[hierarchical.START] = times[self.begins]
            self.records[hierarchical.DURATION] = ends - times[self.begins]
            self.records[hierarchical.MAX_DEPTH] = np.maximum.reduceat(
                np.where(observed, table[steps.DEPTH], 0), self.begins
            )
            self.records[hierarchical.SEEN_WHOLE] = surfaced & ~first[self.begins]
            before = np.roll(self.records, 1, axis=1)
            is_known = (before[hierarchical.SEEN_WHOLE] > 0) & ~self.opens_series
            self.records[hierarchical.PAST_DURATION :] = np.where(is_known, as_past(before), np.nan)
            if any(term.design_terms() for term in process.coarse_emissions):
                self.is_described = is_known
