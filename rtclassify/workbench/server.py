"""Serving the page. It writes files, so it answers only this computer, its own origin and its own token."""

import asyncio
import contextlib
import logging
import re
import secrets
import threading
from collections.abc import Iterator
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from rtclassify.errors import InputError
from rtclassify.links.security import is_loopback
from rtclassify.station.web import access
from rtclassify.station.web.serving import STATIC, StaticFiles, add_headers, json_response, listen, page_url
from rtclassify.workbench.api import Api
from rtclassify.workbench.session import Session

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 32 << 20  # undoing a renaming sends every label of that name
CLOSING_S = 2.0


def loopback_address(given: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:(\S*):)?([0-9]{1,5})", given)
    if not found or int(found[2]) >= 2**16:
        raise InputError(f"--http is {given!r}. Write it like 127.0.0.1:8080.")
    host = (found[1] or "127.0.0.1").strip("[]")
    if not is_loopback(host):
        raise InputError(
            f"--http is {given!r}. This page writes files, so it listens on this computer only: use "
            f"127.0.0.1:{found[2]}. From elsewhere, reach it with ssh -L {found[2]}:127.0.0.1:{found[2]}."
        )
    return host, int(found[2])


def build_app(session: Session, token: str) -> web.Application:
    shared, own = StaticFiles(STATIC), StaticFiles(Path(__file__).with_name("static"))

    async def page(request: web.Request) -> web.Response:
        return access.remember(request, token) if "token" in request.query else own.response("index.html")

    async def static(request: web.Request) -> web.Response:
        files = shared if request.match_info["folder"] == "static" else own
        return files.response(request.match_info["name"])

    async def video(_: web.Request) -> web.FileResponse:
        if not session.files.video:
            raise web.HTTPNotFound
        return web.FileResponse(session.files.video)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            access.check_host(request, "This page answers only to 127.0.0.1 and localhost.")
            if request.match_info.handler is not static:
                if not access.has_token(request, token):
                    if request.path == "/":
                        return own.response("token.html", 401)
                    raise web.HTTPUnauthorized(text="Open the address that `rtclassify view` printed.")
                check_origin(request)
            return await handler(request)
        except web.HTTPException as error:
            return json_response({"error": error.text}, error.status)

    app = web.Application(middlewares=[guard], client_max_size=MAX_REQUEST_BYTES)
    files = web.get("/{folder:static|workbench}/{name:.+}", static)
    app.add_routes([web.get("/", page), files, web.get("/video", video), *Api(session).routes()])
    app.on_response_prepare.append(add_headers)
    return app


def check_origin(request: web.Request) -> None:
    """A browser sends the cookie even for a page from another port of this computer."""
    origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site", "none")
    foreign = origin not in (None, f"http://{request.host}") or site not in ("none", "same-origin")
    if foreign and request.path != "/":
        raise web.HTTPForbidden(text="Only the page itself may ask this.")
    if request.method == "POST" and request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send JSON.")


@contextlib.contextmanager
def serve(session: Session, address: str = "0") -> Iterator[str]:
    """Gives the page's address, with the token in it."""
    host, port = loopback_address(address)
    listener, token = listen(host, port, address), secrets.token_urlsafe(24)
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    url = f"{page_url(host, listener.getsockname()[1])}?token={token}"

    async def answer() -> None:
        runner = web.AppRunner(build_app(session, token), access_log=None, shutdown_timeout=0.1)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        await stop.wait()
        await runner.cleanup()

    def run() -> None:
        with listener, asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(answer())

    thread = threading.Thread(target=run, name="page", daemon=True)
    thread.start()
    try:
        yield url
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(CLOSING_S)
