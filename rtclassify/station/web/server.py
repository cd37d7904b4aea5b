"""Serving the page from a thread of its own, beside the station's loop."""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Iterator

from aiohttp import web
from aiohttp.http import HttpProcessingError

from rtclassify.station.config import HttpSettings
from rtclassify.station.tags.view import StationView
from rtclassify.station.web.api import Api
from rtclassify.station.web.app import build_app
from rtclassify.station.web.download import Downloads
from rtclassify.station.web.pacing import Pacer
from rtclassify.station.web.serving import BACKLOG, listen, page_url
from rtclassify.station.web.worker import Worker

logger = logging.getLogger(__name__)

MAX_CONNECTIONS = 64  # Each takes a file descriptor, and the journal and the links need theirs.
CLOSING_S = 0.3


def is_our_fault(record: logging.LogRecord) -> bool:
    """A client that sends nonsense is told so, and must not fill the station's log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


logger.addFilter(is_our_fault)


@contextlib.contextmanager
def serve(settings: HttpSettings, view: StationView) -> Iterator[str]:
    """Gives the page's address."""
    listener = listen(settings.host, settings.port, settings.listen)
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    url = page_url(settings.host, listener.getsockname()[1])

    def run() -> None:
        with listener, asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(answer_until(stop, listener, settings.token, view))

    thread = threading.Thread(target=run, name="page", daemon=True)
    thread.start()
    logger.info("The page is at %s", url)
    try:
        yield url
    finally:
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop.set)
        thread.join(CLOSING_S)


async def answer_until(
    stop: asyncio.Event, listener: socket.socket, token: str | None, view: StationView
) -> None:
    pacer, worker, downloads = Pacer(), Worker(), Downloads()
    app = build_app(Api(view, worker, downloads), token, pacer)
    runner = web.AppRunner(app, access_log=None, logger=logger, handler_cancellation=True)
    await runner.setup()
    server = runner.server
    assert server is not None

    def drop_oldest(keeping: int, sparing: asyncio.Transport | None = None) -> None:
        transports = [own.transport for own in server.connections if own.transport not in (None, sparing)]
        for transport in filter(None, transports[: max(len(transports) - keeping, 0)]):
            transport.abort()

    def accept() -> web.RequestHandler:
        """Turning newcomers away instead would let idle clients lock everyone out."""
        pacer.rest()
        asyncio.get_running_loop().call_later(0, lambda: drop_oldest(MAX_CONNECTIONS, downloads.transport))
        return server()

    with contextlib.closing(worker):
        accepting = await asyncio.get_running_loop().create_server(accept, sock=listener, backlog=BACKLOG)
        await stop.wait()
        accepting.close()
        drop_oldest(0)
        await runner.cleanup()
