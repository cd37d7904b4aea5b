"""Runs `classify` and a station on an emulated Cortex-A72, a Raspberry Pi 4's processor, and compares.

    python -m benchmarks.aarch64 FOLDER

It needs Debian with qemu-user-static. Debian's arm64 Python and the aarch64 wheels are unpacked into
FOLDER, and nothing is installed.
"""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.station_rig import ANY_PORT, MODEL, connected, packets, wander

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "replay_data"
EMULATOR = "qemu-aarch64-static"
TOLERANCE = 1e-9


def unpack_python(folder):
    state = folder / "apt"
    for name in ("lists/partial", "archives/partial"):
        (state / name).mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "-dy", "--no-install-recommends", "python3", "libstdc++6"], check=True)
    for package in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, folder / "root"], check=True)


def unpack_wheels(folder, version):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    platforms = [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_26", "_2_27", "_2_28")]
    pip = [sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:", f"--python-version={version}"]
    subprocess.run([*pip, *platforms, f"--target={folder / 'wheels'}", *needed], check=True)


def emulated_python(folder):
    if not (folder / "root").exists():
        unpack_python(folder)
    python = (folder / "root/usr/bin/python3").resolve()
    if not (folder / "wheels").exists():
        unpack_wheels(folder, python.name.removeprefix("python"))
    # numba would read this computer's processor from /proc.
    settings = {
        "NUMBA_CPU_NAME": "cortex-a72",
        "NUMBA_CPU_FEATURES": "+neon",
        "RTCLASSIFY_CACHE": folder / "cache",
    }
    settings["PYTHONPATH"] = os.pathsep.join(map(str, (folder / "wheels", ROOT)))
    variables = [f"{name}={value}" for name, value in settings.items()]
    return ["env", *variables, EMULATOR, "-cpu", "cortex-a72", "-L", folder / "root", python]


def classified(python, name):
    files = EXAMPLES / f"{name}.json", next(iter(sorted(EXAMPLES.glob(f"simulated-{name}*"))))
    table = subprocess.run(
        [*python, "-m", "rtclassify", "classify", *files], stdout=subprocess.PIPE, check=True
    )
    return pd.read_csv(io.BytesIO(table.stdout)).filter(regex="^p_").to_numpy()


def served(python, _):
    command = [*python, "-m", "rtclassify", "run", MODEL, "--zmq-pull", ANY_PORT]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as station:
        try:
            found = next(filter(None, (re.search(r"Listening on (\S+)", line) for line in station.stderr)))
            with connected(found[1]) as link:
                for message in packets("seal", wander(120)):
                    link.send(message)
                lines = (line for line in map(json.loads, station.stdout) if line["type"] == "decision")
                return np.array([list(next(lines)["probs"].values()) for _ in range(100)])
        except StopIteration:
            sys.exit(f"The station ended early. {station.stderr.read()}")
        finally:
            station.kill()


if __name__ == "__main__":
    if not shutil.which(EMULATOR):
        sys.exit(f"This needs {EMULATOR}: sudo apt-get install qemu-user-static")
    arm, worst = emulated_python(Path(sys.argv[1]).absolute()), 0.0
    for work, name in ((classified, "sheep"), (classified, "whale"), (served, "station")):
        here, there = work([sys.executable], name), work(arm, name)
        difference = np.abs(here - there).max()
        print(f"{name}: {len(there):,} decisions, probabilities within {difference:.1g}", flush=True)
        worst = np.max([worst, difference])
    sys.exit(0 if worst < TOLERANCE else f"The difference is over {TOLERANCE:g}.")
