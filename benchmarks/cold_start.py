"""The first `classify` with an empty cache, as a whole process, beside the first release. Needs git."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.processes import measure
from benchmarks.timing import Row

ROOT = Path(__file__).parent.parent
RELEASE = "d70f140"
EXAMPLES = ROOT / "replay_data"


def first_classify(package, models, recording):
    with tempfile.TemporaryDirectory() as cache:
        settings = (f"RTCLASSIFY_CACHE={cache}", f"PYTHONPATH={package}")
        command = ("-P", "-m", "rtclassify", "classify", models / "sheep.json", recording)
        return measure(["env", *settings, sys.executable, *command])


def rows():
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as release:
        release.extractall(folder, filter="data")
        files = Path(folder) / "replay_data", EXAMPLES / "simulated-sheep-1.csv.gz"
        turns = [[first_classify(package, *files) for package in (ROOT, folder)] for _ in range(2)]
    ours, theirs = (min(cost.wall_s for cost in costs) for costs in zip(*turns, strict=True))
    measured = f"{theirs / ours:.1f}x the first release ({ours:.1f} against {theirs:.1f} s)"
    yield Row("First `classify`, empty cache", measured, "2.5x", theirs / ours >= 2.5)
