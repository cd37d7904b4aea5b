"""Everything that is open: the recordings, their labels, and the model."""

import dataclasses
import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import PurePath
from typing import TYPE_CHECKING

import msgspec

from rtclassify.batch.inputs import Inputs
from rtclassify.errors import InputError
from rtclassify.model.files import save
from rtclassify.model.model import Model
from rtclassify.recordings.labels.label_table import check_one_source_of_labels, read_label_table
from rtclassify.recordings.labels.sheet import Span
from rtclassify.recordings.notes import Notes
from rtclassify.recordings.sources import Recording, open_recordings
from rtclassify.report.traces.reading import TrackReader
from rtclassify.report.traces.states import StateTrack
from rtclassify.report.traces.track import Track
from rtclassify.workbench.files import Files
from rtclassify.workbench.imported import ImportedLabels
from rtclassify.workbench.jobs import Jobs
from rtclassify.workbench.label_book import Change, LabelBook, spelled
from rtclassify.workbench.memory import Memory
from rtclassify.workbench.shown_model import ShownModel, is_named

if TYPE_CHECKING:
    from rtclassify.workbench.learner import Learner, Question

log = logging.getLogger(__name__)

MOST_NOTICES = 50
PREPARED_ROWS = 5e6  # of a longer recording, features are computed only once they are needed


