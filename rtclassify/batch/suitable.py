"""Names a built-in recipe that suits a file, when the one that was asked for does not."""

from collections.abc import Collection

from rtclassify.batch.recipe_files import load_recipe
from rtclassify.blocks import ACCELERATION, ACTIVITY
from rtclassify.recipes import built_in


def suggestion(columns: Collection[str], besides: str = "") -> str:
    """A sentence with a space in front, or nothing. `columns` are channels or headings."""
    names = [name for name in _suitable(set(columns)) if name != besides.partition(":")[0]]
    if not names:
        return ""
    labelled = ", or `behaviour` if it has labels" * (names[0] == "activity" and besides != "behaviour")
    return f" The recipe `{names[0]}` suits this file{labelled}."


def _suitable(columns: set[str]) -> list[str]:
    if set(ACCELERATION) <= columns:
        return ["activity"]
    if ACTIVITY in columns:
        return ["sleep"]
    recipes = {name: load_recipe(name).used_features for name in built_in()}
    shares = {
        name: len(columns & set(used)) / len(used) for name, used in recipes.items() if used[0] in columns
    }
    return sorted(shares, key=lambda name: (-shares[name], -len(recipes[name])))
