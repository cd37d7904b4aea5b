"""Gives each step the label, or any other text, that held in its middle."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import LABEL, Block, Floats
from rtclassify.features.source import Source
from rtclassify.features.steps import TIME
from rtclassify.recordings.labels.label_table import LabelTable

Text = NDArray[np.object_]


class Changes:
    """A column of text over one series, kept as the moments at which it changes."""

    def __init__(self) -> None:
        self.times: list[Floats] = [np.array([-np.inf])]
        self.values: list[Text] = [np.array([""], object)]

    def add(self, times: Floats, values: NDArray[Any]) -> None:
        changed = np.append(True, values[1:] != values[:-1])[: len(values)]
        self.times.append(times[changed])
        self.values.append(np.array([v if isinstance(v, str) else f"{v:g}" for v in values[changed]], object))

    def add_labels(self, block: Block, table: LabelTable | None) -> None:
        times = block.row_times()
        if times is not None and (table or LABEL in block.text):
            self.add(times, table.labels_for(block) if table else block.text[LABEL])

    def take(self, source: Source, steps: Floats) -> Text:
        """For the series' next steps. What lies before them is forgotten."""
        middles = steps[TIME] + source.sampling.hop_s * (0.49 if source.rate else 0.001)
        moments, values = np.fmax.accumulate(np.concatenate(self.times)), np.concatenate(self.values)
        places = np.maximum(np.searchsorted(moments, middles, "right") - 1, 0)
        kept = int(places[-1]) if len(places) else 0
        self.times, self.values = [moments[kept:]], [values[kept:]]
        return values[places]