class Session:
    def __init__(self, inputs: Inputs, files: Files, model: Model | None = None) -> None:
        self.inputs, self.files, self.memory = inputs, files, Memory(files.memory)
        self.notices: list[str] = []
        self.book: LabelBook | None = None
        """None until the recordings have been read."""
        self.shown: ShownModel | None = None
        self.model_revision, self.saved_revision = 0, None if model is None else 1
        self._given, self._reader = model, TrackReader()
        self._names: list[str] = []
        self._learner: Learner | None = None
        self._table_notes = Notes(str(files.imported))
        recordings, self._imported = self._open()
        self.jobs, self._visible = Jobs(), threading.Event()
        self._reading = self.jobs.submit("Reading", lambda: self._read(recordings))
        self._reading.add_done_callback(lambda _: self._visible.set())

    @property
    def tracks(self) -> dict[str, Track]:
        return {tag: track for tag, track in self._reader.tracks.copy().items() if track.trees}

    def wait_until_visible(self) -> None:
        """Until there is something to draw. Raises what keeps there from being anything."""
        while not self._visible.wait(0.2):  # in short waits, as Windows heeds no Ctrl-C during one
            pass
        if self._reading.done():
            self._reading.result()

    def labels(self) -> LabelBook:
        if self._reading.done():
            self._reading.result()
        if self.book is None:
            raise InputError("The recordings are still being read. Labelling can begin once they are.")
        return self.book

    def behaviours(self) -> list[str]:
        """Those with a key, in its order: as remembered, then as found among labels and named states."""
        labels = sorted({span.label for span in self.book.labelled()}) if self.book else []
        states = filter(is_named, self.shown.states if self.shown else ())
        return list(dict.fromkeys([*self.memory.now.behaviours, *labels, *states]))

    def edit_labels(self, remove: list[Span], add: list[Span], exact: bool) -> Change:
        before = self.behaviours()
        change = self.labels().edit(remove, add, exact)
        self._keep_keys([*before, *(span.label for span in change.added if span.label)])
        return change

    def name_behaviour(self, old: str | None, new: str) -> Change:
        """Adds one if there is no `old`, and otherwise renames it. A blank name drops one that is unused."""
        names = self.behaviours()
        new = spelled(new, set(names) - {old}) if new.strip() or old is None else ""
        if not new and any(span.label == old for span in self.labels().labelled()):
            raise InputError(f"{old} still has labels. Give it another's name to merge the two.")
        change = self.labels().rename(old, new) if old and new else Change([], [])
        kept = [new if name == old else name for name in names if name != old or new not in names]
        self.memory.change(behaviours=tuple(dict.fromkeys(filter(None, [*kept, new]))))
        return change

    def imported_spans(self, tag: str) -> list[Span]:
        return [span for span in self._imported.spans() if span.tag == tag] if self.files.imported else []

    def shift_imported(self, tag: str, seconds: float) -> None:
        """To this far from where their table puts them."""
        shifts, seconds = self.memory.now.shifts, round(seconds, 3)
        now = shifts.get(tag, 0.0)
        self.labels().shift([span.moved(now) for span in self.imported_spans(tag)], seconds - now)
        self.memory.change(shifts=shifts | {tag: seconds})

    def deployed(self, tracks: Mapping[str, StateTrack]) -> dict[str, StateTrack]:
        return {tag: track.between(*self.memory.bounds(tag)) for tag, track in tracks.items()}

    def model(self) -> ShownModel:
        if self.shown is None:
            raise InputError("There is no model yet. Label some stretches and press Fit, or Find states.")
        return self.shown

    def name_state(self, state: str, name: str) -> None:
        shown = self.model()
        self._show(dataclasses.replace(shown, renamed=shown.naming(state, name, self.behaviours())))

    def prepare(self) -> None:
        """The page asks for this once it has its picture, which the work would otherwise hold up."""
        self.labels()
        if sum((track.end - track.start) * track.rate for track in self.tracks.values()) < PREPARED_ROWS:
            self.jobs.submit("Preparing", lambda: self._learning().prepare())

    def next_question(self, filmed: Span | None) -> "Future[Question]":
        book = self.labels()

        def bounds(tag: str) -> tuple[float, float]:
            start, end = self.memory.bounds(tag)
            if filmed:
                return (max(start, filmed.start), min(end, filmed.end)) if tag == filmed.tag else (0, 0)
            return start, end

        def ask() -> "Question":
            spans = [span for span in book.spans if span.tag in self._reader.tracks]
            return self._learning().next_question(spans, bounds, self.shown)

        return self.jobs.submit("Choosing", ask)

    def fit(self) -> Future[None]:
        book = self.labels()
        return self._model_job("Fitting", lambda own: own.fit(book.labelled(), book.revision, self.shown))

    def find_states(self) -> Future[None]:
        self.labels()
        return self._model_job("Finding states", lambda own: own.find_states())

    def save_model(self) -> Future[None]:
        def work() -> None:
            if (shown := self.model()).merges:
                tracks = self.deployed(shown.own_tracks)
                self._show(self._learning().merge(dataclasses.replace(shown, own_tracks=tracks)))
            revision = self.model_revision
            save(self.model().renamed_model(), self.files.model)
            self.saved_revision = revision
            log.info("Wrote %s.", self.files.model)

        return self.jobs.submit("Saving", work)

    def _open(self) -> tuple[list[Recording], ImportedLabels]:
        """With a label table, `label` names a column of that."""
        options, path = self.inputs.reading, self.files.imported
        check_one_source_of_labels(options, path)
        own = msgspec.structs.replace(options, label=None) if path else options
        self.inputs = dataclasses.replace(self.inputs, reading=own)
        recordings = open_recordings(self.inputs.files, own)
        table = read_label_table(path, options, self._table_notes, recordings) if path else None
        return recordings, ImportedLabels(table, from_rows=bool(options.label or options.label_from))

    def _read(self, recordings: list[Recording]) -> None:
        try:
            errors = [error for recording in recordings if (error := self._read_one(recording))]
            self._reader.flush()
            if not self.tracks:
                raise next(iter(errors), InputError("There is no acceleration or other signal to show."))
            for error in errors:
                self._notice(f"Left out: {error}")
                log.warning("Left out: %s", error)
            self._imported.finish()
            self._pass_on(self._table_notes)
            shifts = self.memory.now.shifts
            imported = [span.moved(shifts.get(span.tag, 0)) for span in self._imported.spans()]
            self.book = LabelBook(self.files.labels, self.tracks, imported)
            self._classify_given()
        except (InputError, OSError) as error:
            self._notice(str(error))
            raise

    def _read_one(self, recording: Recording) -> Exception | None:
        notes = Notes(recording.name)
        try:
            for block in recording.blocks(notes):
                self._reader.add(block)
                try:
                    self._imported.watch(block)
                except InputError as error:
                    self._notice(str(error))
                if block.tag in self._reader.tracks and self._reader.tracks[block.tag].trees:
                    self._visible.set()
        except (InputError, OSError) as error:
            return error
        self._names.append(recording.name)
        self._pass_on(notes)
        return None

    def _classify_given(self) -> None:
        if given := self._given:
            self._model_job("Classifying", lambda own: own.classify(given)).add_done_callback(self._report)

    def _learning(self) -> "Learner":
        if self._learner is None:
            from rtclassify.workbench.learner import Learner  # It loads numba, which no picture waits for.

            self._learner = Learner(self.inputs, self._names, self.memory.bounds, self._given)
        return self._learner

    def _model_job(self, description: str, make: Callable[["Learner"], ShownModel]) -> Future[None]:
        return self.jobs.submit(description, lambda: self._show(make(self._learning())))

    def _show(self, shown: ShownModel) -> None:
        self.shown, self.model_revision = shown, self.model_revision + 1

    def _keep_keys(self, names: list[str]) -> None:
        try:
            self.memory.change(behaviours=tuple(dict.fromkeys(names)))
        except (InputError, OSError) as error:  # The label itself was saved, and must not seem lost.
            log.warning("The order of the keys could not be kept: %s", error)

    def _report(self, job: Future[None]) -> None:
        if error := job.exception():
            self._notice(str(error))
            log.warning("%s", error)

    def _pass_on(self, notes: Notes) -> None:
        for warning in notes.warnings.values():
            self._notice(f"{PurePath(notes.name).name}: {warning}")

    def _notice(self, text: str) -> None:
        if text not in self.notices and len(self.notices) < MOST_NOTICES:
            self.notices.append(text)
