"""Plays simulated animals through a real socket into a real station, and scores what it decides."""

import base64
import contextlib
import datetime
import http.client
import json
import queue
import re
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from rtclassify.blocks import LABEL, Block, Floats
from rtclassify.errors import InputError
from rtclassify.recordings.sources import Recording, open_recordings

if TYPE_CHECKING:
    from rtclassify.decisions import Decisions
    from rtclassify.model.model import Model

MODELS = ("sheep", "whale")
COLLAR, COLLAR_SHEEP = "simulated-sheep-lorawan", "simulated-sheep-3"
COLLAR_BYTES, COLLAR_PERIOD_S = 11, 15
LOST_ONE_IN = 9
SETTINGS = """
name = "simulated demo"
state_dir = "state"
zmq = {{ pull = "tcp://127.0.0.1:*" }}
http = {{ listen = {listen} }}
uplinks = {{ http = {{ listen = "127.0.0.1:0", token = {token} }} }}
tags = [{{ match = "*sheep*", model = {sheep} }}, {{ match = "*whale*", model = {whale} }}]
"""


@dataclass(frozen=True)
class Score:
    tag: str
    decisions: int
    agreement: float
    last_state: str


class Links(NamedTuple):
    samples: str
    uplinks: str
    token: str


class CollarScore(NamedTuple):
    periods: int
    missed: int
    worst_error: float
    """Of any state's share of the periods that came."""


