"""The flags that every command which reads recordings shares."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtclassify.recordings.options import LABEL_OPTIONS, SIDE_TABLE_OPTIONS, ReadOptions

if TYPE_CHECKING:
    from rtclassify.recordings.labels.label_table import LabelTable
    from rtclassify.recordings.sources import Recording

Files = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Files, folders or patterns; - is standard input.")
]
Label = Annotated[str | None, typer.Option("--label", metavar="COLUMN", help="The column of labels.")]
Labels = Annotated[
    str | None,
    typer.Option("--labels", metavar="TABLE", help="A table of labels: a diary, or from BORIS or ELAN."),
]
Keep = Annotated[
    list[str] | None,
    typer.Option(
        "--keep", metavar="COLUMN", help="Also read this covariate or ready-made feature. Repeatable."
    ),
]

FLAGS: dict[str, tuple[Any, str, str]] = {
    "rate": (
        float | None,
        "HZ",
        "Rows are evenly spaced at this rate from the first stamp; ignore the others.",
    ),
    "start": (str | None, "TIME", "Leave out rows before this date and time, or number of seconds."),
    "end": (str | None, "TIME", "Leave out rows from this time on."),
    "columns": (
        str | None,
        "LIST",
        "What columns mean: 'ax=Surge,time=2', or all in order: 'time,-,ax,ay,az'.",
    ),
    "units": (
        str | None,
        "UNIT",
        "Of acceleration: g, mg, m/s2, counts per g such as 2048, or those and the count at 0 g: 512@2048.",
    ),
    "timezone": (str | None, "ZONE", "Of times that name none, such as Europe/Oslo or +02:00. Default: UTC."),
    "date_order": (str | None, "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    "decimal": (str | None, "MARK", "The decimal mark: '.' or ','."),
    "axes": (str | None, "AXES", "The recorded axes that point forward, right and up, such as y,-x,z."),
    "tag_from": (
        str | None,
        "folder|PATTERN",
        "Take the animal from each file's folder, or from its name as in '{tag}_*'. Numbered parts join.",
    ),
    "label_from": (
        str | None,
        "folder|PATTERN",
        "Take each file's one label from its folder, or from its name as in '*_{label}'.",
    ),
    "labels_offset": (
        str | None,
        "SECONDS|TIME",
        "Add this to the times of --labels; or the date and time at which its video began.",
    ),
    "labels_timezone": (str | None, "ZONE", "Of --labels, if it is not that of the recordings."),
}


def with_side_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """For a command that reads a table, but no recordings."""
    return with_read_options(command, SIDE_TABLE_OPTIONS)


def with_read_options(command: Callable[..., None], names: Collection[str] = FLAGS) -> Callable[..., None]:
    """Replace a command's parameter `reading: ReadOptions` by the flags that fill it."""
    parameters = inspect.signature(command).parameters
    names = [name for name in names if name not in LABEL_OPTIONS or "labels" in parameters]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        reading = ReadOptions(**{name: arguments.pop(name, None) for name in names})
        command(**arguments, reading=reading)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [p.replace(kind=keyword) for p in parameters.values() if p.name != "reading"]
    shared = [
        inspect.Parameter(
            name,
            keyword,
            default=None,
            annotation=Annotated[
                kind, typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
            ],
        )
        for name, (kind, metavar, text) in FLAGS.items()
        if name in names
    ]
    with_flags.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *shared]}
    return with_flags


def open_inputs(
    files: list[str], reading: ReadOptions, label: str | None, labels: str | None, keep: list[str] | None
) -> tuple[list["Recording"], "LabelTable | None"]:
    """With a label table, `label` names a column of that table and not of the recordings."""
    from msgspec.structs import replace

    from rtclassify.batch.tag_hints import suggest_tags
    from rtclassify.recordings.labels.label_table import check_one_source_of_labels, read_label_table
    from rtclassify.recordings.sources import open_recordings

    check_one_source_of_labels(reading, labels)
    further = tuple(keep or ())
    recordings = open_recordings(
        files, replace(reading, label=None if labels else label, keep=further, features=further)
    )
    suggest_tags(recordings)
    options = replace(recordings[0].options, label=label)
    return recordings, read_label_table(labels, options, recordings=recordings) if labels else None
