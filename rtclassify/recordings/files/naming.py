"""What the names of files and folders say: the animal, the label, and which files are numbered parts."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

from rtclassify.errors import InputError
from rtclassify.recordings.files.discovery import bare_name, printable
from rtclassify.recordings.files.streams import SourceFile
from rtclassify.recordings.notes import shown

FOLDER, FILE = "folder", "file"
_FIELD = r"(\{\w*\}|\*)"
_NUMBERED = re.compile(r"(.*?)(?<!\d)(\d{1,4})(\D*)")


class NamePattern:
    """The value of --tag-from or --label-from. `field` is "tag" or "label"."""

    def __init__(self, field: str, text: str) -> None:
        self._flag, self._text, mark = f"--{field}-from", text, f"{{{field}}}"
        spelled = {FOLDER: f"{mark}/*", FILE: mark}.get(text.lower(), text)
        self._depth = spelled.count("/") + 1
        self._advice = (
            f"Give folder, file, or a pattern in quotes such as '{mark}_*' or '{mark}/*/*', where * stands "
            "for any other text."
        )
        if spelled.count(mark) == 1:
            pieces = re.split(_FIELD, bare_name(spelled))
            pattern = "".join(
                "([^/]+?)" if piece == mark else "[^/]*?" if re.fullmatch(_FIELD, piece) else re.escape(piece)
                for piece in pieces
            )
            self._pattern = re.compile(f"(?i)^{pattern}$")
            return
        try:
            self._pattern = re.compile(text)
        except re.error:
            self._pattern = re.compile("")
        if not self._pattern.groups:
            raise InputError(f"{self._flag} is {text!r}. {self._advice}")

    def read(self, source: SourceFile) -> str:
        place = (
            Path(source.name).resolve() if ".." in Path(source.name).parts else Path(source.name).absolute()
        )
        name = printable("/".join([*place.parts[1:-1], bare_name(place.name)][-self._depth :]))
        if not (match := self._pattern.search(name)) or not (match[1] or "").strip():
            raise InputError(f"{self._flag} {self._text!r} does not match {shown(name)}. {self._advice}")
        return match[1].strip()


def numbered_parts(sources: Sequence[SourceFile], kinds: Sequence[Hashable]) -> list[list[int]]:
    """All the files' indexes, in runs: of one folder and kind, with names that count up by one."""
    families: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)
    for index, (source, kind) in enumerate(zip(sources, kinds, strict=True)):
        place = Path(source.name)
        match = _NUMBERED.fullmatch(bare_name(place.name))
        family = (place.parent, kind, match[1], match[3]) if match else index
        families[family].append((int(match[2]) if match else 0, index))
    runs: list[list[int]] = []
    for members in families.values():
        last = None
        for number, index in sorted(members):
            if last != number - 1:
                runs.append([])
            runs[-1].append(index)
            last = number
    return sorted(runs, key=min)


def without_number(source: SourceFile) -> str | None:
    """A pattern for --tag-from that leaves a part's number out of its tag."""
    match = _NUMBERED.fullmatch(bare_name(Path(source.name).name))
    stem = match and re.fullmatch(r"(?i)(.*?)([-_. (]*(?:part|pt|file)?[-_. (]*)", match[1])
    if not stem:
        return None
    if not stem[1] or stem[1].lower() in ("data", "log"):
        return FOLDER
    if stem[2] and stem[2] not in stem[1]:
        return f"{{tag}}{stem[2]}*"
    return rf"(.+?){re.escape(stem[2])}\d+\D*$"
