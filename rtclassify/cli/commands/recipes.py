from typing import Annotated

import typer

from rtclassify.errors import InputError
from rtclassify.recipes import built_in, summary


def command(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the built-in recipes, or print one to edit.

    \b
      rtclassify recipes
      rtclassify recipes whale > seal.toml
    """
    recipes = built_in()
    if name is None:
        for each, path in recipes.items():
            print(f"{each:11}{summary(path)}")
    elif name in recipes:
        print(recipes[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"There is no recipe '{name}'. There are {', '.join(recipes)}.")
