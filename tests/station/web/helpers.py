import contextlib
import csv
import http.client
import io
import json
from dataclasses import dataclass
from urllib.parse import urlencode, urlsplit

import msgpack

from benchmarks.station_rig import NOON, Bench, packets, simulate
from rtclassify.station.config import HttpSettings
from rtclassify.station.web.server import serve

ODD_NAMES = ("<img src=x onerror=alert(1)>", '../a/b?c#d&e=%41 "q\\', "=1+1", "--help", "[bold]*", "W" * 64)
MIDNIGHT = NOON + 12 * 3600


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


def fetch(url, path, *, method="GET", headers=None, **parameters):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request(method, f"{path}?{urlencode(parameters)}", headers=headers or {})
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@contextlib.contextmanager
def served(**settings):
    """A station in this process, whose `url` is its page's."""
    page = HttpSettings(listen="0", token=None)
    with Bench(http={"listen": "0"}, **settings) as bench, serve(page, bench.view) as bench.url:
        yield bench


def fill(bench):
    """'ewe' rests and walks across midnight, is lost for 100 s, and runs. 'ram' has a flat battery."""
    bench.send(packets("ewe", simulate([("rest", 200), ("walk", 200)]), MIDNIGHT - 300))
    bench.send(packets("ewe", simulate([("run", 100)]), MIDNIGHT + 200))
    for name in ("lamb-10", "lamb-9", *ODD_NAMES):
        bench.send(packets(name, simulate([("walk", 20)])))
    bench.send(packets("ram", simulate([("rest", 20)])))
    bench.send([battery("ram", 3.1, NOON + 20)])
    bench.send([b"not a packet"])
    bench.commit()


def battery(tag, volts, time):
    return msgpack.packb({"tag": tag, "t": time, "rate": 1, "channels": ["battery"], "samples": [[volts]]})
