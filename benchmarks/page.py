"""What the page costs the station: delay to decisions under a crowd of clients, and memory.

Simulated 25 Hz tags, with the station on one core. Run: python -m benchmarks.page
"""

import contextlib
import itertools
import multiprocessing
import os
import threading
import time
import urllib.request

import numpy as np
import zmq

from benchmarks.station import SIGNAL_S, WARM_UP_S, Herd, station
from benchmarks.station_rig import (
    ANY_PORT,
    NOON,
    compact_message,
    connected,
    decided_until,
    wait_until,
    wander,
)

CORES = os.sched_getaffinity(0)
SPAWN = multiprocessing.get_context("spawn")
WEEK_S = 7 * 86_400
PROBE_EVERY_S = 0.02
ROUTES = ("api/tags", "api/tag?tag=tag-0", "metrics", f"api/history?tag=veteran&start={NOON - WEEK_S}")


def fetch(url):
    with urllib.request.urlopen(url, timeout=600) as response:
        return response.read()


def crowd(url, clients, answers):
    """Each client asks for one route over and over, without a pause."""

    def ask(route):
        while True:
            with contextlib.suppress(OSError):
                fetch(url + route)
                answers.value += 1

    threads = [threading.Thread(target=ask, args=(ROUTES[index % len(ROUTES)],)) for index in range(clients)]
    for thread in threads:
        thread.start()
    threads[0].join()


@contextlib.contextmanager
def station_with_a_week_stored():
    """Started afresh, so that taking in a week at once leaves no trace in its memory."""
    with station() as (earlier, link, state):
        samples = wander(SIGNAL_S)
        for start in range(-WEEK_S, 0, SIGNAL_S):
            link.send(compact_message("veteran", samples, NOON + start))
        wait_until(lambda: decided_until(state, "veteran", NOON - WARM_UP_S))
        earlier.stop()
        os.sched_setaffinity(0, CORES)
        with station("--http", "0", "--zmq-pub", ANY_PORT, "--state-dir", state) as (running, link, _):
            yield running, link, running.wait_for(r"The page is at (\S+)")[1]


def delay(tags=1000, clients=48, phase_s=15, rounds=3):
    """One more tag's time from packet to decision, in alternating phases without and with the crowd."""
    herd, delays_ms, seconds = Herd(tags), {False: [], True: []}, itertools.count()
    answers = SPAWN.RawValue("q")
    with (
        station_with_a_week_stored() as (running, link, url),
        connected(running.address("zmq-pub"), zmq.SUB, subscribe=f"tag-{tags}".encode()) as subscriber,
    ):
        for _ in range(WARM_UP_S):
            link.send(herd.message(tags, next(seconds)))
        while subscriber.poll(2000):
            subscriber.recv_multipart()
        began, due, process = time.monotonic(), 0.0, None

        def probe(wait_s):
            nonlocal due, process
            now = time.monotonic()
            crowded = (now - began) // phase_s % 2 == 1
            if crowded and process is None:
                process = SPAWN.Process(target=crowd, args=(url, clients, answers), daemon=True)
                process.start()
            elif process is not None and not crowded:
                process = process.kill()
            if now < due:
                time.sleep(wait_s)
                return
            while subscriber.poll(0):
                subscriber.recv_multipart()
            sent = time.monotonic()
            link.send(herd.message(tags, next(seconds)))
            subscriber.recv_multipart()
            if (now - began) % phase_s > phase_s / 5:  # once the crowd has come or gone
                delays_ms[crowded].append(1000 * (time.monotonic() - sent))
            due = time.monotonic() + PROBE_EVERY_S

        herd.stream(link, 2 * rounds * phase_s, probe)
        if process is not None:
            process.kill()
    return {"crowd_answers_per_s": answers.value / (rounds * phase_s)} | {
        f"{'crowd' if crowded else 'quiet'}_{name}_ms": np.percentile(own, percentile)
        for crowded, own in delays_ms.items()
        for name, percentile in (("median", 50), ("p99", 99))
    }


def memory(tags=100):
    """After every route has been used, with a week's history read and downloaded."""
    with station_with_a_week_stored() as (running, link, url):
        Herd(tags).stream(link, WARM_UP_S)
        before_mb = running.memory_mb()
        began = time.monotonic()
        fetch(url + ROUTES[-1])
        week_s = time.monotonic() - began
        for route in (*ROUTES * 3, "api/export?tag=veteran"):
            fetch(url + route)
        return {
            "memory_unvisited_mb": before_mb,
            "memory_visited_mb": running.memory_mb(),
            "week_of_history_s": week_s,
        }


if __name__ == "__main__":
    for part in (memory, delay):
        for name, value in part().items():
            print(f"{name:24}{value:12.4g}", flush=True)
