"""Files that version 1 wrote must stay readable. Never regenerate the archive: add one for each new format.

It holds a state directory and a bridge's spool, from the first 40 s of a simulated tag named "seal".
"""

import contextlib
import tarfile
from pathlib import Path

import numpy as np
import pytest

from benchmarks.station_rig import NOON, RATE, Bench, packets, simulate
from rtclassify.bridge.spool import Spool
from rtclassify.recordings.formats.journal_reader import read_journal
from rtclassify.service.counters import Counters
from rtclassify.station.storage.history import open_history
from rtclassify.station.storage.status import read_status
from rtclassify.wire.messages import decode_message


@pytest.fixture
def old(tmp_path):
    with tarfile.open(Path(__file__).parent / "version-1" / "state.tar.xz") as archive:
        for member in archive:
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return tmp_path


def seconds_and_states(state):
    with open_history(state) as history:
        rows = np.concatenate([part.rows for part in history.decisions()])
    return (rows["time"] - NOON).tolist(), rows["state"].tolist()


def test_journal(old):
    assert [(block.tag, block.t, len(block)) for block in read_journal(old / "state")] == [
        ("seal", NOON + second, RATE) for second in range(40)
    ]


def test_database(old):
    assert seconds_and_states(old / "state") == (list(range(34)), [0] * 19 + [1] + [2] * 14)
    with open_history(old / "state") as history:
        assert [(bout.state, bout.end - bout.start) for bout in history.bouts()] == [
            ("rest", 19),
            ("walk", 1),
            ("run", 14),
        ]
        assert [alert.kind for alert in history.alerts()] == ["state:run"]


def test_status(old):
    assert [(tag.tag, tag.state) for tag in read_status(old / "state").tags] == [("seal", "run")]


def test_spool(old):
    with contextlib.closing(Spool(old / "spool", 10**6, Counters())) as spool:
        assert [decode_message(record.message).t - NOON for record in spool.read(10**6)] == [0, 1, 2]


@pytest.mark.parametrize("rebuilt", [False, True])
def test_a_station_goes_on_from_it(old, rebuilt):
    if rebuilt:
        (old / "state" / "station.db").unlink()
    with Bench(state_dir=old / "state") as bench:
        assert [alert.kind for alert in bench.view.tag("seal").alerts] == ["state:run"]
        bench.send(packets("seal", simulate([("run", 60)]))[30:])
        bench.stop()
    assert seconds_and_states(old / "state") == (list(range(54)), [0] * 19 + [1] + [2] * 34)
