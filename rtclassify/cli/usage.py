"""How `--help` lists the commands, and what is said when a command's first argument was forgotten."""

from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from rtclassify.errors import InputError

GROUPS = {
    "Look and label": ("demo", "inspect", "view", "suggest", "convert", "calibrate"),
    "Fit": ("recipes", "fit", "evaluate", "report", "simulate"),
    "Run on files": ("classify", "budget", "features"),
    "Run on a station": ("run", "status", "export", "doctor", "bridge", "keys", "replay"),
    "Run on the tag": ("firmware", "summarise"),
}
FIRST_ARGUMENTS = {
    "recipe": ("activity", (".toml", ".json", ".txt"), " `rtclassify recipes` lists them."),
    "model": ("model.json", (".json",), " `rtclassify fit` makes one."),
}


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        grouped = {name for names in GROUPS.values() for name in names}
        width = max(map(len, self.commands))
        for title, names in {
            **GROUPS,
            "Other": [name for name in self.commands if name not in grouped],
        }.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(formatter.width - width - 6))
                for name in names
                if name in self.commands
            ]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter:
            for name, (example, endings, more) in FIRST_ARGUMENTS.items():
                given = Path(ctx.params.get(name) or "?")
                is_data = given.is_dir() or (
                    given.suffix.lower() not in ("", *endings) and ":" not in given.name
                )
                if is_data and not ctx.params.get("files"):
                    raise InputError(
                        f"The {name} is missing. It comes before the recordings, as in: rtclassify "
                        f"{self.name} {example} {given} ...{more}"
                    ) from None
            raise
