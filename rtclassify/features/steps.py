"""The table of steps: where features end and inference begins.

It is stored a column to a row, `table[column, step]`, so that kernels run along contiguous memory.
"""

import math

from rtclassify.native.compiler import inlined
from rtclassify.native.structs import Matrix, Scratch, Stages, State, Struct

TIME = 0
KIND = 1
FIRST = 2  # 1 on the first step of a series
DEPTH = 3  # the greatest in the hop, for models of dives
ODBA = 4  # the mean over the hop, if asked for
FEATURES = 5  # then the covariates, then whatever is derived from them

OBSERVED, MISSING, SURFACE = 0.0, 1.0, 2.0


class Steps(Struct):
    table: Scratch[Matrix]
    feature_count: int
    needs_depth: int
    max_missing: int
    consume: Stages
    """Takes the steps start..stop of a series."""
    finish: Stages
    """Ends the series."""
    is_open: State[int] = 0
    missing: State[int] = 0


def end_series(steps: Steps) -> None:
    if steps.is_open:
        steps.is_open = 0
        steps.finish.run()


def publish(steps: Steps, start: int, stop: int) -> None:
    """Pass on new steps. A series opens on a step with data, and ends after too many without."""
    table = steps.table
    for row in range(start, stop):
        if table[KIND, row] == OBSERVED:
            column = FEATURES
            while column < FEATURES + steps.feature_count and math.isnan(table[column, row]):
                column += 1
            empty = column == FEATURES + steps.feature_count
            if empty or (steps.needs_depth and math.isnan(table[DEPTH, row])):
                clear_features(steps, row)
                table[KIND, row] = MISSING
        table[FIRST, row] = 0.0
        if table[KIND, row] != MISSING:
            steps.missing = 0
            if not steps.is_open:
                steps.is_open = 1
                table[FIRST, row] = 1.0
                start = row
        elif steps.is_open:
            steps.missing += 1
            if steps.missing > steps.max_missing:
                steps.consume.run(start, row)
                steps.is_open = 0
                steps.finish.run()
    if steps.is_open:
        steps.consume.run(start, stop)


@inlined
def clear_features(steps: Steps, row: int) -> None:
    for column in range(FEATURES, FEATURES + steps.feature_count):
        steps.table[column, row] = math.nan


class StepWriter(Struct):
    table: Scratch[Matrix]
    publish: Stages
    end_series: Stages


@inlined
def publish_blank(writer: StepWriter, time: float, kind: float) -> None:
    """A step with no features."""
    table = writer.table
    for column in range(len(table)):
        table[column, 0] = math.nan
    table[TIME, 0] = time
    table[KIND, 0] = kind
    writer.publish.run(0, 1)


@inlined
def bridge(writer: StepWriter, last_time: float, missing: int, step_s: float, max_missing: int) -> None:
    """Account for steps that never came."""
    if missing > max_missing:
        writer.end_series.run()
    else:
        for k in range(missing):
            publish_blank(writer, last_time + (k + 1) * step_s, MISSING)
