"""Tables with a segment a row: its samples run across the columns, as xyzxyz or as xxyyzz."""

import itertools
import re
from collections import defaultdict

import numpy as np

from rtclassify.blocks import Floats, Ints
from rtclassify.recordings.cells import Kind
from rtclassify.recordings.tables.names import sensor_axis, split_unit, words
from rtclassify.recordings.tables.table import Table

FEWEST_SAMPLES = 5  # fewer numbered triples are several sensors
MOST_OTHER_COLUMNS = 3  # of numbers, at either end: an animal, a time, a behaviour's code
ODD_STEP = 4.0  # times the usual step from one sample to the next


def find_segments(table: Table) -> Ints | None:
    """The columns of x, y and z for each sample of a row."""
    if len(table.names) < 3 * FEWEST_SAMPLES:
        return None
    named = _by_names(table)
    return _by_values(table) if named is None else named


def _by_names(table: Table) -> Ints | None:
    """x1, y1, z1, x2 or acc_x_0, acc_x_1, in any order."""
    samples: dict[int, dict[str, int]] = defaultdict(dict)
    for column, name in enumerate(table.names):
        parts = words(split_unit(name)[0])
        numbers = [part for part in parts if part.isdecimal()]
        found = len(numbers) == 1 and sensor_axis(" ".join(part for part in parts if part not in numbers))
        if found and found.sensor in ("a", ""):
            samples[int(numbers[0])].setdefault(found.axis, column)
    whole = [[axes[axis] for axis in "xyz"] for _, axes in sorted(samples.items()) if len(axes) == 3]
    return np.array(whole) if len(whole) >= FEWEST_SAMPLES else None


def _by_values(table: Table) -> Ints | None:
    """For columns with no names or only numbered ones. An axis changes little from sample to sample."""

    def stem(column: int) -> str | None:
        return re.sub(r"\d+$", "", table.names[column]) if table.kinds[column] is Kind.NUMBER else None

    runs = [list(run) for key, run in itertools.groupby(range(len(table.names)), stem) if key is not None]
    run = np.array(max(runs, key=len, default=[]))
    if len(run) < 3 * FEWEST_SAMPLES:
        return None
    values = np.column_stack([table.sample_numbers(column) for column in run])
    values = values[
        np.isfinite(values).all(axis=1) & ~is_numbering(values[:, MOST_OTHER_COLUMNS:-MOST_OTHER_COLUMNS])
    ]
    if not len(values):
        return None
    ends = itertools.product(range(MOST_OTHER_COLUMNS + 1), repeat=2)
    spans = [np.arange(left, len(run) - right) for left, right in sorted(ends, key=sum)]
    spans = [span for span in spans if len(span) % 3 == 0 and len(span) >= 3 * FEWEST_SAMPLES]
    orders = [[span.reshape(-1, 3) for span in spans], [span.reshape(3, -1).T for span in spans]]
    likelier = min(orders, key=lambda order: min(_steps(values, places).mean() for places in order))
    return next((run[places] for places in likelier if _is_three_series(values, places)), None)


def is_numbering(values: Floats) -> np.ndarray:
    """Rows that count up by one, as the headings do that pandas writes over unnamed columns."""
    return np.asarray((np.diff(values, axis=1) == 1).all(axis=1))


def _steps(values: Floats, places: Ints) -> Floats:
    """From each sample to the next, averaged over rows and axes."""
    return np.asarray(np.abs(np.diff(values[:, places], axis=1)).mean(axis=(0, 2)))


def _is_three_series(values: Floats, places: Ints) -> bool:
    steps = _steps(values, places)
    interleaved = places[0, 1] == places[0, 0] + 1
    before, after = (places[:, :2], places[:, 1:]) if interleaved else (places[-1, :2], places[0, 1:])
    between_axes = np.abs(values[:, after] - values[:, before]).mean()
    return bool(steps.max() <= ODD_STEP * np.median(steps) and between_axes > 1.2 * steps.mean())
