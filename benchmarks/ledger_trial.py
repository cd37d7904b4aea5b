"""Promise 7 from outside: what senders sent, against what `export` gives. All data are simulated.

`benchmarks.faults accounting` runs this in a network namespace of its own. The senders follow
docs/protocol.md, share no code with the station, and keep real time: a packet a second for each tag.
"""

import contextlib
import csv
import json
import os
import random
import struct
import subprocess
import sys
import threading
import time
import tty
import zlib
from collections import Counter
from datetime import datetime
from pathlib import Path

import msgpack
import numpy as np
import zmq
from cobs import cobs

from benchmarks.faults import cut_power
from benchmarks.station_rig import MODEL, RATE, Command, decided_until, wait_until, wander
from rtclassify.recordings.formats.journal_reader import read_journal

PULL, BRIDGE = "tcp://127.0.0.1:5555", "tcp://10.9.0.1:5557"
SIGNAL = np.round(wander(600) * 4096).astype("<i2")
TICK_S = 0.2
FAULTS_PER_TICK = 0.5
DOUBT_S = 2.0  # before the newest packet that a killed station had stored
LAG_S = 7
WEIGHTS = {
    "outage": 30,
    "duplicates": 20,
    "reconnection": 30,
    "swap": 10,
    "link": 6,
    "kill": 1.5,
    "stall": 0.3,
}
UPLOADS = ("dripped", "one lump", "lumps", "newest lump first", "newest packet first", "overlapping")


def shell(script, *prefix):
    subprocess.run([*prefix, "sh", "-ec", script], check=True)


class Link:
    """The bridge's namespace, joined to ours by a slow cable that drops packets in both directions."""

    def __init__(self, stack):
        holder = subprocess.Popen(["unshare", "-n", "cat"], stdin=subprocess.PIPE)
        stack.enter_context(holder)
        wait_until(
            lambda: Path(f"/proc/{holder.pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink()
        )
        self.inside = ("nsenter", "-t", str(holder.pid), "-n")
        shell(f"ip link set lo up; ip link add name near type veth peer name far netns {holder.pid}")
        self._ends = {"near": (), "far": self.inside}
        for host, (end, prefix) in enumerate(self._ends.items(), 1):
            shell(f"ip addr add 10.9.0.{host}/24 dev {end}; ip link set {end} up", *prefix)
        self.set(19_200, 5)

    def set(self, bits_per_s, loss_percent):
        for end, prefix in self._ends.items():
            rule = f"iifname {end} numgen random mod 100 <= {loss_percent - 1} drop"
            chain = f"chain lossy {{ type filter hook input priority 0; {rule}; }}"
            shell(
                f"tc qdisc replace dev {end} root tbf rate {bits_per_s}bit burst 1600 limit 6000;"
                f"nft 'flush ruleset; table inet trial {{ {chain}; }}'",
                *prefix,
            )


class Push:
    """A plain sender's socket. It closes properly: what it has queued is still delivered."""

    def __init__(self, context):
        self._context, self._socket = context, None
        self.reconnect()

    def reconnect(self):
        if self._socket is not None:
            self._socket.close()
        self._socket = self._context.socket(zmq.PUSH)
        self._socket.sndhwm = 0
        self._socket.connect(PULL)

    def send(self, tag, counts, clock):
        self._socket.send(
            msgpack.packb({"tag": tag, "rate": RATE, "samples": (counts / 4096).tolist()} | clock)
        )


class Serial:
    def __init__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)

    def send(self, tag, counts, clock):
        timing = [clock.get(key) for key in ("boot", "seq", "t")]
        message = msgpack.packb([1, tag, *timing, RATE, 0b111, 4096, counts.tobytes()])
        frame = b"\0" + cobs.encode(message + struct.pack("<I", zlib.crc32(message))) + b"\0"
        while frame:
            frame = frame[os.write(self._master, frame) :]


