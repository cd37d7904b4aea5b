import ast
from pathlib import Path

import rtclassify


def test_the_papers_are_reproduced_through_public_names_only():
    paths = list((Path(__file__).parents[1] / "benchmarks" / "papers").glob("*.py"))
    assert paths
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("rtclassify")
        elif isinstance(node, ast.Import):
            assert not any(each.name.startswith("rtclassify.") for each in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "rtclassify":
            assert node.attr in rtclassify.__all__