def data_folder() -> Path:
    """Inside the package once installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return next(
        (path for path in (package / "replay_data",) if path.is_dir()), package.parent / "replay_data"
    )


def demo_recordings() -> list[Recording]:
    return open_recordings(sorted(data_folder().glob("simulated-*.csv.gz")))


def relay_log(log: IO[str], addresses: "queue.Queue[list[str] | None]") -> None:
    listening = []
    for line in log:
        if found := re.search(r"Listening on (\S+) \(--", line):
            listening.append(found[1])
        elif line.rstrip().endswith("Ready."):
            addresses.put(listening)
        elif re.search("Compiling|The page is at|Error", line):
            print(line, end="", file=sys.stderr, flush=True)
    addresses.put(None)


@contextlib.contextmanager
def demo_station(folder: Path, listen: str) -> Iterator[Links]:
    """`rtclassify run`, as its own process."""
    token = secrets.token_hex()
    models = {name: json.dumps(str(data_folder() / f"{name}.json"), ensure_ascii=False) for name in MODELS}
    (folder / "station.toml").write_text(
        SETTINGS.format(listen=json.dumps(listen), token=json.dumps(token), **models), encoding="utf-8"
    )
    command = [sys.executable, "-m", "rtclassify", "run", "--config", str(folder / "station.toml")]
    table = None if sys.stdout.isatty() else subprocess.DEVNULL
    with subprocess.Popen(
        command, stdout=table, stderr=subprocess.PIPE, text=True, errors="replace"
    ) as station:
        addresses: queue.Queue[list[str] | None] = queue.Queue()
        relay = threading.Thread(target=relay_log, args=(station.stderr, addresses), daemon=True)
        relay.start()
        try:
            if (listening := addresses.get()) is None:
                raise InputError("The demo's station did not start. `rtclassify doctor` may say why.")
            yield Links(listening[0], listening[1], token)
        finally:
            station.send_signal(signal.SIGTERM)
            station.wait()
            relay.join()


def play(links: Links, speed: float) -> None:
    from rtclassify.replay.player import Replay
    from rtclassify.replay.targets import PushTarget

    stop = threading.Event()
    collar = threading.Thread(
        target=post_uplinks, args=(links, list(collar_uplinks()), speed, stop), daemon=True
    )
    collar.start()
    try:
        with contextlib.closing(PushTarget(links.samples, None)) as target:
            Replay(demo_recordings(), speed).play(target)
        collar.join()
    finally:
        stop.set()


def collar_blocks() -> list[Block]:
    return list(next(each for each in demo_recordings() if each.tag == COLLAR_SHEEP).blocks())


def collar_uplinks() -> Iterator[tuple[int, dict[str, object]]]:
    """What a network would post, and how far into the recording, were that to begin now on a collar."""
    from rtclassify.wire.summary.encoder import Summariser, SummarySettings
    from rtclassify.wire.summary.scheme import Scheme

    model, decisions = classified(collar_blocks())
    began = int(time.time()) // COLLAR_PERIOD_S * COLLAR_PERIOD_S
    settings = SummarySettings(size=COLLAR_BYTES, period_s=COLLAR_PERIOD_S)
    collar = Summariser(Scheme.of(model.states, model.step_s, model.digest), settings)
    collar.battery_mv = 3900
    steps = zip(decisions.time.tolist(), decisions.state.tolist(), decisions.odba.tolist(), strict=True)
    sent = [each for second, state, odba in steps for each in collar.add(began + int(second), state, odba)]
    for count, (time_s, payload) in enumerate(sent + collar.finish(), 1):
        if count % LOST_ONE_IN:
            yield (
                time_s - began,
                {
                    "deviceInfo": {"deviceName": COLLAR},
                    "time": datetime.datetime.fromtimestamp(time_s, datetime.UTC).isoformat(),
                    "fPort": 1,
                    "data": base64.b64encode(payload).decode(),
                    "rxInfo": [{"rssi": -104 - count % 7, "snr": 5 - count % 7}],
                },
            )


def post_uplinks(
    links: Links, uplinks: list[tuple[int, dict[str, object]]], speed: float, stop: threading.Event
) -> None:
    began, network = time.monotonic(), http.client.HTTPConnection(urlsplit(links.uplinks).netloc, timeout=60)
    with contextlib.closing(network), contextlib.suppress(OSError):  # Ctrl-C stops the station too.
        for second, body in uplinks:
            if stop.wait(began + second / speed - time.monotonic()):
                return
            network.request("POST", "/", json.dumps(body), {"Authorization": f"Bearer {links.token}"})
            network.getresponse().read()


def collar_score(state_dir: Path) -> CollarScore | None:
    from rtclassify.station.storage.history import open_history

    with open_history(state_dir) as history:
        if not (periods := list(history.periods(COLLAR))):
            return None
    times, labels = truth_of(collar_blocks())
    came = [round((each.start - periods[0].start) / COLLAR_PERIOD_S) for each in periods]
    truth = labels[np.isin(times // COLLAR_PERIOD_S, came)]
    states, weights = list(periods[0].shares), [each.observed for each in periods]
    told = np.average([list(each.shares.values()) for each in periods], axis=0, weights=weights)
    errors = np.abs(told - [np.mean(truth == state) for state in states])
    return CollarScore(len(periods), periods[-1].missed, float(errors.max()))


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
    for recording in demo_recordings():
        model, decisions = classified(blocks := list(recording.blocks()))
        decided = [model.states[state] for state in decisions.state]
        yield _score(blocks, decisions.time + model.step_s / 2, decided)


def classified(blocks: list[Block]) -> "tuple[Model, Decisions]":
    from rtclassify.classifier import Classifier
    from rtclassify.decisions import Decisions
    from rtclassify.model.files import load

    model = load(data_folder() / f"{next(name for name in MODELS if name in blocks[0].tag)}.json")
    classifier = Classifier(model, rate=blocks[0].rate, odba=True)
    return model, Decisions.concatenate([*map(classifier.push_block, blocks), classifier.flush()])


def truth_of(blocks: list[Block]) -> tuple[Floats, NDArray[Any]]:
    times = np.concatenate([times for block in blocks if (times := block.row_times()) is not None])
    return times, np.concatenate([block.text[LABEL] for block in blocks])


def _score(blocks: list[Block], middles: Floats, decided: list[str]) -> Score:
    times, labels = truth_of(blocks)
    truth = labels[np.searchsorted(times, middles) - 1]
    return Score(blocks[0].tag, len(decided), float(np.mean(truth == np.array(decided))), decided[-1])
