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
from rtclassify.recordings.files.workbooks import named_sheets

_PACKED = r"(?:\.(?:gz|bz2|xz))?$"
RECORDING_NAME = re.compile(rf"(?i)\.(?:csv|tsv|tab|txt|dat|cwa|awd|parquet|zip){_PACKED}")
# These often lie beside their own exports, or are notes, so they count only where there is nothing else.
LAST_RESORT_NAME = re.compile(rf"(?i)\.(?:xlsx|xlsm|xls|ods|nc|bin){_PACKED}")
STANDARD_INPUT = "stdin"


def find_sources(paths: Sequence[str | Path], is_whole: Callable[[Path], bool]) -> list[SourceFile]:
    """Each file once, in the order given. Folders that are `is_whole` are not searched."""
    found: dict[tuple[Path, str | None, str | None], SourceFile] = {}
    for given in paths:
        for source in _expand(str(given), is_whole):
            found.setdefault((source.path.resolve(), source.member, source.sheet), source)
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
    if not matches and (sheets := named_sheets(path)):
        yield from sheets
        return
    if not matches:
        raise InputError(
            f"{given}: no {'file matches this' if glob.has_magic(given) else 'such file or folder'}."
        )
    for match in matches:
        if match.is_dir():
            sources = list(_search(match, is_whole, RECORDING_NAME))
            sources = sources or list(_search(match, is_whole, LAST_RESORT_NAME))
            if not sources:
                raise InputError(
                    f"{match} holds no recordings (.csv, .tsv, .txt, .parquet, .xlsx, .ods, .nc, .cwa, .bin, "
                    ".awd, .zip)."
                )
            yield from sources
        elif match.is_file():
            yield from _unzip(match, str(match))
        else:
            with match.open("rb") as pipe:
                yield from _unzip(spool(pipe), str(match))


def _search(
    folder: Path, is_whole: Callable[[Path], bool], names: re.Pattern[str], above: tuple[Path, ...] = ()
) -> Iterator[SourceFile]:
    if folder.resolve() in above:  # a link back to a parent
        return
    if is_whole(folder):
        yield SourceFile(folder, str(folder))
        return
    for path in sorted(folder.iterdir()):
        if path.is_dir() and not _is_clutter(path.name):
            yield from _search(path, is_whole, names, (*above, folder.resolve()))
        elif path.is_file() and _is_recording(path.name, names):
            try:
                yield from _unzip(path, str(path))
            except (InputError, OSError):
                yield SourceFile(path, str(path))  # it fails when read, without sinking the others


def _is_clutter(name: str) -> bool:
    return name.lower().startswith((".", "~$", "__macosx", "readme", "license", "licence"))


def _is_recording(name: str, names: re.Pattern[str]) -> bool:
    return bool(names.search(name)) and not any(map(_is_clutter, PurePath(name).parts))


def _unzip(path: Path, name: str) -> list[SourceFile]:
    members = zip_members(path)
    if members is None:
        return [SourceFile(path, name)]
    if len(members) > 1:
        kinds = (
            [m for m in members if _is_recording(m, names)] for names in (RECORDING_NAME, LAST_RESORT_NAME)
        )
        members = next(filter(None, kinds), [])
    if not members:
        raise InputError(f"{name} holds no recordings. Export them as CSV with the logger's own software.")
    return [SourceFile(path, name if len(members) == 1 else f"{name}/{member}", member) for member in members]


def default_tags(sources: list[SourceFile]) -> list[str]:
    """Files' names, with as many folders in front as it takes to tell them apart."""
    places = [Path(source.name).absolute() for source in sources]
    stems = [bare_name(place.name) for place in places]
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
    return list(map(printable, tags))


def bare_name(name: str) -> str:
    """Without its ending, such as .csv or .csv.gz."""
    return re.sub(rf"(?i)(?<=.)\.[a-z][a-z0-9]{{0,6}}{_PACKED}", "", name, count=1)


def printable(name: str) -> str:
    return unicodedata.normalize("NFC", name.encode(errors="surrogateescape").decode(errors="replace"))
