"""The flags that every command which reads recordings shares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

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
    "units": (str | None, "UNIT", "Of acceleration: g, mg, m/s2, or counts per g."),
    "timezone": (str | None, "ZONE", "Of times that name none, such as Europe/Oslo or +02:00. Default: UTC."),
    "date_order": (str | None, "ORDER", "dmy, mdy or ymd, for dates such as 01/02/2024."),
    "decimal": (str | None, "MARK", "The decimal mark: '.' or ','."),
    "axes": (str | None, "AXES", "The recorded axes that point forward, right and up, such as y,-x,z."),
}


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `reading: ReadOptions` by the flags that fill it."""

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        from rtclassify.recordings.options import ReadOptions

        reading = ReadOptions(**{name: arguments.pop(name, None) for name in FLAGS})
        command(**arguments, reading=reading)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [
        p.replace(kind=keyword) for p in inspect.signature(command).parameters.values() if p.name != "reading"
    ]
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
    ]
    with_flags.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *shared]}
    return with_flags
