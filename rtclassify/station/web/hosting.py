"""Running a web application on a thread of its own, beside the station's loop."""

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass

from aiohttp import web
from aiohttp.http import HttpProcessingError

from rtclassify.station.config import HttpSettings
from rtclassify.station.web.serving import BACKLOG, listen, page_url

logger = logging.getLogger(__name__)

CLOSING_S = 0.3
LAST_ANSWERS_S = 0.02


def is_our_fault(record: logging.LogRecord) -> bool:
    """A client that sends nonsense is told so, and must not fill the station's log."""
    theirs = HttpProcessingError | ConnectionError | web.RequestPayloadError
    return not (record.exc_info and isinstance(record.exc_info[1], theirs))


logger.addFilter(is_our_fault)


@dataclass
class Site:
    app: web.Application
    most_connections: int
    """Each takes a file descriptor, and the journal and the links need theirs."""
    on_accept: Callable[[], None] = lambda: None
    spared: Callable[[], asyncio.Transport | None] = lambda: None
    """A connection that is not closed to make room."""


@contextlib.contextmanager
def hosted(settings: HttpSettings, make_site: Callable[[], AbstractContextManager[Site]]) -> Iterator[str]:
    """Gives the address. The site is made in its thread."""
    listener = listen(settings.host, settings.port, settings.listen, settings.serves)
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    url = page_url(settings.host, listener.getsockname()[1])

    def run() -> None:
        with listener, asyncio.Runner(loop_factory=lambda: loop) as runner, make_site() as site:
            runner.run(answer_until(stop, listener, site))

    thread = threading.Thread(target=run, name="web", daemon=True)
    thread.start()
    try:
        yield url
    finally:
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop.set)
        thread.join(CLOSING_S)


async def answer_until(stop: asyncio.Event, listener: socket.socket, site: Site) -> None:
    runner = web.AppRunner(site.app, access_log=None, logger=logger, handler_cancellation=True)
    await runner.setup()
    server = runner.server
    assert server is not None

    def drop_oldest(keeping: int, sparing: asyncio.Transport | None = None) -> None:
        transports = [own.transport for own in server.connections if own.transport not in (None, sparing)]
        for transport in filter(None, transports[: max(len(transports) - keeping, 0)]):
            transport.abort()

    def accept() -> web.RequestHandler:
        """Turning newcomers away instead would let idle clients lock everyone out."""
        site.on_accept()
        asyncio.get_running_loop().call_later(0, lambda: drop_oldest(site.most_connections, site.spared()))
        return server()

    accepting = await asyncio.get_running_loop().create_server(accept, sock=listener, backlog=BACKLOG)
    await stop.wait()
    accepting.close()
    await asyncio.sleep(LAST_ANSWERS_S)
    drop_oldest(0)
    await runner.cleanup()
