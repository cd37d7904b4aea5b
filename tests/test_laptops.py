"""Windows, simulated by taking away what its Python lacks. Nothing here has run on Windows itself."""

import datetime
import json
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from rtclassify.atomic import atomic_output
from rtclassify.demo import data_folder
from rtclassify.errors import InputError
from rtclassify.systems import moment_at

# Runs each command of a JSON list in one process, and reports how it ended and what it printed.
LIKE_WINDOWS = """
import contextlib, errno, fcntl, io, json, os, signal, sys, time, traceback

def fsync(descriptor, flags=fcntl.fcntl, request=fcntl.F_GETFL):
    if flags(descriptor, request) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Bad file descriptor")

import numpy, platform, serial  # these see that this is not Windows, where they take another path
platform.uname()
os.fsync = fsync
sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "pwd", "grp", "pty", "tty"]))
for module, names in {
    os: "uname statvfs fdatasync",
    signal: "SIGHUP SIGPIPE SIGALRM SIGUSR1",
    time: "clock_gettime tzset",
}.items():
    for name in names.split():
        delattr(module, name)

def sleep(seconds, sleep=time.sleep):
    if seconds > 60:  # `view` is serving, and waits for Ctrl-C
        print("serving")
        raise KeyboardInterrupt
    sleep(seconds)

time.sleep = sleep

from rtclassify.cli.main import main

results = {}
for name, arguments in json.load(sys.stdin).items():
    sys.argv, output, code = ["rtclassify", *arguments], io.TextIOWrapper(io.BytesIO(), "cp1252"), 0
    try:
        with contextlib.redirect_stdout(output):
            main()
    except SystemExit as end:
        code = end.code or 0
    except Exception:
        code = traceback.format_exc()
    output.flush()
    results[name] = [code, output.buffer.getvalue().decode("cp1252")]
print(json.dumps(results))
"""
SHEEP, MODEL = data_folder() / "simulated-sheep-1.csv.gz", data_folder() / "sheep.json"
OFFLINE = {
    "help": ["--help"],
    "demo": ["demo"],
    "inspect": ["inspect", SHEEP],
    "convert": ["convert", SHEEP, "-o", "plain.csv"],
    "recipes": ["recipes"],
    "features": ["features", "activity", SHEEP, "-o", "features.csv"],
    "fit": ["fit", "activity", SHEEP, "-o", "model.json"],
    "classify": ["classify", MODEL, SHEEP, "-o", "states.csv"],
    "budget": ["budget", "states.csv", "-o", "budget.csv"],
    "evaluate": ["evaluate", MODEL, SHEEP],
    "report": ["report", "model.json", "-o", "report.html"],
    "calibrate": ["calibrate", SHEEP, "-o", "tag.toml"],
    "simulate": ["simulate", MODEL, "-o", "simulated.csv"],
    "suggest": ["suggest", SHEEP, "-n", "5", "-o", "next.csv"],
    "summarise": ["summarise", MODEL, SHEEP, "--bytes", "12", "--period", "120", "-o", "messages.csv"],
    "firmware": ["firmware", MODEL, "-o", "tag/"],
    "keys": ["keys", "laptop"],
    "view": ["view", SHEEP, "--http", "127.0.0.1:0"],
    "status": ["status", "state"],
    "export": ["export", "state", "-o", "exported.csv"],
}
STATION = {
    "run": ["run", MODEL, "--zmq-pull", "tcp://127.0.0.1:*"],
    "replay": ["replay", SHEEP, "--to", "COM3"],
    "bridge": ["bridge", "--serial", "COM3", "--to", "tcp://127.0.0.1:1", "--spool", "spool"],
    "doctor": ["doctor"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laptop")
    with tarfile.open(Path(__file__).parent / "released" / "version-1" / "state.tar.xz") as archive:
        archive.extractall(folder, filter="data")  # as if copied from a station's card
    return folder


@pytest.fixture(scope="module")
def results(folder):
    commands = json.dumps(OFFLINE | STATION, default=str)
    process = subprocess.run(
        [sys.executable, "-c", LIKE_WINDOWS], input=commands, cwd=folder, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@pytest.mark.parametrize("name", OFFLINE)
def test_commands_on_files_work(results, folder, name):
    (code, printed), arguments = results[name], OFFLINE[name]
    assert code == 0
    assert (folder / arguments[-1]).stat().st_size if "-o" in arguments else printed


def test_the_demo_classifies_without_a_station(results):
    assert float(re.search(r"simulated truth: ([\d.]+)%", results["demo"][1])[1]) > 95


@pytest.mark.parametrize("name", STATION)
def test_the_stations_commands_refuse_plainly(results, name):
    assert results[name][0].startswith(f"Error: `rtclassify {name}` needs Linux or macOS.")


def test_a_result_is_kept_when_a_spreadsheet_holds_the_output(tmp_path, monkeypatch):
    output, replace = tmp_path / "states.csv", Path.replace
    output.write_text("old")

    def locked(path, target):
        if target == output:
            raise PermissionError
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match="open in another program") as refusal, atomic_output(output) as path:
        path.write_text("new")
    spare = Path(re.search(r"is in (\S+) instead", str(refusal.value))[1])
    assert (output.read_text(), spare.read_text(), spare.suffix) == ("old", "new", ".csv")


def test_dates_before_1970():
    zone = datetime.timezone(datetime.timedelta(hours=1))
    assert moment_at(-1_639_044_120.0, zone).isoformat() == "1918-01-23T14:58:00+01:00"
