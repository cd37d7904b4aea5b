"""Does a station lose nothing through crashes, floods and a month of running? All data are simulated.

python -m benchmarks.faults [accounting] [kills] [flood] [soak]
"""

import argparse
import contextlib
import itertools
import json
import os
import random
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import tty
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import zmq

from benchmarks.station_rig import (
    ANY_PORT,
    MODEL,
    NOON,
    RATE,
    Bench,
    Command,
    compact_message,
    connected,
    decided_until,
    free_port,
    packets,
    stored,
    wait_until,
    wander,
)
from rtclassify.links import security
from rtclassify.recordings.formats import journal
from rtclassify.station.storage.quota import size_of
from rtclassify.wire.compact import encode_smallest
from rtclassify.wire.frames import encode_frame
from rtclassify.wire.messages import MAX_MESSAGE_BYTES, decode_message

KILL_SETTINGS = """
model = "{model}"
alerts = {{states = {{run = 10}}, hold_s = 5, off = ["silent", "loss"]}}
limits = {{idle_s = 0.5}}
"""


def herd_messages():
    """Without end: a steady tag, one with gaps and repeats, one with only a counter, and one that naps."""
    signals = [wander(600, seed) for seed in range(4)]
    for second in itertools.count():
        rows = [signal[second % 600 * RATE :][:RATE] for signal in signals]
        yield compact_message("steady", rows[0], NOON + second)
        if second % 97 < 90:
            yield from [compact_message("gappy", rows[1], NOON + second)] * (1 + (second % 13 == 0))
        yield compact_message("counter", rows[2], None, 1, second * RATE % 2**16)
        if second % 100 < 40:
            yield compact_message("napping", rows[3], NOON + second)


class SerialTags:
    """Writes frames to a pseudo-terminal from a thread, except while `pause` is held."""

    def __init__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self.sent, self.pause, self._done = [], threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)

    def start(self):
        self._thread.start()

    def _send(self):
        for message in herd_messages():
            with self.pause:
                os.write(self._master, encode_frame(message))
                self.sent.append(encode_smallest(decode_message(message)))  # as the bridge spools it
            if self._done.wait(0.01):
                return

    def stop(self):
        self._done.set()
        self._thread.join()

    def close(self):
        os.close(self._master)
        os.close(self._slave)


def journal_events(segments):
    for path in segments:
        for _, end, payload in journal.scan_records(path.read_bytes()):
            yield end, journal.decode_event(payload)


def last_synced_event(state):
    address = f"file:{state}/station.db?mode=ro"
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(address, uri=True)) as database,
    ):
        return max(database.execute("SELECT stored_through, quiet_through FROM progress").fetchone())
    return None


def cut_power(state, chance):
    """SIGKILL spares the page cache. This does what a power cut can to bytes that were not yet synced."""
    segments, synced = journal.find_segments(state), last_synced_event(state)
    if not segments or synced is None:
        return "killed only"
    path, size = segments[-1], segments[-1].stat().st_size
    safe = max((end for end, event in journal_events([path]) if event.number <= synced), default=0)
    if safe == size:
        return "killed only"
    start, fault = chance.randrange(safe, size), chance.choice(["truncated", "zeroed", "holed"])
    with path.open("r+b") as file:
        file.seek(start)
        if fault == "truncated":
            file.truncate()
        else:
            file.write(
                bytes(size - start if fault == "zeroed" else chance.randint(1, min(size - start, 512)))
            )
    return fault


