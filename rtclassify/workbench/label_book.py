"""The labels, and edits to them. An edit is on disk before it counts as made."""

import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rtclassify.errors import InputError
from rtclassify.recordings.cells import clean_label, clean_text
from rtclassify.recordings.labels.sheet import Sheet, Span, read_sheet, write_sheet
from rtclassify.report.traces.track import Track

MAX_NAME = 60
SHORTEST_S = 0.001


class Change(NamedTuple):
    removed: list[Span]
    added: list[Span]


class LabelBook:
    """Times are on each tag's own clock. Rows for tags that are not open are kept as they are.

    The file is read again whenever something else has written it, so that an edit undoes nobody else's.
    """

    def __init__(self, path: Path, tracks: Mapping[str, Track], imported: Sequence[Span] = ()) -> None:
        self.path, self.spans, self.revision = path, list[Span](), 0
        self._tracks, self._stamp = tracks, self._stamp_now()
        self._by_spelling = {clean_text(tag).casefold(): tag for tag in tracks}
        self._dated = all(track.dated for track in tracks.values())
        self._lock = threading.RLock()
        if self._stamp:
            self._read()
        edited = {span.tag for span in self.spans}
        self.spans += [span for span in imported if span.tag not in edited]

    def labelled(self) -> list[Span]:
        return [span for span in self.spans if span.label and span.tag in self._tracks]

    def refresh(self) -> None:
        with self._lock:
            if (stamp := self._stamp_now()) and stamp != self._stamp:
                self._read()
                self._stamp, self.revision = stamp, self.revision + 1

    def edit(self, remove: Iterable[Span], add: Iterable[Span], exact: bool = False) -> Change:
        """What is added covers what was there, and a blank label erases.

        An `exact` edit, such as an undo, adds spans as they are, and is refused if they would cover others.
        """
        with self._lock:
            self.refresh()
            before, remove = Counter(self.spans), Counter(remove)
            if remove - before:
                raise InputError("That label has since been changed, perhaps in another tab.")
            spans = list((before - remove).elements())
            if exact:
                spans += checked_free(list(add), spans, remove)
            else:
                for span in add:
                    spans = painted(spans, self._checked(span, spans))
            self._write(spans)
            after = Counter(spans)
            return Change(list((before - after).elements()), list((after - before).elements()))

    def rename(self, old: str, new: str) -> Change:
        with self._lock:
            self.refresh()
            own = [span for span in self.labelled() if span.label == old]
            return self.edit(own, [span._replace(label=new) for span in own], exact=True)

    def shift(self, spans: Iterable[Span], seconds: float) -> Change:
        """Moves those that are still as given. Labels made or changed on the page stay, and lie on top."""
        with self._lock:
            self.refresh()
            moving = set(spans) & set(self.spans)
            moved, staying = [span.moved(seconds) for span in moving], set(self.spans) - moving
            for span in (span for span in staying if span.label):
                moved = painted(moved, span._replace(label=""))
            change = Change(list(moving), moved)
            self._write([*staying, *moved])
            return change

    def _checked(self, span: Span, spans: list[Span]) -> Span:
        start, end = round(span.start, 3), round(span.end, 3)
        if span.tag not in self._tracks or not end - start >= SHORTEST_S / 2:
            raise InputError("A label needs an open recording, and an end after its start.")
        name = spelled(span.label, {own.label for own in spans}) if span.label else ""
        return Span(span.tag, start, end, name)

    def _stamp_now(self) -> tuple[int, ...] | None:
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _origin(self, tag: str) -> float:
        return 0.0 if self._dated or tag not in self._tracks else round(self._tracks[tag].origin, 6)

    def _read(self) -> None:
        if (sheet := read_sheet(self.path)) is None:
            raise InputError(
                f"{self.path} has been saved in another form, so it will not be written over. Start "
                f"`rtclassify view` again with --labels {self.path} to carry on in a copy."
            )
        self._dated = sheet.dated if sheet.spans else self._dated
        spans = (own._replace(tag=self._by_spelling.get(own.tag.casefold(), own.tag)) for own in sheet.spans)
        self.spans = [span.moved(self._origin(span.tag)) for span in spans]

    def _write(self, spans: list[Span]) -> None:
        for tag in {span.tag for span in spans} & self._tracks.keys():
            if self._dated and not self._tracks[tag].dated:
                raise InputError(f"{self.path} has dates, and {tag} has none. Give it a table of its own.")
        spans = sorted(spans)
        try:
            write_sheet(self.path, Sheet([own.moved(-self._origin(own.tag)) for own in spans], self._dated))
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Earlier labels are safe. Mend that, and repeat "
                "this one."
            ) from error
        self.spans, self._stamp, self.revision = spans, self._stamp_now(), self.revision + 1


def spelled(name: str, known: Iterable[str] = ()) -> str:
    """As a table would give it back, and as it was written before if only the case differs."""
    clean = " ".join(clean_label(name).split())
    if not 0 < len(clean) <= MAX_NAME:
        raise InputError(f"A name needs 1 to {MAX_NAME} characters, and cannot be NA.")
    return next((own for own in known if own.casefold() == clean.casefold()), clean)


def overlap(one: Span, other: Span) -> bool:
    return one.tag == other.tag and one.start < other.end and other.start < one.end


def painted(spans: list[Span], new: Span) -> list[Span]:
    result = [new] if new.label else []
    for span in spans:
        if not overlap(span, new):
            result.append(span)
        elif span.label:  # A blank one has now had its answer.
            pieces = span._replace(end=new.start), span._replace(start=new.end)
            result += [piece for piece in pieces if piece.end > piece.start]
    return result


def checked_free(new: list[Span], spans: list[Span], removed: Iterable[Span]) -> list[Span]:
    freed = {span[:3] for span in removed}
    for span in new:
        if not span.tag or not span.end > span.start or (span.label and spelled(span.label) != span.label):
            raise InputError("A label needs a tag, a name, and an end after its start.")
        if span[:3] not in freed and any(own.label and overlap(span, own) for own in spans):
            raise InputError("That stretch has since been labelled, perhaps in another tab.")
    return new
