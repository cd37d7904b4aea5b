"""A simulated recording whose states are known, and a client that shares no code with the page."""

import contextlib
import csv
import json
import urllib.error
import urllib.request
from datetime import datetime
from urllib.parse import urlencode

import numpy as np

from benchmarks.station_rig import NOON, RATE, simulate, wait_until
from rtclassify.batch.inputs import Inputs
from rtclassify.recordings.options import ReadOptions
from rtclassify.workbench.files import choose_files
from rtclassify.workbench.server import serve
from rtclassify.workbench.session import Session

BOUT_S = 30
STATES = ["rest", "walk", "run", "walk", "rest", "run", "rest", "walk", "run", "rest"]
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def write_recording(path, start=NOON, states=STATES, seed=0):
    samples = simulate([(state, BOUT_S) for state in states], seed)
    rows = np.column_stack([start + np.arange(len(samples)) / RATE, samples])
    np.savetxt(path, rows, "%.3f", ",", header="time,ax,ay,az", comments="")
    return path


def state_at(time, start=NOON):
    return STATES[int((time - start) // BOUT_S)]


def true_labels(tag, start=NOON):
    """Five seconds of each bout."""
    return [[tag, start + BOUT_S * k + 10, start + BOUT_S * k + 15, own] for k, own in enumerate(STATES)]


def rows_in(path):
    """With times as seconds since NOON, or as they stand."""

    def seconds(cell):
        return round(datetime.fromisoformat(cell).timestamp() - NOON if "T" in cell else float(cell), 3)

    with path.open(encoding="utf-8", newline="") as file:
        return [(r["tag"], seconds(r["start"]), seconds(r["end"]), r["label"]) for r in csv.DictReader(file)]


class Refused(Exception):
    pass


class Client:
    def __init__(self, url):
        self.url = url
        self.base, _, self.token = url.partition("?token=")

    def request(self, path, body=None, **headers):
        """The status and the content. A header that is None is left out."""
        usual = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        headers = usual | {name.replace("_", "-"): value for name, value in headers.items()}
        sent = {name: value for name, value in headers.items() if value}
        try:
            with NO_PROXY.open(urllib.request.Request(self.base + path, body, sent), timeout=240) as answer:
                return answer.status, answer.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    def get(self, route, **query):
        return self._answer(*self.request(f"api/{route}?{urlencode(query)}"))

    def post(self, route, **content):
        return self._answer(*self.request(f"api/{route}", json.dumps(content).encode()))

    def wait_until_read(self):
        wait_until(lambda: self.get("status")["labels"])
        return self

    @staticmethod
    def _answer(status, content):
        if status != 200:
            raise Refused(json.loads(content)["error"])
        return json.loads(content)


@contextlib.contextmanager
def viewing(*recordings, model=None, labels=None, video=None, **reading):
    """A workbench in this process, writing to the current folder."""
    files = choose_files(recordings, labels, None, video)
    session = Session(Inputs(files=recordings, reading=ReadOptions(**reading)), files, model)
    with contextlib.closing(session.jobs):
        session.wait_until_visible()
        with serve(session) as url:
            client = Client(url).wait_until_read()
            client.session = session
            yield client
            wait_until(lambda: not session.jobs.doing)