class Tag:
    """It stores what it cannot send, and uploads that once it is back."""

    def __init__(self, name, link, counts, began):
        self.name, self.link, self.counts, self.began = name, link, counts, began
        self.second, self.away_until, self.swapping = 0, 0, False
        self.stored, self.uploading, self.upload = [], [], None
        self.sent_at = {}
        """When each second was first sent."""
        self.swapped = None

    def send(self, first, seconds=1):
        rows = SIGNAL[np.arange(first * RATE, (first + seconds) * RATE) % len(SIGNAL)]
        rows[::RATE, 0] = np.arange(first, first + seconds)  # so that a second can be recognised
        clock = {"boot": 1, "seq": first * RATE} if self.counts else {"t": self.began + first}
        self.link.send(self.name, rows, clock)
        for second in range(first, first + seconds):
            self.sent_at.setdefault(second, time.time())

    def tick(self, chance):
        while self.began + self.second + 1 <= time.time():
            if self.second < self.away_until:
                self.stored.append(self.second)
            elif self.swapping and self.swapped is None and not self.stored:
                self.swapping, self.swapped = False, self.second
            else:
                self.send(self.second)
                if self.swapped is not None:
                    self.send(self.swapped)
                    self.swapped = None
                if self.stored:
                    self.uploading += self._plan_upload()
                    self.stored = []
            self.second += 1
        if self.second > self.away_until and not self.stored:
            for _ in range(min(len(self.uploading), chance.randint(0, 3))):
                self.send(*self.uploading.pop(0))

    def _plan_upload(self):
        first, end = self.stored[0], self.stored[-1] + 1
        if self.upload == "overlapping":
            first, end = max(first - 3, 0), end + 1
        size = {"dripped": 1, "newest packet first": 1, "one lump": 60}.get(self.upload, 4)
        lumps = [(start, min(size, end - start)) for start in range(first, end, size)]
        return lumps[::-1] if self.upload.startswith("newest") else lumps


class Host:
    """Runs the station, and does to it what is asked, on a thread so that the tags keep time."""

    def __init__(self, folder, stack, began):
        self.state, self._folder, self._stack, self._began = folder / "state", folder, stack, began
        self.doubts, self._thread, self._error = [], None, None
        (folder / "station.toml").write_text(f'model = "{MODEL}"\n')
        self._start()

    def _start(self):
        links = ("--zmq-pull", PULL, "--zmq-bridge", BRIDGE, "--insecure")
        run = ("run", "--config", self._folder / "station.toml", "--state-dir", self.state, *links)
        self.station = self._stack.enter_context(Command(self._folder, *run, stdout=subprocess.DEVNULL))
        self.station.wait_for("Ready")

    @property
    def busy(self):
        if self._error:
            raise self._error
        return self._thread is not None and self._thread.is_alive()

    def do(self, job, *arguments):
        def run():
            try:
                job(*arguments)
            except BaseException as error:
                self._error = error

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()

    def stall(self, seconds):
        self.station.usage.suspend()
        time.sleep(seconds)
        self.station.usage.resume()
        self._catch_up()

    def kill(self, seed):
        assert self.station.process.poll() is None, self.station.log
        self.station.kill()
        killed = time.time()
        cut_power(self.state, random.Random(seed))
        self.doubts.append((self._stored_until() - DOUBT_S, killed + DOUBT_S))
        self._start()
        self._catch_up()

    def _stored_until(self):
        """When the probe sent the newest packet that is known to be stored."""
        return decided_until(self.state, "probe", self._began()) + LAG_S

    def _catch_up(self):
        now = time.time()
        while self._stored_until() < now + 2 * DOUBT_S:
            assert self.station.process.poll() is None and time.time() < now + 240, self.station.log
            time.sleep(0.5)


def inflict(kind, chance, tags, host, link, stall_s):
    """Says which fault it was, or None if it cannot happen just now."""
    tag = chance.choice(tags)
    present = tag.second > tag.away_until and not tag.stored
    if kind == "outage" and present:
        tag.away_until, tag.upload = tag.second + chance.choice([1, 3, 8, 15, 30]), chance.choice(UPLOADS)
        return f"outage, then {tag.upload}"
    if kind == "duplicates" and present and tag.sent_at:
        tag.uploading += [(second, 1) for second in chance.choices(list(tag.sent_at), k=3)]
    elif kind == "reconnection" and isinstance(tag.link, Push):
        tag.link.reconnect()
    elif kind == "swap" and present:
        tag.swapping = True
    elif kind == "link":
        link.set(chance.choice([9600, 19_200, 64_000]), chance.choice([2, 2, 5, 5, 10, 100]))
    elif kind == "kill" and not host.busy:
        host.do(host.kill, chance.random())
    elif kind == "stall" and not host.busy:
        host.do(host.stall, stall_s)
    else:
        return None
    return kind


def journalled(state):
    """For each tag, the time of each second in the raw archive, as often as it is there."""
    found = {}
    for block in read_journal(state):
        serials = np.round(block.samples[::RATE, 0] * 4096).astype(int).tolist()
        found.setdefault(block.tag, []).extend(zip(serials, block.row_times()[::RATE].tolist(), strict=True))
    return found


