"""The flags that choose among stored decisions."""

from typing import Annotated

import typer

Tags = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Only this tag, or a pattern like 'seal-*'. Repeatable."),
]
Start = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="From this date and time on. A number is Unix time, or an undated tag's seconds."
    ),
]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Up to, but not including, this.")]
