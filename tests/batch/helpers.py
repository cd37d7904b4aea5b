"""Small simulated archives, and tasks that workers can import."""

import gzip
import os
import signal
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from rtclassify.cli.main import build_app

MODEL = Path(__file__).parents[2] / "benchmarks" / "simulated-activity.json"


def run(*arguments):
    """In this process, which saves starting one. Returns what the command said."""
    arguments = list(map(str, arguments))
    with threadpool_limits(1):  # as in a process of its own
        result = CliRunner().invoke(build_app(arguments), arguments, catch_exceptions=False)
    assert result.exit_code == 0
    return result.output


def recording_text(seed, seconds=120, rate=25, start=1_700_000_000):

    rng, rows = np.random.default_rng(seed), seconds * rate
    moving = np.arange(rows) // (20 * rate) % 2
    values = rng.normal(size=(rows, 3)) * np.where(moving, 0.2, 0.01)[:, None] + [0, 0, 1]
    lines = [
        f"{start + row / rate:.2f},{x:.3f},{y:.3f},{z:.3f},{'walk' if moving[row] else 'rest'}\n"
        for row, (x, y, z) in enumerate(values)
    ]
    return "time,ax,ay,az,label\n" + "".join(lines)


def write_archive(folder, count=3):
    folder.mkdir(exist_ok=True)
    for index in range(count):
        (folder / f"tag-{index}.csv").write_text(recording_text(index))
    return folder


def write_cut_short(path):
    """Its first megabytes read well, so it fails only after rows have come of it."""
    packed = gzip.compress(recording_text(9, seconds=10).encode() * 900, 1)
    path.write_bytes(packed[: len(packed) * 9 // 10])


def tables_in(folder):
    """Hidden files too, but not the receipts."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.parent.name != ".rtclassify")
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def wait_for(condition, timeout_s=300):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def die_on_poison(_, item):
    if item == "poison":
        os.kill(os.getpid(), signal.SIGKILL)
    return item.upper()
