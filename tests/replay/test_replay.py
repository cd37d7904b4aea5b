import gzip
import math
import os
import select
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
import zmq
from numpy.testing import assert_allclose, assert_array_equal

from rtclassify.errors import InputError
from rtclassify.links import security
from rtclassify.recordings.options import ReadOptions
from rtclassify.recordings.sources import open_recordings
from rtclassify.replay.further_columns import with_further_columns
from rtclassify.replay.player import Replay, parse_speed
from rtclassify.replay.targets import open_target
from rtclassify.wire.frames import MAX_FRAME_BYTES, encode_frame
from rtclassify.wire.messages import decode_message
from tests.wire.helpers import columns, decode, reasons_in, resting, times_in

START = 1766275200.0


def write_table(path, header, *columns):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]))
    return path


def write_recording(path, times, further_names="", *further):
    return write_table(path, "time,ax,ay,az" + further_names, times, *resting(len(times)).T, *further)


def seconds(count, rate=25):
    return START + np.arange(count * rate) / rate


class Listener:
    """A target with a clock that moves only when the replay sleeps."""

    def __init__(self):
        self.now, self.finished = 0.0, False
        self.blocks, self.arrivals, self.messages = [], [], []

    def send(self, message):
        assert not self.finished
        self.messages.append(message)
        self.blocks.append(decode_message(message))
        self.arrivals.append(self.now)

    def finish(self, message):
        self.send(message)
        self.finished = True

    def sleep(self, duration):
        self.now += duration

    def of(self, tag):
        return [block for block in self.blocks if block.tag == tag]


def listen(*paths, speed=math.inf, copies=1, keep=(), listener=None, **options):
    recordings = [with_further_columns(r, keep) for r in open_recordings(paths, ReadOptions(**options))]
    listener = listener or Listener()
    Replay(recordings, speed, copies).play(listener, lambda: listener.now, listener.sleep)
    assert listener.finished
    return listener


@pytest.fixture
def pull():
    context = zmq.Context()
    socket = context.socket(zmq.PULL)
    socket.rcvtimeo = 60_000
    yield socket
    context.destroy(linger=0)


def address_of(socket):
    return f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"


@pytest.fixture
def start_replay():
    started = []

    def start(*arguments, python=()):
        command = [sys.executable, *python, "-m", "rtclassify", "replay", "--speed=max", *map(str, arguments)]
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("jitter_s", [0, 0.01])
def test_every_row_arrives_with_its_time_across_a_gap(tmp_path, jitter_s):
    times = np.concatenate([seconds(20), 600 + seconds(20)])
    times = (times + np.random.default_rng(0).uniform(0, jitter_s, len(times))).round(4)
    blocks = listen(write_recording(tmp_path / "seal.csv", times)).of("seal")
    assert_array_equal(columns(blocks), resting(len(times)))
    assert_allclose(times_in(blocks), times, rtol=0, atol=1e-6)
    assert [block.seq for block in blocks] == np.cumsum([0, *map(len, blocks[:-1])]).tolist()


@pytest.mark.parametrize("speed", [1, 8])
def test_a_second_is_sent_each_second_and_a_gap_is_waited_out(tmp_path, speed):
    path = write_recording(tmp_path / "seal.csv", np.concatenate([seconds(3), 60 + seconds(2)]))
    listener = listen(path, speed=speed)
    assert [len(block) for block in listener.blocks] == [25] * 5
    assert_allclose(listener.arrivals, np.array([0, 1, 2, 60, 61]) / speed, atol=1e-5)


def test_files_of_different_days_and_tags_of_one_file_play_side_by_side(tmp_path):
    herd = write_recording(tmp_path / "herd.csv", np.tile(seconds(3), 2), ",tag", ["a"] * 75 + ["b"] * 75)
    listener = listen(herd, write_recording(tmp_path / "c.csv", 86400 + seconds(3)), speed=1)
    heard = [(round(at), block.tag) for at, block in zip(listener.arrivals, listener.blocks, strict=True)]
    assert sorted(heard) == [(second, tag) for second in range(3) for tag in "abc"]


def test_one_file_as_several_tags(tmp_path):
    listener = listen(write_recording(tmp_path / "seal.csv", seconds(2)), copies=3)
    assert [block.tag for block in listener.blocks] == ["seal-1", "seal-2", "seal-3"] * 2
    assert_array_equal(columns(listener.of("seal-3")), resting(50))


@pytest.mark.parametrize("tag", ["ewe", "e" * 80])
def test_two_files_never_become_one_animal(tmp_path, tag, caplog):
    paths = [write_recording(tmp_path / name, seconds(1), ",tag", [tag] * 25) for name in ("a.csv", "b.csv")]
    first, second = listen(*paths).blocks
    assert first.tag != second.tag and "another recording's" in caplog.text


def test_a_plain_recording_sends_its_covariates_but_not_its_labels(tmp_path):
    further = ",wind,tide,label", range(25), ["ebb"] * 25, ["rest"] * 25
    path = write_recording(tmp_path / "gull.csv", seconds(1), *further)
    (block,) = listen(path).blocks
    assert_array_equal(columns([block], ["wind"])[:, 0], range(25))
    assert {name: set(values) for name, values in block.text.items()} == {"tide": {"ebb"}}
    (block,) = listen(path, keep=["tide"]).blocks
    assert (block.channels, list(block.text)) == (("ax", "ay", "az"), ["tide"])
    with pytest.raises(InputError, match=r"--keep asks for column 'rain'.*wind"):
        listen(path, keep=["rain"])


