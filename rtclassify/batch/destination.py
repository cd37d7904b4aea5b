"""Where `classify` and `features` write: tables of all the recordings, or folders with a table for each."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtclassify.batch.inputs import Inputs
from rtclassify.batch.tables import Tabulate, write_tables
from rtclassify.errors import InputError
from rtclassify.recordings.sources import Recording

FORMATS = ("csv", "csv.gz", "parquet")


def is_folder(output: str) -> bool:
    return output.endswith("/") or Path(output).is_dir()


@dataclass(frozen=True)
class Destination:
    outputs: Sequence[str]
    format: str | None = None
    """Of the tables in folders."""

    def __post_init__(self) -> None:
        if len({Path(each).resolve() for each in self.outputs}) < len(self.outputs):
            raise InputError(f"Both tables would go to {self.outputs[0]}. Give each a place of its own.")
        if len(set(map(is_folder, self.outputs))) > 1:
            raise InputError(f"{' and '.join(self.outputs)} must both be files, or both folders ending in /.")
        if self.format and (self.format not in FORMATS or not is_folder(self.outputs[0])):
            raise InputError(
                f"--format is one of {', '.join(FORMATS)}, and goes with -o FOLDER/. A single table's format "
                "follows from its name."
            )

    def write(
        self,
        tabulate: Tabulate,
        recordings: Sequence[Recording],
        inputs: Inputs,
        *,
        made_with: str | Path,
        settings: Any,
        rows_are: str,
        one_kind_of_time: bool = False,
        also_read: Sequence[str | Path] = (),
    ) -> str:
        """Returns what to tell the user. `made_with` is the model or recipe, and `settings` its content."""
        side_files, place = [Path(each).absolute() for each in inputs.side_files()], self.outputs[0]
        if not is_folder(place):
            read = [made_with, *also_read, *side_files, *(path for each in recordings for path in each.paths)]
            rows = write_tables(
                tabulate, recordings, self.outputs, read, inputs.workers, one_kind_of_time=one_kind_of_time
            )
            if not rows:
                return f"There are no {rows_are}. See what was read with `rtclassify inspect`."
            return "" if place == "-" else f"Wrote {rows:,} {rows_are} to {place}."
        from rtclassify.batch.folders import check_apart, write_folders

        folders = [Path(each).resolve() for each in self.outputs]
        check_apart(folders, inputs.files, recordings)
        sides = [hashlib.sha256(path.read_bytes()).hexdigest() for path in side_files]
        rows, files, skipped = write_folders(
            tabulate,
            recordings,
            folders,
            side_files,
            inputs.workers,
            ending=self.format or FORMATS[0],
            settings=(settings, sides, sorted(inputs.constants.items()), inputs.reading.axes),
        )
        if not files:
            return f"Nothing was written to {place}. Skipped {skipped:,} already finished."
        wrote = f"Wrote {rows:,} {rows_are} from {files:,} of {len(recordings):,} files to {place}."
        return wrote + (f" Skipped {skipped:,} already finished." if skipped else "")
