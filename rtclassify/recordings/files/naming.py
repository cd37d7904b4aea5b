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
_NUMBERED = re.compile(r"(?i)(.*?)(?<!\d)(\d{1,4})([-_ ]?of[-_ ]?\d+|\D*)")
_PART_MARK = r"[-_. (]*(?:part|pt|file)?[-_. (]*"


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
    places = [Path(source.name) for source in sources]
    keys = [(place.parent, kind, bare_name(place.name)) for place, kind in zip(places, kinds, strict=True)]
    unclaimed = {key: index for index, key in enumerate(keys)}
    numbers = {index: _NUMBERED.fullmatch(key[2]) for index, key in enumerate(keys)}
    families: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)
    # The first part may have no number, as in seal, seal_1, seal_2.
    for index, match in sorted(numbers.items(), key=lambda each: int(each[1][2]) if each[1] else 0):
        if match and int(match[2]) <= 2 and (mark := _split_mark(match[1]))[1]:
            first = unclaimed.pop((*keys[index][:2], mark[0]), None)
            if first is not None and first in numbers:
                families[*keys[index][:2], match[1], match[3]].append((int(match[2]) - 1, first))
                del numbers[first]
    for index, match in numbers.items():
        family = (*keys[index][:2], match[1], match[3]) if match else index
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


def _split_mark(before_number: str) -> tuple[str, str]:
    """ "seal_part" is "seal" and "_part"."""
    match = re.fullmatch(f"(?is)(.*?)({_PART_MARK})", before_number)
    assert match
    return match[1], match[2]


def without_number(part: SourceFile, sources: Sequence[SourceFile]) -> str | None:
    """A pattern for --tag-from that leaves a part's number out of its tag, and suits all the `sources`."""
    match = _NUMBERED.fullmatch(bare_name(Path(part.name).name))
    if not match:
        return None
    stem, mark = _split_mark(match[1])
    if not stem or stem.lower() in ("data", "log"):
        return FOLDER
    if mark and all(bare_name(Path(source.name).name).count(mark) == 1 for source in sources):
        return f"{{tag}}{mark}*"
    after = re.escape(match[3]) if not re.search(r"\d", match[3]) else re.sub(r"\d+", r"\\d+", match[3])
    return rf"^(.+?)(?:{re.escape(mark)}\d+{after})?$"
