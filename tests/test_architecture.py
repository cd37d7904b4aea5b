"""Imports run one way through the package, as docs/architecture.md says."""

import ast
from pathlib import Path

import rtclassify

PACKAGE = Path(rtclassify.__file__).parent
ENGINE = {"native", "features", "emissions", "inference", "model", "pipeline", "classifier"}
FILES = {"wire", "recordings"}
MAY_IMPORT = {
    "native": set(),
    "wire": set(),
    "recipes": set(),
    "recordings": {"wire"},
    "features": {"native"},
    "emissions": {"native"},
    "inference": {"native"},
    "model": {"features", "emissions"},
    "pipeline": ENGINE - {"classifier"},
    "classifier": ENGINE,
    "batch": ENGINE | FILES | {"recipes"},
    "simulation": ENGINE | FILES | {"batch"},
    "fitting": ENGINE | FILES | {"batch", "simulation"},
    "report": ENGINE | FILES | {"batch", "simulation", "fitting"},
    "station": ENGINE | FILES,
}
LAYERS = {*MAY_IMPORT, "cli"}


def parts_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                if name.startswith("rtclassify."):
                    yield name.split(".")[1]


def test_imports_run_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= LAYERS
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part not in ("cli", "__init__", "__main__"):
            forbidden = LAYERS - MAY_IMPORT.get(part, set()) - {part}
            wrong += [
                f"{path.relative_to(PACKAGE)} imports {other}"
                for other in parts_imported_by(path)
                if other in forbidden
            ]
    assert not wrong


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (PACKAGE.parent / "docs" / "python.md").read_text()
    for name in rtclassify.__all__:
        assert getattr(rtclassify, name).__doc__, name
        assert name in manual
