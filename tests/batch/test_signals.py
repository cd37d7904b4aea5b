"""Ctrl-C and SIGTERM while workers are writing."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.batch.helpers import recording_text, wait_for


@pytest.mark.parametrize(("number", "output"), [(signal.SIGINT, "out/"), (signal.SIGTERM, "out/all.csv")])
def test_a_signal_leaves_neither_unfinished_tables_nor_workers(tmp_path, number, output):
    for folder in ("in", "out"):
        (tmp_path / folder).mkdir()
    (tmp_path / "in" / "0.csv").write_text(recording_text(0, seconds=1200))
    for index in range(1, 400):
        os.link(tmp_path / "in" / "0.csv", tmp_path / "in" / f"{index}.csv")
    with psutil.Popen(
        [
            sys.executable,
            "-m",
            "rtclassify",
            "features",
            "activity",
            tmp_path / "in",
            "-j",
            "2",
            "-o",
            output,
        ],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for(lambda: [*tmp_path.glob("out/.[0-9]*.part.*"), *tmp_path.glob("out/.rtclassify-*/*")])
            workers = process.children()
            process.send_signal(number)
            assert b"Traceback" not in process.communicate(timeout=60)[1]
        finally:
            if process.poll() is None:
                process.kill()
    assert process.returncode == 128 + number
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers), 60)
    left = {path.name for path in (tmp_path / "out").rglob("*")}
    assert not [name for name in left if name.startswith(".") and name != ".rtclassify"]
    assert "all.csv" not in left
