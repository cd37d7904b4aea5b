"""The page's files, and what holds for every request: access, pacing, headers and errors."""

from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from rtclassify.station.web import access
from rtclassify.station.web.api import Api, json_response
from rtclassify.station.web.pacing import Pacer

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


def build_app(api: Api, token: str | None, pacer: Pacer) -> web.Application:
    files = {
        path.name: (path.read_bytes(), TYPES[path.suffix])
        for path in STATIC.iterdir()
        if path.suffix in TYPES
    }

    def file_response(name: str, status: int = 200) -> web.Response:
        if name not in files:
            raise web.HTTPNotFound
        return web.Response(body=files[name][0], status=status, content_type=files[name][1], charset="utf-8")

    async def page(request: web.Request) -> web.Response:
        if token and "token" in request.query:
            return access.remember(request, token)
        return file_response("index.html")

    async def static(request: web.Request) -> web.Response:
        return file_response(request.match_info["name"])

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        pacer.rest()
        try:
            if not token:
                access.check_host(request)
            elif request.match_info.handler is not static and not access.has_token(request, token):
                if request.path == "/":
                    return file_response("token.html", 401)
                raise web.HTTPUnauthorized(text="Send the station's token, as 'Authorization: Bearer TOKEN'.")
            return await handler(request)
        except web.HTTPException as error:
            return json_response({"error": error.text}, error.status)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"

    app = web.Application(middlewares=[guard])
    app.add_routes([web.get("/", page), web.get("/static/{name}", static), *api.routes()])
    app.on_response_prepare.append(add_headers)
    return app