def kills(folder, count=200, seed=1):
    """Kills a station at random moments while a bridge sends, and compares its store with an unbroken one."""
    chance, faults, state = random.Random(seed), Counter(), folder / "state"
    address, config = f"tcp://127.0.0.1:{free_port()}", folder / "station.toml"
    config.write_text(KILL_SETTINGS.format(model=MODEL))
    run = ("run", "--config", config, "--state-dir", state, "--zmq-bridge", address)
    with contextlib.ExitStack() as stack:
        tags = stack.enter_context(contextlib.closing(SerialTags()))

        def start_bridge():
            arguments = ("--serial", tags.port, "--to", address, "--spool", folder / "spool")
            bridge = stack.enter_context(Command(folder, "bridge", *arguments))
            bridge.wait_for("Ready")
            return bridge

        def is_last_in(pattern):
            return any(tags.sent[-1] in path.read_bytes() for path in sorted(folder.glob(pattern))[-2:])

        bridge, start_s = start_bridge(), 0.0
        tags.start()
        for number in range(1, count + 1):
            began = time.monotonic()
            with Command(folder, *run, stdout=subprocess.DEVNULL) as station:
                if number > 1 and chance.random() < 0.15:
                    time.sleep(chance.uniform(0.7, 1.0) * start_s)
                else:
                    station.wait_for("Ready")
                    start_s = time.monotonic() - began
                    time.sleep(chance.uniform(0, 3))
                assert station.process.poll() is None, station.log
            if number % 50 == 0:
                with (state / "station.db").open("r+b") as database:
                    database.write(chance.randbytes(size_of(state / "station.db")))
                (state / "station.db-wal").unlink(missing_ok=True)
                faults["database destroyed"] += 1
            else:
                faults[cut_power(state, chance) if number % 3 else "killed only"] += 1
            if number % 20 == 2:
                with tags.pause:  # A serial line keeps nothing for a bridge that is not running.
                    wait_until(lambda: is_last_in("spool/*.rts"), "the spool")
                    bridge.kill()
                    bridge = start_bridge()
                    faults["bridge killed too"] += 1
        tags.stop()
        with Command(folder, *run, stdout=subprocess.DEVNULL) as station:
            wait_until(lambda: is_last_in("state/journal/*.rtj"), "the last packet")
            station.stop()
    return {"kills": count, **faults, **compare_with_unbroken_run(folder, config, tags.sent)}


def compare_with_unbroken_run(folder, config, sent):
    events = [event for _, event in journal_events(journal.find_segments(folder / "state"))]
    received = [event for event in events if isinstance(event, journal.Received)]
    for name, messages in (("unbroken", sent), ("state", [])):
        with Bench(config, state_dir=folder / name, zmq={"pull": [ANY_PORT]}) as bench:
            # The tag with only a counter is timed by when the bridge heard it, so the runs share those.
            for message, event in zip(messages, received, strict=False):
                bench.station.reception.receive(message, event.arrival)
            for _ in range(4):  # Packets that follow a gap wait for the missing ones.
                bench.commit()
            bench.stop()
    ours, theirs = stored(folder / "state"), stored(folder / "unbroken")
    return {
        "packets": len(sent),
        "bouts": len(theirs["bouts"]),
        "alerts": len(theirs["alerts"]),
        "journal has every packet once": [event.message for event in received] == sent,
        "store equals an unbroken run": ours == theirs and len(ours["decisions"]) == 4,
    }


def accounting(folder, faults=1000, seed=1, stall_s=60.0):
    """Every second sent is exported once. It runs in network namespaces of its own, so it needs no root."""
    arguments = map(str, (folder, faults, seed, stall_s))
    trial = ["unshare", "-rn", sys.executable, "-m", "benchmarks.ledger_trial", *arguments]
    return json.loads(
        subprocess.run(trial, stdout=subprocess.PIPE, check=True, cwd=MODEL.parent.parent).stdout
    )


