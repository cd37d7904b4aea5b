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

from rtclassify.blocks import LABEL, Block, Floats
from rtclassify.errors import InputError
from rtclassify.recordings.sources import Recording, open_recordings

MODELS = ("sheep", "whale")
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
    models = {name: json.dumps(str(data_folder() / f"{name}.json"), ensure_ascii=False) for name in MODELS}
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
    from rtclassify.replay.player import Replay
    from rtclassify.replay.targets import PushTarget

    with contextlib.closing(PushTarget(address, None)) as target:
        Replay(demo_recordings(), speed).play(target)


def scores(state_dir: Path) -> Iterator[Score]:
    """Of what a station has stored."""
    from rtclassify.station.storage.history import open_history

    with open_history(state_dir) as history:
        for recording in demo_recordings():
            middles, decided = [], []
            for part in history.decisions(recording.tag):
                decided += np.array(part.model.states)[part.rows["state"]].tolist()
                middles.append(part.rows["time"] + part.model.step_s / 2)
            if decided:
                yield _score(list(recording.blocks()), np.concatenate(middles), decided)


def scores_without_station() -> Iterator[Score]:
    """The same animals and models, for systems that the station does not run on."""
    from rtclassify.classifier import Classifier
    from rtclassify.decisions import Decisions
    from rtclassify.model.files import load

    for recording in demo_recordings():
        model = load(data_folder() / f"{next(name for name in MODELS if name in recording.tag)}.json")
        blocks = list(recording.blocks())
        classifier = Classifier(model, rate=blocks[0].rate)
        decisions = Decisions.concatenate([*map(classifier.push_block, blocks), classifier.flush()])
        decided = [model.states[state] for state in decisions.state]
        yield _score(blocks, decisions.time + model.step_s / 2, decided)


def _score(blocks: list[Block], middles: Floats, decided: list[str]) -> Score:
    times = np.concatenate([times for block in blocks if (times := block.row_times()) is not None])
    truth = np.concatenate([block.text[LABEL] for block in blocks])[np.searchsorted(times, middles) - 1]
    return Score(blocks[0].tag, len(decided), float(np.mean(truth == np.array(decided))), decided[-1])
