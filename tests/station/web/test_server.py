import asyncio
import contextlib
import socket
import threading
import time
from urllib.parse import urlsplit

import pytest
from aiohttp import web

from benchmarks.station_rig import wait_until
from rtclassify.errors import InputError
from rtclassify.station.config import HttpSettings
from rtclassify.station.web import pacing, server, serving, worker
from tests.station.web.helpers import fetch

TOKEN = "s3cret; é"
PRIVATE = (
    "/",
    "/healthz",
    "/metrics",
    "/api/station",
    "/api/tags",
    "/api/tag",
    "/api/history",
    "/api/export",
)


def address(url):
    return urlsplit(url).hostname, urlsplit(url).port


def test_with_a_token_nothing_is_told_without_it(farm):
    with server.serve(HttpSettings(listen="0", token=TOKEN), farm.view) as url:
        for path in (*PRIVATE, "/api/alerts"):
            for headers in ({}, {"Authorization": "Bearer wrong"}):
                answer = fetch(url, path, headers=headers, tag="ewe")
                assert (answer.status, "ewe" in answer.text) == (401, False)
        assert fetch(url, "/", token="wrong").status == 401
        assert fetch(url, "/api/tags", headers={"Authorization": f"Bearer {TOKEN}".encode()}).status == 200
        welcome = fetch(url, "/", token=TOKEN)
        cookie = welcome.headers["Set-Cookie"]
        assert (welcome.status, "HttpOnly" in cookie, "s3cret" in cookie) == (303, True, False)
        assert fetch(url, "/api/tags", headers={"Cookie": cookie.partition(";")[0]}).status == 200
        assert fetch(url, "/api/tags", headers={"Cookie": cookie.partition(";")[0] + "0"}).status == 401


def test_without_a_token_it_is_for_this_computer_alone(farm):
    assert address(farm.url)[0] == "127.0.0.1"
    for host, status in {"localhost:9000": 200, "[::1]:80": 200, "[::1]": 200, "farm.test": 403}.items():
        assert fetch(farm.url, "/api/tags", headers={"Host": host}).status == status
    with pytest.raises(InputError, match="set a token"):
        HttpSettings(listen="0.0.0.0:8080", token=None)


def test_it_is_read_only_and_loads_nothing_from_elsewhere(farm):
    assert {fetch(farm.url, path, method="POST").status for path in PRIVATE} == {405}
    assert "default-src 'self'" in fetch(farm.url, "/").headers["Content-Security-Policy"]


def test_a_port_in_use_is_explained_and_a_closed_one_is_free_again(farm):
    with server.serve(HttpSettings(listen="0", token=None), farm.view) as url:
        settings = HttpSettings(listen=str(address(url)[1]), token=None)
        with (
            pytest.raises(InputError, match="another program has that port"),
            server.serve(settings, farm.view),
        ):
            pass
        assert fetch(url, "/healthz").status == 200

    def is_free():
        with contextlib.suppress(InputError), serving.listen(settings.host, settings.port, settings.listen):
            return True

    wait_until(is_free)


def test_stalled_clients_make_room_for_new_ones_and_nonsense_is_not_logged(farm, caplog):
    with contextlib.ExitStack() as stack:
        stalled = []
        for _ in range(server.MAX_CONNECTIONS + 10):
            stalled.append(stack.enter_context(socket.create_connection(address(farm.url), timeout=120)))
            stalled[-1].sendall(b"GET /api/ta")
        assert fetch(farm.url, "/healthz").status == 200
        with contextlib.suppress(ConnectionResetError):
            assert stalled[0].recv(1) == b""
        stalled[-1].sendall(b"\0\xff nonsense\r\n\r\n")
        assert b" 400 " in stalled[-1].recv(100)
    assert not caplog.records


def test_long_queries_queue_up_to_a_limit_and_stop_when_abandoned():
    started = threading.Event()

    def endless(rest):
        started.set()
        while True:
            rest()
            time.sleep(0.001)

    async def scenario(thread):
        long = asyncio.create_task(thread.run(endless))
        await asyncio.to_thread(started.wait)
        waiting = [asyncio.create_task(thread.run(lambda _: "done")) for _ in range(worker.MAX_WAITING)]
        await asyncio.sleep(0)
        with pytest.raises(web.HTTPServiceUnavailable):
            await thread.run(endless)
        long.cancel()
        return await asyncio.wait_for(asyncio.gather(*waiting), 120)

    with contextlib.closing(worker.Worker()) as thread:
        assert asyncio.run(scenario(thread)) == ["done"] * worker.MAX_WAITING


def test_a_busy_thread_is_held_to_its_share(monkeypatch):
    class Clock:
        used = slept = 0.0

        def monotonic(self):
            return self.used + self.slept

        def thread_time(self):
            return self.used

        def sleep(self, seconds):
            self.slept += seconds

    monkeypatch.setattr(pacing, "time", clock := Clock())
    pacer = pacing.Pacer()
    for _ in range(10_000):
        clock.used += 0.01
        pacer.rest()
        assert clock.slept == 0 or clock.used > pacing.BURST_S
    assert clock.used / clock.monotonic() == pytest.approx(pacing.SHARE, rel=0.01)
