"""Compiled code on disk. Each case is a process of its own, which compiles one small kernel."""

import os
import shutil
import subprocess
import sys

import pytest

from rtclassify.native import cache

PROGRAM = """
import logging; logging.basicConfig(level="INFO")
from rtclassify.features.ring import clear
from rtclassify.native.compiler import compiled_stage
assert compiled_stage(clear).address
"""


def log_of_start(folder, **options):
    environment = os.environ | {"RTCLASSIFY_CACHE": str(folder)}
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stderr
    return result.stderr


def test_a_cache_emptied_by_a_power_cut_is_rebuilt(tmp_path):
    assert "Compiling" in log_of_start(tmp_path)
    assert log_of_start(tmp_path) == ""
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(b"")
    assert "damaged" in log_of_start(tmp_path)
    assert log_of_start(tmp_path) == ""


def test_without_a_writable_cache_it_runs_and_says_so(tmp_path):
    (tmp_path / "file").touch()
    assert log_of_start(tmp_path / "file" / "cache").count("Set RTCLASSIFY_CACHE") == 1


@pytest.mark.parametrize(
    ("changed", "stale"), [("native/lanes.py", True), ("features/order.py", True), ("features/fft.py", False)]
)
def test_a_change_in_what_a_kernel_imports_gives_it_a_new_directory(tmp_path, monkeypatch, changed, stale):
    package = shutil.copytree(
        cache.PACKAGE, tmp_path / "rtclassify", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(cache, "PACKAGE", package)
    digests = []
    for _ in range(2):
        cache.source_digest.cache_clear()
        digests.append(cache.source_digest("rtclassify.features.running"))
        (package / changed).write_text((package / changed).read_text() + "\n")
    cache.source_digest.cache_clear()
    assert (digests[0] != digests[1]) == stale