def rtclassify(*arguments):
    command = [sys.executable, "-m", "rtclassify", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def compare(state, tags, end):
    """A counting tag's steps drift from its seconds, so each of its series may end in part of one."""
    raw, exported, wrong = journalled(state), {}, Counter()
    for row in csv.DictReader(rtclassify("export", state).splitlines()):
        step = datetime.fromisoformat(row["time"]).timestamp(), row["backfilled"] == "1"
        exported.setdefault(row["tag"], []).append(step)
    for tag in tags:
        times, late = np.array(exported[tag.name]).T
        wrong["raw"] += [serial for serial, _ in raw[tag.name] if serial < end] != list(range(end))
        wrong["backfilled"] += int(late.sum())
        if not tag.counts:
            seconds = Counter(np.round(times - tag.began).astype(int).tolist())
            wrong["missing"] += sum(not seconds[second] for second in range(end))
            wrong["doubled"] += sum(seconds[second] > 1 for second in range(end))
            continue
        wrong["doubled"] += int((np.diff(times) < 0.75).sum())
        for middle in (start + 0.5 for serial, start in raw[tag.name] if serial < end):
            after = min(int(np.searchsorted(times, middle, "right")), len(times) - 1)
            if not 0 <= middle - times[after - 1] < 1:
                near = min(abs(middle - times[after - 1] - 1), abs(times[after] - middle)) < 1
                wrong["edges" if near and times[after] - times[after - 1] < 3.1 else "missing"] += 1
    return wrong


def trial(folder, faults, seed, stall_s):
    chance, done = random.Random(seed), Counter()
    with contextlib.ExitStack() as stack:
        link, serial, context = Link(stack), Serial(), zmq.Context()
        stack.callback(context.destroy, linger=0)
        relay = ("bridge", "--serial", serial.port, "--to", BRIDGE, "--spool", folder / "spool")
        bridge = stack.enter_context(Command(folder, *relay, prefix=link.inside))
        host = Host(folder, stack, lambda: began)
        bridge.wait_for("Ready")
        began = float(int(time.time()))
        probe = Tag("probe", Push(context), False, began)
        tags = [Tag(f"plain-{number}", Push(context), number % 3 == 0, began) for number in range(18)]
        tags += [Tag(f"bridged-{number}", serial, number == 0, began) for number in range(2)]

        def tick():
            time.sleep(TICK_S)
            for tag in (probe, *tags):
                tag.tick(chance)

        while probe.second < LAG_S + 2:
            tick()
        while done.total() < faults or not (done["kill"] and done["stall"]):
            tick()
            kinds = chance.choices(list(WEIGHTS), list(WEIGHTS.values())) if done.total() < faults else []
            if chance.random() < FAULTS_PER_TICK:
                kinds += [kind for kind in ("kill", "stall") if not done[kind] and done.total() > faults // 3]
                done.update(
                    filter(None, (inflict(kind, chance, tags, host, link, stall_s) for kind in kinds))
                )
        link.set(64_000, 1)
        for tag in tags:
            tag.away_until = min(tag.away_until, tag.second)
        while host.busy or any(tag.stored or tag.uploading or tag.swapping or tag.swapped for tag in tags):
            tick()

        # What was on its way to a killed station is not owed. It is sent again, if lost, to close the gap.
        plain, arrived = [probe, *(tag for tag in tags if isinstance(tag.link, Push))], journalled(host.state)
        in_doubt = lost_in_kills = 0
        for tag in plain:
            serials = {serial for serial, _ in arrived[tag.name]}
            for second, sent in list(tag.sent_at.items()):
                if any(start < sent < stop for start, stop in host.doubts):
                    in_doubt += 1
                    if second not in serials:
                        lost_in_kills += 1
                        tag.send(second)
        end, deadline = probe.second, time.time() + 240
        while time.time() < deadline and (
            probe.second < end + 13
            or min(decided_until(host.state, t.name, began) for t in tags) < began + end
        ):
            for _ in range(5):
                tick()
        counts = host.station.stop()
        bridge.kill()
    wrong = compare(host.state, tags, end)
    status = json.loads(rtclassify("status", host.state, "--json"))
    ledgers = [status["station"]["ledger"], *(tag["ledger"] for tag in status["tags"])]
    return {
        "faults": done.total(),
        **dict(sorted(done.items())),
        "seconds sent": end * len(tags),
        "seconds backfilled": wrong["backfilled"],
        "seconds sent by plain senders around a kill": in_doubt,
        "of those, lost and sent again": lost_in_kills,
        "seconds at the edge of a series, of tags with only a counter": wrong["edges"],
        "seconds missing": wrong["missing"],
        "seconds doubled": wrong["doubled"],
        "ledger": ledgers[0],
        "every second is in export once": not (wrong["missing"] or wrong["doubled"]),
        "every second is in the raw archive once, in order": not wrong["raw"],
        "every ledger balances": all(
            each["received"]
            == each["used"] + each["waiting"] + each["duplicate"] + sum(each["refused"].values())
            for each in ledgers
        ),
        "no internal error": "internal_errors" not in counts,
    }


if __name__ == "__main__":
    print(json.dumps(trial(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))))
