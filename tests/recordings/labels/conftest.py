import logging
from itertools import groupby

import pytest

from rtclassify.recordings.labels.label_table import read_label_table
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from tests.recordings.helpers import START, plain


@pytest.fixture
def landed(save, caplog):
    """The bouts, in seconds from 10:00, that a table gives a recording of two minutes."""
    caplog.set_level(logging.INFO)

    def land(text, recording=None, name="ewe1.csv", **options):
        recordings = open_recordings([save(recording or plain(120, rate=1), name)])
        path = save(text, "labels.txt") if isinstance(text, str) else text
        labels = read_label_table(path, ReadOptions(**options), recordings=recordings)
        rows = [
            pair
            for block in recordings[0].blocks()
            for pair in zip(labels.labels_for(block), block.row_times() - START, strict=True)
        ]
        labels.check_landing()
        bouts = [(label, [t for _, t in own]) for label, own in groupby(rows, key=lambda row: row[0])]
        return [(label, round(times[0]), int(times[-1] + 1e-4) + 1) for label, times in bouts if label]

    return land
