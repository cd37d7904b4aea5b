"""The built-in recipes, as TOML files beside this one."""

import re
from pathlib import Path


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def summary(path: Path) -> str:
    found = re.search(r'^description = "(.*)"$', path.read_text(encoding="utf-8"), re.MULTILINE)
    return found[1] if found else ""
