"""Simulated tags' summaries by webhook: how soon each is answered, and what is recovered from a bad link.

python -m benchmarks uplinks
"""

import http.client
import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from benchmarks.station_rig import MODEL, NOON, Command
from benchmarks.timing import Row
from rtclassify.model.files import load
from rtclassify.station.storage.history import open_history
from rtclassify.wire.summary.encoder import Summariser, SummarySettings
from rtclassify.wire.summary.scheme import Scheme

SIZES, PERIODS, PERIOD_S, LOST, SENDERS = (11, 23, 50), 1000, 60, 0.4, 8


def bodies(size, rng):
    model = load(MODEL)
    scheme = Scheme.of(model.states, model.step_s, model.digest)
    tag, sent = Summariser(scheme, SummarySettings(size=size, period_s=PERIOD_S)), []
    for second in range(PERIODS * PERIOD_S):
        sent += tag.add(int(NOON) + second, second // 47 % 3)
    came = rng.sample(sent + tag.finish(), round((1 - LOST) * PERIODS))
    return [f"device={size}&time={time_s}&data={payload.hex()}" for time_s, payload in 2 * came]


def answer_s(address, body):
    began, connection = time.perf_counter(), http.client.HTTPConnection(address, timeout=60)
    connection.request("POST", "/", body)
    assert connection.getresponse().status == 200
    connection.close()
    return time.perf_counter() - began


def rows():
    rng = random.Random(0)
    posts = [body for size in SIZES for body in bodies(size, rng)]
    rng.shuffle(posts)
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder) / "state"
        with Command(Path(folder), "run", MODEL, "--uplink-http", 0, "--state-dir", state) as station:
            address = urlsplit(station.address("uplink-http")).netloc
            with ThreadPoolExecutor(SENDERS) as senders:
                times = np.array(list(senders.map(lambda body: answer_s(address, body), posts)))
            station.stop()
        measured = f"median {1000 * np.median(times):.0f} ms, longest {1000 * times.max():.0f} ms"
        yield Row(
            f"Answering {len(posts):,} webhooks from {SENDERS} senders", measured, "1 s", times.max() <= 1
        )
        with open_history(state) as history:
            for size in SIZES:
                starts = [period.start for period in history.periods(str(size))]
                share, twice = len(set(starts)) / PERIODS, len(starts) - len(set(starts))
                work = f"Periods stored at {size} bytes: {LOST:.0%} lost, the rest doubled and shuffled"
                target = ("90%", share >= 0.9 and not twice) if size == 50 else ()
                yield Row(work, f"{share:.1%}, {twice} twice", *target)
