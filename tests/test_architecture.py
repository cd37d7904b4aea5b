"""Imports run one way through the package, as docs/architecture.md says."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import rtclassify

PACKAGE = Path(rtclassify.__file__).parent
ROOT = PACKAGE.parent
MOST_FILES = 26
ENGINE = {"native", "features", "emissions", "inference", "model", "pipeline", "classifier", "covariates"}
FILES = {"wire", "recordings"}
LINKS = FILES | {"service", "links"}
OFFLINE = ENGINE | FILES | {"budgets"}
MAY_IMPORT = {
    "native": set(),
    "wire": set(),
    "recipes": set(),
    "recordings": {"wire"},
    "covariates": {"recordings"},
    "budgets": {"recordings"},
    "features": {"native"},
    "emissions": {"native"},
    "inference": {"native"},
    "model": {"features", "emissions", "covariates"},
    "pipeline": ENGINE - {"classifier"},
    "classifier": ENGINE,
    "batch": OFFLINE | {"recipes"},
    "simulation": OFFLINE | {"batch"},
    "fitting": OFFLINE | {"batch", "simulation"},
    "report": OFFLINE | {"batch", "simulation", "fitting"},
    "service": FILES,
    "links": LINKS,
    "bridge": LINKS,
    "replay": LINKS,
    "station": OFFLINE | LINKS,
    "doctor": LINKS | {"native", "station"},
    "demo": OFFLINE | LINKS | {"replay", "station", "batch", "firmware"},
    "firmware": OFFLINE | {"batch", "simulation"},
    "workbench": OFFLINE | LINKS | {"recipes", "batch", "fitting", "report", "station"},
}
LAYERS = {*MAY_IMPORT, "cli"}
# Within these, each may import those before it. Files that are not named come first.
ORDERS = {
    "recordings": "files tables times formats labels sources plain summary inspection",
    "fitting": "data conditional likelihood bayes discriminative methods "
    "evaluation suggestion calibration api",
    "station": "clocks alerts config storage tags outputs web uplinks runtime",
}


def imported_by(path, package="rtclassify"):
    """The parts of each name, after the package's."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                if name.startswith(f"{package}."):
                    yield name.removeprefix(f"{package}.").split(".")


def test_imports_run_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= LAYERS
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part not in ("cli", "__init__", "__main__"):
            forbidden = LAYERS - MAY_IMPORT.get(part, set()) - {part}
            wrong += [f"{path} imports {other}" for other, *_ in imported_by(path) if other in forbidden]
    assert not wrong


@pytest.mark.parametrize("part", ORDERS)
def test_no_import_runs_upward_between_subfolders(part):
    rank = {name: place for place, name in enumerate(ORDERS[part].split(), 1)}
    assert {path.parent.name for path in PACKAGE.glob(f"{part}/*/__init__.py")} <= set(rank)
    wrong = [
        f"{path} imports {other}"
        for path in (PACKAGE / part).rglob("*.py")
        for other, *_ in imported_by(path, f"rtclassify.{part}")
        if rank.get(other, 0) > rank.get(path.relative_to(PACKAGE / part).parts[0].removesuffix(".py"), 0)
    ]
    assert not wrong


def test_no_folder_is_crowded():
    counts = Counter(path.parent for path in PACKAGE.rglob("[!_]*.py"))
    del counts[PACKAGE / "cli" / "commands"]
    assert [folder for folder, count in counts.items() if count > MOST_FILES] == []


def test_benchmarks_do_not_import_tests():
    assert [path for path in (ROOT / "benchmarks").rglob("*.py") if any(imported_by(path, "tests"))] == []


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in rtclassify.__all__:
        assert getattr(rtclassify, name).__doc__, name
        assert name in manual
