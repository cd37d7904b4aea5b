"""What the station's page and the workbench both need of a web server. It also imports on Windows."""

import errno
import math
import socket
from pathlib import Path

import msgspec
from aiohttp import web

from rtclassify.errors import InputError

STATIC = Path(__file__).with_name("static")
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
POLICY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "rtclassify",
}
BACKLOG = 64


class StaticFiles:
    """A folder's files, read once, so that no request ever names a path."""

    def __init__(self, folder: Path) -> None:
        paths = (path for path in folder.rglob("*") if path.suffix in TYPES)
        self._files = {own.relative_to(folder).as_posix(): (own.read_bytes(), own.suffix) for own in paths}

    def response(self, name: str, status: int = 200) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        body, suffix = self._files[name]
        return web.Response(body=body, status=status, content_type=TYPES[suffix], charset="utf-8")


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    if response.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"


def json_response(content: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")


def number(request: web.Request, name: str, default: float, low: float, high: float) -> float:
    if name not in request.query:
        return default
    try:
        value = float(request.query[name])
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise web.HTTPBadRequest(text=f"{name!r} must be a number from {low:.0f} to {high:.0f}.")
    return value


def listen(host: str, port: int, given: str, serves: str = "the page") -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded.
        advice = {
            errno.EADDRINUSE: "another program has that port. Choose another, or 0 for any free one",
            errno.EACCES: "ports below 1024 need special rights. Choose one such as 8080",
        }.get(getattr(error, "errno", 0), "that is not an address of this computer. Try 127.0.0.1 or 0.0.0.0")
        raise InputError(f"Cannot serve {serves} at {given}: {advice}.") from None


def page_url(host: str, port: int) -> str:
    name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{name}:{port}/"
