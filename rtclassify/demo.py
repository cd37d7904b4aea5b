"""Plays simulated animals through a real socket into a real station, and scores what it decides."""

import contextlib
import json
import queue
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from rtclassify.blocks import LABEL
from rtclassify.errors import InputError
from rtclassify.recordings.sources import Recording, open_recordings
from rtclassify.replay.player import Replay
from rtclassify.replay.targets import PushTarget
from rtclassify.station.storage.history import open_history

SETTINGS = """
name = "simulated demo"
state_dir = "state"
zmq = {{ pull = "tcp://127.0.0.1:*" }}
http = {{ listen = {listen} }}
tags = [{{ match = "*sheep*", model = {sheep} }}, {{ match = "*whale*", model = {whale} }}]
"""


@dataclass(frozen=True)
class Score:
    tag: str
    decisions: int
    agreement: float
    last_state: str


def data_folder() -> Path:
    """Inside the package once installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return next(
        (path for path in (package / "replay_data",) if path.is_dir()), package.parent / "replay_data"
    )


def demo_recordings() -> list[Recording]:
    return open_recordings(sorted(data_folder().glob("simulated-*.csv.gz")))


def relay_log(log: IO[str], addresses: "queue.Queue[str | None]") -> None:
    address = None
    for line in log:
        if found := re.search(r"Listening on (\S+) \(--zmq-pull", line):
            address = found[1]
        elif line.rstrip().endswith("Ready."):
            addresses.put(address)
        elif re.search("Compiling|The page is at|Error", line):
            print(line, end="", file=sys.stderr, flush=True)
    addresses.put(None)


@contextlib.contextmanager
def demo_station(folder: Path, listen: str) -> Iterator[str]:
    """`rtclassify run`, as its own process. Gives the address that it listens on."""
    models = {
        name: json.dumps(str(data_folder() / f"{name}.json"), ensure_ascii=False)
        for name in ("sheep", "whale")
    }
    (folder / "station.toml").write_text(
        SETTINGS.format(listen=json.dumps(listen), **models), encoding="utf-8"
    )
    command = [sys.executable, "-m", "rtclassify", "run", "--config", str(folder / "station.toml")]
    table = None if sys.stdout.isatty() else subprocess.DEVNULL
    with subprocess.Popen(
        command, stdout=table, stderr=subprocess.PIPE, text=True, errors="replace"
    ) as station:
        addresses: queue.Queue[str | None] = queue.Queue()
        relay = threading.Thread(target=relay_log, args=(station.stderr, addresses), daemon=True)
        relay.start()
        try:
            if (address := addresses.get()) is None:
                raise InputError("The demo's station did not start. `rtclassify doctor` may say why.")
            yield address
        finally:
            station.send_signal(signal.SIGTERM)
            station.wait()
            relay.join()


def play(address: str, speed: float) -> None:
    with contextlib.closing(PushTarget(address, None)) as target:
        Replay(demo_recordings(), speed).play(target)


def scores(state_dir: Path) -> Iterator[Score]:
    with open_history(state_dir) as history:
        for recording in demo_recordings():
            blocks = list(recording.blocks())
            times = np.concatenate([times for block in blocks if (times := block.row_times()) is not None])
            truth = np.concatenate([block.text[LABEL] for block in blocks])
            right, decided = [], []
            for part in history.decisions(recording.tag):
                decided += np.array(part.model.states)[part.rows["state"]].tolist()
                right += truth[np.searchsorted(times, part.rows["time"] + part.model.step_s / 2) - 1].tolist()
            if decided:
                yield Score(
                    recording.tag, len(decided), float(np.mean(np.array(right) == decided)), decided[-1]
                )
