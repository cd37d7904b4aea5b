"""The features of every step, on disk, and datasets of bounded size drawn from them."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtclassify.batch.inputs import Inputs
from rtclassify.batch.reduction import reduction_for
from rtclassify.blocks import Floats, Ints
from rtclassify.disk_table import DiskTable
from rtclassify.errors import InputError
from rtclassify.features.spec import whole_steps
from rtclassify.features.steps import FEATURES, FIRST, KIND, MISSING, TIME
from rtclassify.fitting.data.dataset import UNLABELLED, Dataset, Part
from rtclassify.fitting.data.resolution import Resolution, coarsest
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.native.cache import writable_root
from rtclassify.pipeline.offline import decode
from rtclassify.recordings.labels.sheet import Span, covering
from rtclassify.recordings.notes import Notes
from rtclassify.report.traces.states import StateTrack

Bounds = Callable[[str], tuple[float, float]]

TILE = 120  # steps that are drawn together
MOST_UNLABELLED, MOST_LABELLED = 50_000, 150_000  # steps, in tiles without labels and with some
MOST_FOR_A_GUESS = 10_000
DECODED_AT_ONCE, LEAD_IN = 20_000, 500


@dataclass
class StoredPart:
    part: Part
    rows: "array[int]" = field(default_factory=lambda: array("q"))
    times: "array[float]" = field(default_factory=lambda: array("d"))

    def within(self, bounds: Bounds) -> tuple[Ints, Floats]:
        (start, end), times = bounds(self.part.tag), np.frombuffer(self.times)
        inside = (times >= start) & (times < end)
        return np.frombuffer(self.rows, np.int64)[inside], times[inside]


class StepStore:
    def __init__(self, shape: Recipe | Model, inputs: Inputs, names: Sequence[str]) -> None:
        """`names` are those of the recordings that could be read."""
        inputs = inputs.under(shape)
        reduction = reduction_for(shape, inputs)
        recordings = [own for own in inputs.recordings(reduction.source) if own.name in names]
        reduction.settle_rate(recordings)
        self.source, self._reduction, self._read_with = reduction.source, reduction, inputs.to_remember()
        columns = FEATURES + len(self.source.sampling.features)
        self._table = DiskTable(np.dtype([("step", "f8", (columns,))]), writable_root())
        parts: dict[Part, StoredPart] = {}
        sensors = [Resolution() for _ in recordings]
        for recording, sensor in zip(recordings, sensors, strict=True):
            folder, quiet = str(recording.path.resolve().parent), Notes(recording.name, quiet=True)
            for reduced in reduction.afresh().run(recording, sensor.add, quiet):
                if (steps := reduced.table).shape[1]:
                    part = Part(recording.name, folder, reduced.tag, reduced.dated)
                    first = self._table.append(steps.T)
                    stored = parts.setdefault(part, StoredPart(part))
                    stored.rows.extend(range(first, len(self._table)))
                    stored.times.extend(steps[TIME].tolist())
        self._parts = list(parts.values())
        self._resolution_g = coarsest([sensor.step_g for sensor in sensors], reduction.calibration)

    def dataset(self, spans: Sequence[Span], bounds: Bounds, seed: int = 0) -> Dataset:
        """The steps within the bounds: of long recordings, those near labels and a sample of the rest."""
        names = tuple(sorted({span.label for span in spans}))
        rows, labels = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for stored in self._parts:
            own_rows, times = stored.within(bounds)
            own = [span for span in spans if span.tag == stored.part.tag]
            codes = np.array([*(names.index(span.label) for span in own), UNLABELLED])
            rows.append(own_rows)
            labels.append(codes[covering(own, self._middles(times))])
        part_of, label_of = np.repeat(np.arange(len(rows)) - 1, list(map(len, rows))), np.concatenate(labels)
        if not len(chosen := np.flatnonzero(sampled(label_of, seed))):
            raise InputError(
                "There is no whole step to work on. Check where the deployment, and any video, start and end."
            )
        steps, part_of = self._read(np.concatenate(rows)[chosen]), part_of[chosen]
        steps[FIRST, (np.diff(chosen, prepend=-2) > 1) | (np.diff(part_of, prepend=-1) > 0)] = 1
        tags, tag_of = np.unique([stored.part.tag for stored in self._parts], return_inverse=True)
        return Dataset(
            source=self.source,
            covariates=(),
            steps=steps,
            labels=np.where(steps[KIND] == MISSING, UNLABELLED, label_of[chosen]),
            label_names=names,
            part_of=part_of,
            parts=tuple(stored.part for stored in self._parts),
            group_of=tag_of[part_of],
            group_names=tuple(tags.tolist()),
            read_with=self._read_with,
            slow_rate=self._reduction.slow_rate,
            notes=self._reduction.notes,
            resolution_g=self._resolution_g,
        ).subset(np.ones(len(chosen), bool))

    def features_in(self, spans: Sequence[Span]) -> tuple[Floats, Ints]:
        """Steps x features for at most `MOST_FOR_A_GUESS` of the steps in the spans, and which holds each."""
        found = [np.empty((2, 0), np.int64)]
        for stored in self._parts:
            own = np.flatnonzero([span.tag == stored.part.tag for span in spans])
            holder = covering(
                [spans[index] for index in own.tolist()], self._middles(np.frombuffer(stored.times))
            )
            found.append(
                np.array([np.frombuffer(stored.rows, np.int64)[holder >= 0], own[holder[holder >= 0]]])
            )
        every = np.hstack(found)
        rows, holder = every[:, :: every.shape[1] // MOST_FOR_A_GUESS + 1]
        steps = self._read(rows)
        return steps[FEATURES:, steps[KIND] != MISSING].T, holder[steps[KIND] != MISSING]

    def _middles(self, times: Floats) -> Floats:
        """A step takes the label of this moment, as in `fit`."""
        return times + 0.49 * self.source.sampling.hop_s

    def decoded(self, model: Model) -> Iterator[tuple[str, StateTrack]]:
        """At the model's lag, piece by piece. Each piece has a lead-in that lets the filter settle."""
        names, lag = self.source.sampling.feature_names, whole_steps(model.lag_s, model.step_s)
        columns = [*range(FEATURES), *(FEATURES + names.index(name) for name in model.feature_names)]
        for stored in self._parts:
            rows = np.frombuffer(stored.rows, np.int64)
            for first in range(0, len(rows), DECODED_AT_ONCE):
                lead = min(first, LEAD_IN)
                steps = self._read(rows[first - lead : first + DECODED_AT_ONCE + lag])[columns]
                if len(seen := np.flatnonzero(steps[KIND] != MISSING)):
                    steps[FIRST, seen[0]] = 1
                    track = StateTrack.of(decode(model, steps[:, seen[0] :], lag)[0], model.step_s)
                    yield stored.part.tag, track.take((seen >= lead) & (seen < lead + DECODED_AT_ONCE))

    def _read(self, rows: Ints) -> Floats:
        return np.ascontiguousarray(self._table.read(rows, rows + 1)["step"].T)


def sampled(labels: Ints, seed: int) -> NDArray[np.bool_]:
    """Whole tiles, so that the steps keep their neighbours."""
    tile_of, rng = np.arange(len(labels)) // TILE, np.random.default_rng(seed)
    labelled = np.bincount(tile_of, labels >= 0) > 0
    tiles = [
        rng.permutation(np.flatnonzero(kind))[: most // TILE]
        for kind, most in ((labelled, MOST_LABELLED), (~labelled, MOST_UNLABELLED))
    ]
    return np.isin(tile_of, np.concatenate(tiles))