def flood(folder, names=100_000, oversized=200, seconds=20_000):
    """A known tag is served through refused keys, floods and readers that never read."""
    max_tags, state = 500, folder / "state"
    for name in ("station", "allowed/tags", "stranger"):
        security.create_keys(folder / name)
    config = folder / "station.toml"
    config.write_text(f'model = "{MODEL}"\nlag = 0\nlimits.max_tags = {max_tags}\n')
    keys = ("--secret-key", folder / "station.key_secret", "--allowed-keys", folder / "allowed")
    links = ("--zmq-pull", ANY_PORT, "--zmq-pub", ANY_PORT)

    def client(link, name, kind=zmq.PUSH, **options):
        public, secret = (
            security.read_key(folder / f"{name}.key_secret", part) for part in ("public", "secret")
        )
        server = security.read_key(folder / "station.key", "public")
        keys = {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server}
        return stack.enter_context(connected(station.address(link), kind, **keys, **options))

    with contextlib.ExitStack() as stack:
        run = Command(
            folder, "run", "--config", config, "--state-dir", state, *links, *keys, stdout=subprocess.PIPE
        )
        station = stack.enter_context(run)
        stack.callback(station.process.stdout.close)
        client("zmq-pub", "allowed/tags", zmq.SUB, subscribe=b"", rcvhwm=1, rcvbuf=4096)
        known, flooder = client("zmq-pull", "allowed/tags"), client("zmq-pull", "allowed/tags", sndhwm=8)
        signal = wander(seconds)
        good = packets("known", signal)
        for message in good[:10]:
            known.send(message)
        wait_until(lambda: decided_until(state, "known"), "a first decision")
        before_mb = station.memory_mb()
        client("zmq-pull", "stranger").send(compact_message("stranger", signal[: 10 * RATE], NOON))
        station.wait_for("its key is not in")

        def send_flood():
            for number in range(names):
                flooder.send(compact_message(f"junk-{number}", signal[:RATE], NOON))
            for size in [MAX_MESSAGE_BYTES * 3 // 2] * oversized + [20 * MAX_MESSAGE_BYTES]:
                flooder.send(bytes(size), copy=False)

        thread = threading.Thread(target=send_flood)
        thread.start()
        for message in good[10:]:
            known.send(message)
        thread.join()
        wait_until(
            lambda: decided_until(state, "known", NOON + seconds - 9) >= NOON + seconds - 5, "the known tag"
        )
        station.wait_for("exceeds")
        growth_mb = station.memory_mb("VmHWM") - before_mb
        counts = station.stop()
    with Bench(config, state_dir=folder / "calm", zmq={"pull": [ANY_PORT]}) as bench:
        bench.send(good)
        bench.stop()
    decisions, calm = stored(state)["decisions"], stored(folder / "calm")["decisions"]
    # The sum of the stated caps: one peer's queue, unread output, a stalled subscriber, and the tags.
    cap_mb = 32 * 2.1 + 16.8 + 10 + max_tags * 0.032
    return {
        "new names refused": counts.get("rejected_too_many_tags", 0),
        "oversized messages refused": counts.get("rejected_too_large", 0),
        "peak memory growth, MB": round(growth_mb),
        "memory cap, MB": round(cap_mb),
        "unlisted key refused": counts["keys_refused"] > 0 and all(tag != "stranger" for tag, _ in decisions),
        "stdout was stalled": counts.get("lines_unread_at_exit", 0) > 0,
        "known tag fully served": len(calm) == 1 and calm.items() <= decisions.items(),
        "memory under its cap": growth_mb < cap_mb,
    }


def soak(folder, days=30.0, tags=20, disk_mb=200):
    """A month at 25 Hz and a decision a second, in packets of a minute, against a clock that we move."""
    minutes = round(days * 1440)
    signals = [wander(3600, seed) for seed in range(tags)]
    process, marks, most_bytes = psutil.Process(), [], 0
    with Bench(state_dir=folder / "state", limits={"disk_mb": disk_mb}) as bench:
        bench.counters.quiet = True
        for minute in range(minutes):
            rows = slice(minute % 60 * 60 * RATE, (minute % 60 + 1) * 60 * RATE)
            # Each sleeps for half an hour a day, and is evicted.
            awake = [tag for tag in range(tags) if (minute + 70 * tag) % 1440 // 30 != 8]
            bench.send(compact_message(f"tag-{tag}", signals[tag][rows], NOON + 60 * minute) for tag in awake)
            bench.advance(60)
            bench.station.archive.settle()
            bench.messages.clear()
            if minute % 5 == 0:
                most_bytes = max(most_bytes, size_of(folder / "state"))
            if (minute + 1) % (minutes // 10) == 0:
                bench.commit()
                marks.append((round(process.memory_info().rss / 1e6, 1), process.num_fds()))
        bench.stop()
    memory, files = zip(*marks, strict=True)
    return {
        "decisions": bench.counters.values["decisions"],
        "times that old decisions were dropped": bench.counters.values["times_decisions_dropped"],
        "evictions": bench.counters.values["tags_evicted"],
        "memory at each tenth, MB": memory,
        "open files at each tenth": files,
        "most on disk, MB": round(most_bytes / 1e6, 1),
        "newest decisions kept": decided_until(folder / "state", "tag-0") > NOON + 60 * (minutes - 1),
        "memory flat": max(memory[5:]) < max(memory[:5]) + 5,
        "open files flat": max(files[5:]) <= max(files[:5]),
        "disk under quota": most_bytes < disk_mb * 1e6
        and bench.counters.values["journal_segments_dropped"] > 0,
    }


def in_fresh_process(trial, folder, **settings):
    """A trial that reads its own memory needs this: what earlier work left could hide a leak or mimic one."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(trial, folder, **settings).result()


def failures(result):
    return [check for check, value in result.items() if isinstance(value, bool | np.bool_) and not value]


def describe(result):
    return "\n".join(f"  {check}: {value}" for check, value in result.items())


def main():
    trials = {trial.__name__: trial for trial in (accounting, kills, flood, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", metavar="|".join(trials))
    failed = []
    for name in parser.parse_args().trials or trials:
        with tempfile.TemporaryDirectory() as folder:
            result = in_fresh_process(trials[name], Path(folder))
        print(name, describe(result), sep="\n", flush=True)
        failed += failures(result)
    raise SystemExit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