def test_a_loggers_own_columns_are_sent_only_if_asked_for(tmp_path):
    path = write_table(tmp_path / "a.csv", "Time,X,Y,Z,Speed", seconds(1), *resting(25).T, range(25))
    assert listen(path).blocks[0].channels == ("ax", "ay", "az")
    assert listen(path, columns="wind=Speed").blocks[0].channels == ("ax", "ay", "az", "wind")


def test_a_table_of_features(tmp_path):
    path = write_table(tmp_path / "a.csv", "time,ID,hf,p5", [0, 30, 60], "bbb", [1, "NA", 3], [4, 5, 6])
    listener = listen(path, speed=10)
    assert_array_equal(columns(listener.of("b"), ["hf", "p5"]), [[1, 4], [np.nan, 5], [3, 6]])
    assert times_in(listener.blocks).tolist() == [0, 30, 60] and listener.arrivals == [0, 3, 6]


def test_features_without_times_are_numbered_and_need_a_rate_to_be_paced(tmp_path):
    path = write_table(tmp_path / "a.csv", "hf,p5", [1, 2], [4, 5])
    assert [(block.t, block.seq) for block in listen(path).blocks] == [(None, 0), (None, 1)]
    assert listen(path, speed=1, rate=0.5).arrivals == [0, 2]
    with pytest.raises(InputError, match="--rate HZ, or --speed max"):
        listen(path, speed=1)


def test_a_fast_logger_is_cut_to_fit_serial_frames(tmp_path):
    listener = listen(write_recording(tmp_path / "bat.csv", np.arange(4000) / 4000))
    assert max(len(encode_frame(message)) for message in listener.messages) <= MAX_FRAME_BYTES
    assert_array_equal(columns(listener.blocks), resting(4000))
    assert_allclose(times_in(listener.blocks), np.arange(4000) / 4000, atol=1e-9)


def test_what_came_before_a_damaged_file_is_delivered(tmp_path):
    good, listener = write_recording(tmp_path / "a.csv", seconds(2)), Listener()
    (tmp_path / "b.csv").write_text("time,ax,ay,az\n1,0,0,1\n1,0,0,1\n")
    with pytest.raises(InputError, match=r"b\.csv"):
        listen(good, tmp_path / "b.csv", listener=listener)
    assert listener.finished and len(columns(listener.of("a"))) == 50


@pytest.mark.parametrize("text", ["0", "-1", "nan", "fast", ""])
def test_impossible_speeds(text):
    with pytest.raises(InputError, match="--speed"):
        parse_speed(text)


@pytest.mark.parametrize(
    ("to", "hint"),
    [("localhost:5555", "tcp://127"), ("{}/absent", "not there"), ("{}/a.csv", "not a serial port")],
)
def test_mistaken_targets_are_explained_and_no_file_is_written(tmp_path, to, hint):
    (tmp_path / "a.csv").write_text("precious")
    with pytest.raises(InputError, match=hint):
        open_target(to.format(tmp_path), 115200, None, None)
    assert (tmp_path / "a.csv").read_text() == "precious"


def test_the_command_through_a_pseudo_terminal_without_numba(tmp_path, start_replay):
    path = tmp_path / "seal.csv.gz"
    path.write_bytes(gzip.compress(write_recording(tmp_path / "plain.csv", seconds(200)).read_bytes()))
    master, slave = os.openpty()
    replay = start_replay(path, "--to", os.ttyname(slave), "--axes=y,x,z", python=["-X", "importtime"])
    received, said = b"", b""
    while replay.poll() is None or select.select([master], [], [], 0.1)[0]:
        ready = select.select([master, replay.stderr], [], [], 0.1)[0]
        received += os.read(master, 65536) if master in ready else b""
        said += os.read(replay.stderr.fileno(), 65536) if replay.stderr in ready else b""
    os.close(master)
    os.close(slave)
    said = said.decode() + replay.stderr.read()
    assert "Sent 5,000 rows of 1 tag" in said and "numpy" in said and "numba" not in said
    events = decode(received)
    assert_array_equal(columns(events), resting(5000)[:, [1, 0, 2]])
    assert not reasons_in(events)


def test_nothing_is_lost_to_a_station_that_is_far_behind_and_sends_heartbeats(tmp_path, pull, start_replay):
    pull.rcvhwm, pull.heartbeat_ivl, pull.heartbeat_timeout = 2, 20, 60_000
    path = write_recording(tmp_path / "seal.csv", seconds(20))
    replay = start_replay(path, "--to", address_of(pull), "--tags", 400)
    for remaining in range(8000, 0, -1):
        block = decode_message(pull.recv())
        if remaining in (8000, 500, 100):
            time.sleep(0.3)  # long enough for a careless sender to exit
    assert (block.tag, block.seq) == ("seal-400", 475)
    assert replay.wait(60) == 0


def test_a_station_that_goes_away_is_an_error(pull):
    with closing(open_target(address_of(pull), 0, None, None)) as target:
        pull.close()
        with pytest.raises(InputError, match="went away"):
            while True:
                target.send(b"row")


@pytest.mark.parametrize("right_key", [True, False])
def test_curve_keys(tmp_path, pull, right_key):
    station_public, station_secret = security.create_keys(tmp_path / "station")
    own_public, own_secret = security.create_keys(tmp_path / "desk")
    pull.curve_server, pull.curve_secretkey = True, security.read_key(station_secret, "secret")
    if right_key:
        with closing(open_target(address_of(pull), 0, own_secret, station_public)) as target:
            target.finish(b"row")
        assert pull.recv() == b"row"
    else:
        with pytest.raises(InputError, match="turned this replay away"):
            open_target(address_of(pull), 0, own_secret, own_public)
