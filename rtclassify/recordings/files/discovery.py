"""From what the user typed to files: folders, patterns, archives and standard input."""

import glob
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePath

from rtclassify.errors import InputError
from rtclassify.recordings.files.streams import SourceFile, spool, zip_members

_PACKED = r"(?:\.(?:gz|bz2|xz))?$"
RECORDING_NAME = re.compile(rf"(?i)\.(?:csv|tsv|tab|txt|dat|cwa|awd|parquet|zip){_PACKED}")
STANDARD_INPUT = "stdin"


def find_sources(paths: Sequence[str | Path], is_whole: Callable[[Path], bool]) -> list[SourceFile]:
    """Each file once, in the order given. Folders that are `is_whole` are not searched."""
    found: dict[tuple[Path, str | None], SourceFile] = {}
    for given in paths:
        for source in _expand(str(given), is_whole):
            found.setdefault((source.path.resolve(), source.member), source)
    return list(found.values())


def single_source(path: str | Path) -> SourceFile:
    sources = find_sources([path], lambda _: False)
    if len(sources) > 1:
        raise InputError(f"{path} holds {len(sources)} files, where one table is needed.")
    return sources[0]


def _expand(given: str, is_whole: Callable[[Path], bool]) -> Iterator[SourceFile]:
    if given == "-":
        yield from _unzip(spool(sys.stdin.buffer), STANDARD_INPUT)
        return
    path = Path(given).expanduser()
    matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    if not matches:
        raise InputError(
            f"{given}: no {'file matches this' if glob.has_magic(given) else 'such file or folder'}."
        )
    for match in matches:
        if match.is_dir():
            sources = list(_search(match, is_whole))
            if not sources:
                raise InputError(
                    f"{match} holds no recordings (.csv, .tsv, .txt, .parquet, .cwa, .awd, .zip)."
                )
            yield from sources
        elif match.is_file():
            yield from _unzip(match, str(match))
        else:
            with match.open("rb") as pipe:
                yield from _unzip(spool(pipe), str(match))


def _search(
    folder: Path, is_whole: Callable[[Path], bool], above: tuple[Path, ...] = ()
) -> Iterator[SourceFile]:
    if folder.resolve() in above:  # a link back to a parent
        return
    if is_whole(folder):
        yield SourceFile(folder, str(folder))
        return
    for path in sorted(folder.iterdir()):
        if path.is_dir() and not _is_clutter(path.name):
            yield from _search(path, is_whole, (*above, folder.resolve()))
        elif path.is_file() and _is_recording(path.name):
            try:
                yield from _unzip(path, str(path))
            except (InputError, OSError):
                yield SourceFile(path, str(path))  # it fails when read, without sinking the others


def _is_clutter(name: str) -> bool:
    return name.lower().startswith((".", "~$", "__macosx", "readme", "license", "licence"))


def _is_recording(name: str) -> bool:
    return bool(RECORDING_NAME.search(name)) and not any(map(_is_clutter, PurePath(name).parts))


def _unzip(path: Path, name: str) -> list[SourceFile]:
    members = zip_members(path)
    if members is None:
        return [SourceFile(path, name)]
    members = list(filter(_is_recording, members)) if len(members) > 1 else members
    if not members:
        raise InputError(f"{name} holds no recordings. Export them as CSV with the logger's own software.")
    return [SourceFile(path, name if len(members) == 1 else f"{name}/{member}", member) for member in members]


def default_tags(sources: list[SourceFile]) -> list[str]:
    """Files' names, with as many folders in front as it takes to tell them apart."""
    places = [Path(source.name).absolute() for source in sources]
    stems = [
        re.sub(rf"(?i)(?<=.)\.[a-z][a-z0-9]{{0,6}}{_PACKED}", "", place.name, count=1) for place in places
    ]
    twins = Counter(zip((place.parent for place in places), stems, strict=True))
    parts = [
        [*place.parts[1:-1], place.name if twins[place.parent, stem] > 1 else stem]
        for place, stem in zip(places, stems, strict=True)
    ]
    tags = [own[-1] for own in parts]
    for depth in range(2, max(map(len, parts), default=0) + 1):
        uses = Counter(tags)
        tags = [
            "/".join(own[-depth:]) if uses[tag] > 1 else tag for tag, own in zip(tags, parts, strict=True)
        ]
    return [
        unicodedata.normalize("NFC", tag.encode(errors="surrogateescape").decode(errors="replace"))
        for tag in tags
    ]
