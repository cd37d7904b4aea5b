"""A real Dask scheduler and worker processes, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from rtclassify.batch import executors
from rtclassify.errors import InputError
from tests.batch.helpers import MODEL, recording_text, run, tables_in, wait_for, write_archive

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Its workers start in a folder of their own, and are not restarted."""
    home = tmp_path_factory.mktemp("workers")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0"
    ) as local:
        command = [sys.executable, "-m", "dask", "worker", local.scheduler_address, "--host", "127.0.0.1"]
        command += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--nthreads", "2"]
        workers = [subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_for(lambda: len(local.scheduler.workers) == 2)
            yield local.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_worker_killed_midway_changes_nothing(cli, cluster, tmp_path):

    address, workers = cluster
    write_archive(tmp_path / "archive", 8)
    run("classify", MODEL, tmp_path / "archive", "-o", f"{tmp_path}/here/")

    def stopped_while_writing():
        for worker in workers:
            worker.send_signal(signal.SIGSTOP)
            os.waitpid(worker.pid, os.WUNTRACED)
            if any(".part.csv" in file.path for file in psutil.Process(worker.pid).open_files()):
                return worker
            worker.send_signal(signal.SIGCONT)
        return None

    with ThreadPoolExecutor(1) as thread:
        command = thread.submit(
            cli, "classify", MODEL, "archive", "-o", "there/", "--scheduler", address, cwd=tmp_path
        )
        wait_for(lambda: command.done() or list(tmp_path.glob("there/.*.part.csv")))
        victim = wait_for(lambda: command.done() or stopped_while_writing())
        assert victim in workers, command.result().stderr
        victim.kill()
        assert "from 8 of 8 files" in command.result().stderr
    assert tables_in(tmp_path / "there") == tables_in(tmp_path / "here")


def test_fit_evaluate_and_features_give_the_same_anywhere(cluster, tmp_path):
    archive = write_archive(tmp_path / "archive")
    (archive / "tag-9.csv").write_text(recording_text(9, rate=50))  # resampled to the first file's rate

    def results(name, *flags):
        model, table = tmp_path / f"{name}.json", tmp_path / f"{name}.csv"
        run("fit", "activity", archive, "--unsupervised", "--states", 2, "--starts", 3, "-o", model, *flags)
        run("features", "activity", archive, "-o", table, *flags)
        scores = json.loads(run("evaluate", "activity", archive, "--json", *flags))
        return model.read_bytes(), table.read_bytes(), scores

    assert results("there", "--scheduler", cluster[0]) == results("here")


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_S", 0.2)
    with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
        executors.Cluster("foo://")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            executors.Cluster(f"tcp://127.0.0.1:{closed.getsockname()[1]}")
