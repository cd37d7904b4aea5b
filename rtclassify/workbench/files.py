"""The files that the workbench writes. All are settled before the page opens, and no request names one."""

import glob
import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rtclassify.errors import InputError
from rtclassify.recordings.labels.sheet import read_sheet


@dataclass(frozen=True)
class Files:
    labels: Path
    imported: Path | None
    """A table in another form, which is only read. Its labels are copied to `labels` on the first edit."""
    model: Path
    video: Path | None

    @property
    def memory(self) -> Path:
        return self.labels.with_suffix(".view.json")


def choose_files(
    recordings: Sequence[str | Path],
    labels: Path | None = None,
    output: Path | None = None,
    video: Path | None = None,
    as_written: bool = True,
) -> Files:
    """`as_written` is False if flags change what the table means, so that it cannot be edited in place."""
    stem = stem_of(recordings)
    table, imported = labels or Path(f"{stem}-labels.csv"), None
    if not table.exists() and glob.has_magic(str(table)):
        imported, table = table, Path(f"{stem}-labels.csv")
    elif table.exists() and not (
        as_written and table.is_file() and read_sheet(table) and os.access(table, os.W_OK)
    ):
        imported, table = table, beside(table, f"{stem_of([table])}-edited.csv")
    elif table.suffix.lower() != ".csv":
        raise InputError(f"There is no {table}. Check the name, or give one ending in .csv for a new table.")
    model = output or free_name(f"{stem}-model")
    if model.suffix.lower() != ".json":
        raise InputError(f"The output is {model}. A model is JSON: give a name that ends in .json.")
    for path in (table, model):
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist.")
    if video and not video.is_file():
        raise InputError(f"--video is {video}, and there is no such file.")
    return Files(table, imported, model, video)


def stem_of(recordings: Sequence[str | Path]) -> str:
    """The name of the one file or folder, or of the folder that holds the first."""
    first = Path(recordings[0]).resolve()
    name = first.name if len(recordings) == 1 and first.exists() else first.parent.name
    stem = re.sub(r"(?i)(?<=.)\.[a-z][a-z0-9]{0,6}(\.(gz|bz2|xz))?$", "", name)
    return re.sub(r"[^\w.-]+", "_", stem).strip("_.")[:100] or "recording"


def beside(path: Path, name: str) -> Path:
    return path.parent / name if os.access(path.parent, os.W_OK) else Path(name)


def free_name(stem: str) -> Path:
    """A model from an earlier day is replaced only if -o names it."""
    names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.json") for number in itertools.count(1))
    return next(name for name in names if not name.exists())
