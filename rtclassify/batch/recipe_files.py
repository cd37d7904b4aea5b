"""Finds and reads recipes."""

from pathlib import Path

import msgspec

from rtclassify.errors import InputError
from rtclassify.model.files import load
from rtclassify.model.model import Model
from rtclassify.model.recipe import Recipe
from rtclassify.recipes import built_in
from rtclassify.recordings.files.text import read_toml
from rtclassify.schema import explain


def load_recipe(given: str | Path) -> Recipe:
    """A TOML file or a built-in name, either of which may be followed by `:VARIANT`."""
    name, _, variant = (str(given), "", "") if Path(given).is_file() else str(given).partition(":")
    path = Path(name) if Path(name).is_file() else built_in().get({"behavior": "behaviour"}.get(name, name))
    if path is None:
        raise InputError(f"There is no recipe '{name}'. Give a TOML file, or one of {', '.join(built_in())}.")
    if path.suffix.lower() not in (".toml", ".txt", ""):
        raise InputError(
            f"{path} is not a recipe. The recipe comes first: a TOML file, or one of {', '.join(built_in())}."
        )
    content = dict(read_toml(path))
    variants, default = content.pop("variants", {}), content.pop("variant", "")
    content.setdefault("name", path.stem + (f":{variant}" if variant else ""))
    if chosen := variant or default:
        if not isinstance(variants, dict) or not isinstance(variants.get(str(chosen)), dict):
            known = ", ".join(variants) if isinstance(variants, dict) else ""
            raise InputError(f"{name} has no variant '{chosen}'. It has {known or 'none'}.")
        content |= variants[str(chosen)]
    try:
        return msgspec.convert(content, Recipe)
    except msgspec.ValidationError as error:
        raise InputError(f"{name}: {explain(error, Recipe)}") from None


def load_recipe_or_model(given: str | Path) -> Recipe | Model:
    return load(given) if Path(given).suffix.lower() == ".json" else load_recipe(given)
